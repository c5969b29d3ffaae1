"""Decides whether and where work runs. Used from the event loop alone, so it needs no locks."""

import asyncio
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, field
from time import perf_counter
from typing import NamedTuple

from grpc import StatusCode

from bmdr.interruption import WATCHER
from bmdr_server import policy
from bmdr_server.arrivals import Arrivals
from bmdr_server.memory import MIB, Memory
from bmdr_server.metrics import Metrics
from bmdr_server.policy import Timing, Work
from bmdr_server.settings import Settings
from bmdr_server.status import EXPIRED, RefusalError, full
from bmdr_server.time_slicing import AbandonedError, Job, TimeSlicer

_INLINE_COST = 1200
_LARGE_COST = 10_000
_LARGE_BYTES = MIB
_LARGE_MEMORY = 4 * MIB
_INLINE_SECONDS = 0.005
"""Work on the event loop that outlasts its estimate by this much is moved to a thread."""
_UNKNOWN = Timing.guessed(0.02)
_MOST_KINDS = 4096


class Demand(NamedTuple):
    cost: float
    """Microseconds of one core, as estimated."""
    size: int
    """Bytes of the message."""
    memory: int
    """Bytes held while it is answered, as estimated."""
    kind: int | None = None
    """Equal for work that takes about as long."""


@dataclass
class _Lane:
    name: str
    pool: ThreadPoolExecutor
    slicer: TimeSlicer | None
    limit: int
    share: float
    """Of the memory for admitted requests."""
    jobs: dict[Job, None] = field(default_factory=dict)
    """Queued or running, the oldest first."""
    size: int = 0
    memory: int = 0


