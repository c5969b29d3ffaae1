"""Runs and pauses pieces of work on their threads, as :mod:`bmdr_server.policy` says."""

import math
import threading
from time import perf_counter

from bmdr_server import policy
from bmdr_server.policy import Timing, Work


class AbandonedError(BaseException):
    """Nobody waits for the answer any more. Not an ``Exception``, so that it ends a whole batch."""


class TimeSlicer:
    """Only ``cores`` pieces of work run at once."""

    def __init__(self, cores: int) -> None:
        self.free = cores
        self.changed = threading.Condition()
        self.waiting: list[Job] = []
        """In the order of their arrival."""

    def first(self) -> "Job":
        return self.waiting[policy.next_to_run([job.work() for job in self.waiting])]


class Job:
    """One piece of work: it is entered, and calls :meth:`checkpoint`, on the thread that does it.

    Without ``slicer`` it never waits, and can only be abandoned.
    """

    def __init__(self, slicer: TimeSlicer | None, deadline: float, timing: Timing) -> None:
        self._slicer, self.deadline, self.timing = slicer, deadline, timing
        self.arrived = perf_counter()
        self._clock: tuple[float, float | None] = 0.0, None
        """The time of its finished slices, and when the present one began."""

    def work(self) -> Work:
        used, since = self._clock
        return Work(self.timing, used if since is None else used + perf_counter() - since)

    def __enter__(self) -> None:
        self._check()
        if self._slicer is not None:
            self._wait(self._slicer)
        self._clock = self._clock[0], perf_counter()

    def __exit__(self, *_: object) -> None:
        was_running, self._clock = self._clock[1] is not None, (self.work().used, None)
        if was_running and (slicer := self._slicer) is not None:
            with slicer.changed:
                slicer.free += 1
                slicer.changed.notify_all()

    def checkpoint(self) -> None:
        self._check()
        if (slicer := self._slicer) is not None and slicer.waiting:
            with slicer.changed:
                if slicer.free or not slicer.waiting:
                    return
                if policy.passes(slicer.first().work(), self.work()):
                    self.__exit__()
                    self.__enter__()

    def abandon(self) -> None:
        """From any thread."""
        self.deadline = -math.inf
        if self._slicer is not None:
            with self._slicer.changed:
                self._slicer.changed.notify_all()

    def _check(self) -> None:
        if perf_counter() > self.deadline:
            raise AbandonedError

    def _wait(self, slicer: TimeSlicer) -> None:
        with slicer.changed:
            slicer.waiting.append(self)
            slicer.waiting.sort(key=lambda job: job.arrived)
            try:
                while not (slicer.free and slicer.first() is self):
                    self._check()
                    slicer.changed.wait()
            finally:
                slicer.waiting.remove(self)
                slicer.changed.notify_all()
            slicer.free -= 1
