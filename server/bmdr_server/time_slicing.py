"""Shares the cores among long pieces of work, so that a short one never waits for a long one."""

import itertools
import math
import threading
from time import perf_counter, thread_time

_FIRST_SLICE_SECONDS = 0.02
_SLICE_GROWTH = 8


class AbandonedError(BaseException):
    """Nobody waits for the answer any more. Not an ``Exception``, so that it ends a whole batch."""


class TimeSlicer:
    """Only ``cores`` pieces of work run at once. Those that have had the least time go first."""

    def __init__(self, cores: int) -> None:
        self.free = cores
        self.changed = threading.Condition()
        self.waiting: set[tuple[int, int]] = set()
        """The rank and the number of each piece that waits."""
        self.numbers = itertools.count()


class Job:
    """One piece of work: it is entered, and calls :meth:`checkpoint`, on the thread that does it.

    Without ``slicer`` it never waits, and can only be abandoned.
    """

    def __init__(self, slicer: TimeSlicer | None, deadline: float) -> None:
        self._slicer, self._deadline = slicer, deadline
        self._number = 0 if slicer is None else next(slicer.numbers)
        self._running, self._began = False, 0.0

    def __enter__(self) -> None:
        self._began = thread_time()
        self._check()
        if self._slicer is not None:
            self._wait(self._slicer, 0)

    def __exit__(self, *_: object) -> None:
        if self._slicer is not None:
            self._give_way(self._slicer)

    def checkpoint(self) -> None:
        self._check()
        if (slicer := self._slicer) is not None and slicer.waiting:
            # Ranks are coarse, so that equals finish one after another instead of all being late.
            slices = (thread_time() - self._began) / _FIRST_SLICE_SECONDS
            rank = 0 if slices < 1 else 1 + int(math.log(slices, _SLICE_GROWTH))
            with slicer.changed:
                if slicer.waiting and min(slicer.waiting)[0] < rank:
                    self._give_way(slicer)
                    self._wait(slicer, rank)

    def abandon(self) -> None:
        """From any thread."""
        self._deadline = -math.inf
        if self._slicer is not None:
            with self._slicer.changed:
                self._slicer.changed.notify_all()

    def _check(self) -> None:
        if perf_counter() > self._deadline:
            raise AbandonedError

    def _wait(self, slicer: TimeSlicer, rank: int) -> None:
        place = (rank, self._number)
        with slicer.changed:
            slicer.waiting.add(place)
            try:
                while not (slicer.free and min(slicer.waiting) == place):
                    self._check()
                    slicer.changed.wait()
            finally:
                slicer.waiting.remove(place)
                slicer.changed.notify_all()
            slicer.free -= 1
            self._running = True

    def _give_way(self, slicer: TimeSlicer) -> None:
        with slicer.changed:
            slicer.free += self._running
            self._running = False
            slicer.changed.notify_all()
