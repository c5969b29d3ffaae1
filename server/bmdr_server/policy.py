"""Which work is taken on, and in what order. Pure functions of seconds, with no clock."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

_PASSING_RATIO = 4
_SAFETY = 2.0
"""In deviations of the time by which the work will be done."""
_RETURN_SHARE = 0.1
"""Of the time left, kept for the answer's way back."""
_LEARNING_RATE = 0.2


class Timing(NamedTuple):
    """How long work of one kind holds a thread."""

    mean: float
    deviation: float

    @classmethod
    def guessed(cls, seconds: float) -> "Timing":
        return cls(seconds, seconds / 4)

    def after(self, seconds: float) -> "Timing":
        """One pause of the host must not make the server turn everyone away."""
        error = min(seconds, 3 * self.mean) - self.mean
        return Timing(
            self.mean + _LEARNING_RATE * error,
            self.deviation + _LEARNING_RATE * (abs(error) - self.deviation),
        )


class Work(NamedTuple):
    timing: Timing
    used: float = 0.0
    """The time that it has had so far."""

    @property
    def size(self) -> float:
        return max(self.timing.mean, self.used)

    @property
    def left(self) -> float:
        """What has overrun its estimate is taken to go on for a while."""
        return max(
            self.timing.mean - self.used, self.used - self.timing.mean, self.timing.deviation
        )


def passes(one: Work, other: Work) -> bool:
    """Only far shorter work goes first, or pauses the other. Equals that share are all late."""
    return _PASSING_RATIO * one.size <= other.size


def next_to_run(waiting: Sequence[Work]) -> int:
    """The place of the oldest that no other passes. They are in the order of their arrival."""
    shortest = min(waiting, key=lambda work: work.size)
    return next(
        i for i, work in enumerate(waiting) if work is shortest or not passes(shortest, work)
    )


def admits(new: Timing, seconds_left: float, ahead: Sequence[Work], threads: int) -> bool:
    """Whether it would be done in time behind that work, of which the oldest comes first.

    A free thread takes anything. So a wrong estimate idles no server, and is soon corrected.
    """
    if len(ahead) < threads or seconds_left == math.inf:
        return True
    free_at = [(0.0, 0.0)] * threads
    for work in ahead:
        start, variance = free_at[0]
        heapq.heapreplace(free_at, (start + work.left, variance + work.timing.deviation**2))
    start, variance = free_at[0]
    done = start + new.mean + _SAFETY * math.sqrt(variance + new.deviation**2)
    return done <= (1 - _RETURN_SHARE) * seconds_left


def is_worth_starting(timing: Timing, seconds_left: float) -> bool:
    """After a wait that was longer than expected."""
    return timing.mean - timing.deviation <= seconds_left
