"""Decides whether and where work runs. Used from the event loop alone, so it needs no locks."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

from grpc import StatusCode

from bmdr.interruption import WATCHER
from bmdr_server.arrivals import Arrivals
from bmdr_server.memory import MIB, Memory
from bmdr_server.metrics import Metrics
from bmdr_server.settings import Settings
from bmdr_server.status import RefusalError, full
from bmdr_server.time_slicing import AbandonedError, Job, TimeSlicer

_INLINE_COST = 1200
_LARGE_COST = 10_000
_LARGE_BYTES = MIB
_LARGE_MEMORY = 4 * MIB
_INLINE_SECONDS = 0.005
"""Work on the event loop that outlasts its estimate by this much is moved to a thread."""


class Demand(NamedTuple):
    cost: float
    """Microseconds of one core, as estimated."""
    size: int
    """Bytes of the message."""
    memory: int
    """Bytes held while it is answered, as estimated."""


@dataclass
class _Lane:
    name: str
    pool: ThreadPoolExecutor
    slicer: TimeSlicer | None
    limit: int
    share: float
    """Of the memory for admitted requests."""
    requests: int = 0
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
        # Each large request has a thread to be paused on, and they share the cores in time slices.
        self._large = _Lane(
            "large", ThreadPoolExecutor(large, "large"), TimeSlicer(threads), large, 0.75
        )
        self._unsent = 0
        for lane in (self._small, self._large):
            metrics.in_flight.labels(lane.name).set_function(lambda lane=lane: lane.requests)  # type: ignore[misc]

    async def run(self, work: Callable[[], None], demand: Demand, deadline: float) -> float:
        """Do the work, and return the seconds that it waited for a thread.

        The work stops at its next checkpoint once this is cancelled, or ``perf_counter`` is past
        the deadline. It must be able to go on when it is called again.
        """
        cost, size, memory = demand
        large = cost > _LARGE_COST or size > _LARGE_BYTES or memory > _LARGE_MEMORY
        lane = self._large if large else self._small
        if not large and cost <= _INLINE_COST and not (self._arrivals.busy or lane.requests):
            # Nothing else is waiting, and a hop to a thread would cost nearly as much.
            job = Job(None, min(deadline, perf_counter() + _INLINE_SECONDS))
            if _watched(work, job):
                return 0.0
        self._admit(lane, demand)
        loop, queued, job = asyncio.get_running_loop(), perf_counter(), Job(lane.slicer, deadline)

        def on_thread() -> float | None:
            try:
                with job:
                    waited = perf_counter() - queued
                    return waited if _watched(work, job) else None
            except AbandonedError:
                return None

        def release() -> None:
            lane.requests -= 1
            lane.size -= size
            lane.memory -= memory
            self._memory.promised -= memory

        future = lane.pool.submit(on_thread)
        try:
            waited = await asyncio.wrap_future(future)
        finally:
            if future.cancel() or future.done():
                release()
            else:
                job.abandon()
                future.add_done_callback(lambda _: loop.call_soon_threadsafe(release))
        if waited is None:
            raise RefusalError(StatusCode.DEADLINE_EXCEEDED, "expired before it was answered")
        return waited

    def sending(self, size: int) -> Callable[[], None]:
        """Count a large answer against the memory until the function returned is called."""
        self._unsent += size

        def sent() -> None:
            self._unsent -= size

        return sent

    async def close(self) -> None:
        for lane in (self._small, self._large):
            await asyncio.to_thread(lane.pool.shutdown, cancel_futures=True)

    def _admit(self, lane: _Lane, demand: Demand) -> None:
        memory = lane.memory + demand.memory + (self._unsent if lane is self._large else 0)
        if demand.memory > self._memory.one_request:
            self._metrics.shed.labels("memory").inc()
            raise RefusalError(
                StatusCode.RESOURCE_EXHAUSTED,
                f"the request needs about {demand.memory // MIB} MiB, and the server's limit "
                f"(--max-memory-mib) leaves {self._memory.one_request // MIB}; split it",
            )
        if lane.requests:
            fits = (
                lane.requests < lane.limit
                and memory <= self._memory.admitted * lane.share
                and lane.size + demand.size <= self._settings.max_in_flight_mib * MIB
            )
        else:
            fits = memory <= self._memory.one_request
        if lane is self._large:
            booked = self._memory.arriving + self._memory.promised + demand.memory
            fits = fits and booked <= max(self._memory.usable, self._memory.one_request)
        if not fits:
            self._metrics.shed.labels(lane.name).inc()
            raise RefusalError(*full(f"too many {lane.name} requests are in flight"))
        lane.requests += 1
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
