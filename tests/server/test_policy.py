"""The policy under load, in a simulated server with no clock."""

import math
import random

import pytest

from bmdr_server.policy import Timing, Work, admits, is_worth_starting, next_to_run, passes

ONE = Timing(1.0, 0.1)


def simulated(load, threads, spread, deadline=4.0, seconds=2000):
    """The shares of the capacity that are answered in time, and that are wasted on late work."""
    rng, timing, now, taken = random.Random(0), Timing.guessed(0.1), 0.0, []
    free_at, useful, wasted = [0.0] * threads, 0.0, 0.0
    while (now := now + rng.expovariate(load * threads)) < seconds:
        for start, end, is_done in (each for each in taken if each[1] <= now):
            timing = timing.after(end - start) if is_done or end - start > timing.mean else timing
        taken = [each for each in taken if each[1] > now]
        if admits(timing, deadline, [Work(timing, max(now - t[0], 0)) for t in taken], threads):
            start = max(now, min(free_at))
            if is_worth_starting(timing, now + deadline - start):
                end = min(needed := start + rng.uniform(1 - spread, 1 + spread), now + deadline)
                free_at[free_at.index(min(free_at))] = end
                taken.append((start, end, end == needed))
                useful += (end - start) * (end == needed)
                wasted += (end - start) * (end < needed)
    return useful / seconds / threads, wasted / seconds / threads


@pytest.mark.parametrize("load", [1.5, 3, 10])
@pytest.mark.parametrize(("threads", "spread"), [(1, 0.1), (1, 0.6), (4, 0.6)])
def test_overload_keeps_the_capacity_and_wastes_little(load, threads, spread):
    useful, wasted = simulated(load, threads, spread)
    assert useful > 0.8
    assert wasted < 0.02


def test_a_light_load_is_all_answered():
    assert simulated(0.3, 1, 0.3)[0] > 0.28


def test_a_free_thread_takes_anything_and_so_does_no_deadline():
    assert admits(Timing(100, 1), 0.001, [Work(ONE)], 2)
    assert admits(ONE, math.inf, [Work(ONE)] * 50, 1)
    assert not admits(ONE, 1.5, [Work(ONE)], 1)
    assert admits(ONE, 1.7, [Work(ONE, used=0.9)], 1)


def test_more_work_ahead_or_less_time_never_admits_more():
    rng = random.Random(1)
    for _ in range(500):
        ahead = [Work(Timing(rng.random(), 0.1), rng.random()) for _ in range(rng.randrange(6))]
        left, threads = 6 * rng.random(), rng.randint(1, 3)
        if admits(ONE, left, [*ahead, Work(ONE)], threads):
            assert admits(ONE, left + 1, [*ahead, Work(ONE)], threads)
            assert admits(ONE, 1.1 * left, ahead, threads)


def test_equals_finish_in_order_and_only_far_shorter_work_passes():
    huge, brief = Work(Timing(100, 1)), Work(Timing(0.1, 0))
    assert not passes(Work(ONE), Work(ONE, used=0.9))
    assert passes(Work(ONE), Work(ONE, used=5))  # Its estimate was wrong.
    assert next_to_run([Work(Timing(2, 0)), Work(ONE)]) == 0
    assert next_to_run([huge, Work(ONE), Work(ONE)]) == 1
    assert next_to_run([huge, Work(ONE), brief, brief]) == 2


def test_work_that_waited_too_long_is_not_begun():
    assert is_worth_starting(ONE, 1.0)
    assert not is_worth_starting(ONE, 0.5)


def test_an_estimate_follows_a_change_but_not_one_pause():
    assert ONE.after(1000).mean < 1.5
    timing = ONE
    for _ in range(30):
        timing = timing.after(10)
    assert timing.mean == pytest.approx(10, rel=0.05)
