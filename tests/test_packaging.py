import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np

from bmdr.kernels.cache import store

ROOT = Path(__file__).parents[1]
WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["torch", "sionna", "onnx", "tqdm", "matplotlib", "ray"]))
import bmdr, bmdr_cli.main, bmdr_server.lifecycle
assert "unpacked" in bmdr.__file__
sys.exit(bmdr_cli.main.main())
"""


def test_the_wheel_works_away_from_the_checkout_and_without_the_extras(tmp_path, predictor):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT],
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert not [name for name in wheel.namelist() if "cpp" in name or name.endswith(".h")]
        wheel.extractall(tmp_path / "unpacked")
    example = tmp_path / "unpacked/bmdr_cli/example_uma.npy"

    def run(*words):
        # The same code has the same kernels, wherever it lies.
        places = {
            "PYTHONPATH": tmp_path / "unpacked",
            "NUMBA_CACHE_DIR": store.folders()[-1].parent,
        }
        environment = os.environ | {name: str(path) for name, path in places.items()}
        command = [sys.executable, "-c", WITHOUT_EXTRAS, *words]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    found = json.loads(run("mcs", example, "--prbs", "273", "--json").stdout)
    assert found["mcs"] == predictor.select_mcs(np.load(example), 273).mcs
    refused = run("train", "recipe.toml", "--out", "models")
    assert refused.returncode == 2
    assert "bmdr[train]" in refused.stderr
