"""Release 0.3.0, taken from git into work/, where its first start compiles its kernels."""

import os
import subprocess
from pathlib import Path

ROOT, RELEASE = Path(__file__).parents[1], "f6b04ef"


def released():
    """The environment in which Python runs that release."""
    if not (folder := ROOT / "work" / RELEASE).exists():
        folder.mkdir(parents=True)
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    parts = (str(folder / part) for part in ("core", "server", "client", "cli"))
    return os.environ | {"PYTHONPATH": os.pathsep.join(parts)}
