"""``bmdr serve`` whose computation a test can hold, count and break.

A request for detector ``hold`` logs that it has begun, and waits while the file $GATE exists.
"""

import logging
import os
import sys
import time
from pathlib import Path

from bmdr import Predictor
from bmdr_cli.main import main

real_predict, real_warm_up = Predictor.predict, Predictor.warm_up


def wait_at_gate():
    while Path(os.environ["GATE"]).exists():
        time.sleep(0.01)


def predict(self, h, modulation, detector="kbest32", **options):
    if detector == "broken":
        raise OSError("/secret/path")
    if detector == "hold":
        logging.getLogger("bmdr").info("held")
        wait_at_gate()
        detector = "lmmse"
    return real_predict(self, h, modulation, detector, **options)


def warm_up(self):
    wait_at_gate()
    real_warm_up(self)


Predictor.predict, Predictor.warm_up = predict, warm_up
sys.exit(main())