class Admission:
    """Small and large requests have their own threads and limits, so neither starves the other."""

    def __init__(
        self, settings: Settings, arrivals: Arrivals, memory: Memory, metrics: Metrics
    ) -> None:
        self._settings, self._arrivals = settings, arrivals
        self._memory, self._metrics = memory, metrics
        threads, large = settings.threads, settings.max_large_in_flight
        self._small = _Lane(
            "small", ThreadPoolExecutor(threads, "small"), None, settings.max_in_flight, 0.25
        )
        # Each large request has a thread to be paused on, while a far shorter one runs.
        self._large = _Lane(
            "large", ThreadPoolExecutor(large, "large"), TimeSlicer(threads), large, 0.75
        )
        self.unsent = 0
        """Bytes held by the answers that their clients have yet to take."""
        self._timings: dict[int | None, tuple[_Lane, Timing]] = {}
        """As measured, by kind. The estimates of cost know neither this host nor its load."""
        for lane in (self._small, self._large):
            metrics.in_flight.labels(lane.name).set_function(lambda lane=lane: len(lane.jobs))  # type: ignore[misc]

    def screen(self, kind: int, deadline: float) -> None:
        """Refuse work of a known kind that would be late, before any time goes on reading it."""
        if (known := self._timings.get(kind)) is not None:
            self._check_time(*known, deadline)

    def run_inline(self, work: Callable[[], None], demand: Demand, deadline: float) -> bool:
        """Do brief work now, if nothing else waits: a hop to a thread would cost nearly as much."""
        if demand.cost > _INLINE_COST or self._lane(demand) is self._large:
            return False
        if self._arrivals.busy or self._small.jobs:
            return False
        return _watched(work, Job(None, min(deadline, perf_counter() + _INLINE_SECONDS), _UNKNOWN))

    async def run(self, work: Callable[[], None], demand: Demand, deadline: float) -> float:
        """Do the work on a thread, and return the seconds that it waited for one.

        The work stops at its next checkpoint once this is cancelled, or ``perf_counter`` is past
        the deadline. It must be able to go on when it is called again.
        """
        lane, loop = self._lane(demand), asyncio.get_running_loop()
        job = Job(lane.slicer, deadline, self._timing(demand))
        self._check_time(lane, job.timing, deadline)
        is_queued = len(lane.jobs) >= self._settings.threads
        self._admit(lane, demand, job)

        def on_thread() -> float | None:
            try:
                with job:
                    now = perf_counter()
                    if is_queued and not policy.is_worth_starting(job.timing, deadline - now):
                        raise self._late()
                    return now - job.arrived if _watched(work, job) else None
            except AbandonedError:
                return None

        def release() -> None:
            del lane.jobs[job]
            lane.size -= demand.size
            lane.memory -= demand.memory
            self._memory.promised -= demand.memory
            if not future.cancelled() and future.exception() is None:
                self._learn(lane, demand.kind, job.work(), future.result() is not None)

        future = lane.pool.submit(copy_context().run, on_thread)
        try:
            waited = await asyncio.wrap_future(future)
        finally:
            if future.cancel() or future.done():
                release()
            else:
                job.abandon()
                future.add_done_callback(lambda _: loop.call_soon_threadsafe(release))
        if waited is None:
            raise RefusalError(*EXPIRED)
        return waited

    def sending(self, reply: bytes) -> Callable[[], None]:
        """Count a reply and gRPC's copy of it as unsent, until the function returned is called."""
        size = 2 * len(reply)
        self.unsent += size

        def sent() -> None:
            self.unsent -= size

        return sent

    async def close(self) -> None:
        for lane in (self._small, self._large):
            await asyncio.to_thread(lane.pool.shutdown, cancel_futures=True)

    def _lane(self, demand: Demand) -> _Lane:
        cost, size, memory, _ = demand
        large = cost > _LARGE_COST or size > _LARGE_BYTES or memory > _LARGE_MEMORY
        return self._large if large else self._small

    def _timing(self, demand: Demand) -> Timing:
        if (known := self._timings.get(demand.kind)) is not None:
            return known[1]
        return _UNKNOWN if demand.cost == math.inf else Timing.guessed(demand.cost / 1e6)

    def _learn(self, lane: _Lane, kind: int | None, work: Work, finished: bool) -> None:
        """Work that was abandoned shows only how long it takes at least."""
        if kind is not None and (finished or work.used > work.timing.mean):
            known = self._timings.pop(kind, None)
            timing = known[1].after(work.used) if known else Timing.guessed(work.used)
            self._timings[kind] = lane, timing
            if len(self._timings) > _MOST_KINDS:
                del self._timings[next(iter(self._timings))]

    def _check_time(self, lane: _Lane, timing: Timing, deadline: float) -> None:
        now = perf_counter()
        ahead = [job.work() for job in lane.jobs if job.deadline > now]  # The others are ending.
        if lane.slicer is not None:
            ahead = [work for work in ahead if not policy.passes(Work(timing), work)]
        if not policy.admits(timing, deadline - now, ahead, self._settings.threads):
            raise self._late()

    def _late(self) -> RefusalError:
        self._metrics.shed.labels("deadline").inc()
        return RefusalError(*full("the work ahead leaves too little time before the deadline"))

    def _admit(self, lane: _Lane, demand: Demand, job: Job) -> None:
        memory = lane.memory + demand.memory + (self.unsent if lane is self._large else 0)
        if demand.memory > self._memory.one_request:
            self._metrics.shed.labels("memory").inc()
            raise RefusalError(
                StatusCode.RESOURCE_EXHAUSTED,
                f"the request needs about {demand.memory // MIB} MiB, and the server's limit "
                f"(--max-memory-mib) leaves {self._memory.one_request // MIB}; split it",
            )
        room = self._memory.admitted * lane.share if lane.jobs else self._memory.one_request
        booked = self._memory.arriving + self._memory.promised + demand.memory
        is_over = booked > max(self._memory.usable, self._memory.one_request)
        if memory > room or (is_over and lane is self._large):
            self._metrics.shed.labels("memory").inc()
            raise RefusalError(*full("too many bytes are in use for --max-memory-mib"))
        is_long = lane.size + demand.size > self._settings.max_in_flight_mib * MIB
        if lane.jobs and (len(lane.jobs) >= lane.limit or is_long):
            self._metrics.shed.labels(lane.name).inc()
            raise RefusalError(*full(f"too many {lane.name} requests are in flight"))
        lane.jobs[job] = None
        lane.size += demand.size
        lane.memory += demand.memory
        self._memory.promised += demand.memory


def _watched(work: Callable[[], None], job: Job) -> bool:
    """False if the work was abandoned."""
    token = WATCHER.set(job.checkpoint)
    try:
        work()
    except AbandonedError:
        return False
    finally:
        WATCHER.reset(token)
    return True
