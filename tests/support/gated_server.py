"""``bmdr serve`` whose computation a test can hold, count and break.

A request for detector ``hold`` logs that it has begun, and waits while the file $GATE exists.
"""

import logging
import os
import sys
import time
from pathlib import Path

from bmdr.engine import Engine
from bmdr_cli.main import main

real_prepare, real_warm_up = Engine.prepare, Engine.warm_up


def wait_at_gate():
    while Path(os.environ["GATE"]).exists():
        time.sleep(0.01)


class Gated:
    def __init__(self, engine, question):
        self.detector, self.res = question.model.detector, len(question.channel.h)
        question.model = question.model._replace(detector="lmmse")
        self.prepared = real_prepare(engine, question)
        self.tables = self.prepared.tables

    def cost(self, _):
        return self.res

    def answer(self, h):
        if self.detector == "broken":
            raise OSError("/secret/path")
        logging.getLogger("bmdr").info("held")
        wait_at_gate()
        return self.prepared.answer(h)


def prepare(self, question, key=None):
    gated = question.model.detector in ("broken", "hold")
    return Gated(self, question) if gated else real_prepare(self, question, key)


def warm_up(self):
    wait_at_gate()
    real_warm_up(self)


Engine.prepare, Engine.warm_up = prepare, warm_up
sys.exit(main())
