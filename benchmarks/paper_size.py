"""Wall time and peak memory of one configuration at the paper's size, from nothing."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

recipe = Path(__file__).parents[1] / "recipes/paper-16qam-cnn.toml"
with tempfile.TemporaryDirectory() as folder:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "bmdr_cli", "train", recipe, "--out", f"{folder}/models"], check=True
    )
    minutes = (time.perf_counter() - start) / 60
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
print(f"{minutes:.1f} minutes, {peak:.2f} GB at the peak")
