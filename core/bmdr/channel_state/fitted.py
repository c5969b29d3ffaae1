"""The constants of a real receiver's losses. ``bmdr_training.calibration.receiver_fit`` says what
they are, and rebuilds them."""

import json
from pathlib import Path

PATH = Path(__file__).with_name("fitted.json")
FITTED: dict[str, float] = json.loads(PATH.read_text())
