"""Open-loop load: requests leave on schedule, whether or not earlier ones have been answered.

Latency runs from when a request was due, so a stall counts against every request that it delays.
"""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import AsyncIterator
from itertools import cycle
from typing import Any

import grpc
import numpy as np

from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.methods import SERVICE, Method
from bmdr_client.errors import CODES

_PATIENCE = 10.0
"""The least deadline of the calls that are not counted."""
_TIMER_SLACK = 0.0012
"""The event loop rounds its sleeps up to whole milliseconds."""
_MAX_OUTSTANDING_BYTES = 2**29
_MAX_OUTSTANDING = 4096


class Sender:
    """Sends these requests of one method in turn."""

    def __init__(
        self, channels: list[Any], method: Method, requests: list[Any], timeout: float
    ) -> None:
        self._channels, self.timeout = channels, timeout
        self._calls = cycle([each.unary_unary(f"/{SERVICE}/{method.rpc}") for each in channels])
        self._requests = cycle(data := [request.SerializeToString() for request in requests])
        items = (pb.StreamRequest(item=pb.Item(**{method.name: each})) for each in requests)
        self._items = cycle([item.SerializeToString() for item in items])
        self._most = min(_MAX_OUTSTANDING, 1 + _MAX_OUTSTANDING_BYTES // len(data[0]))
        self._kinds = len(requests)
        self._latencies, self._refusals = list[float](), list[float]()
        self._errors, self._seconds = Counter[str](), 0.0

    async def warm_up(self) -> None:
        """Connect, and raise at once if a request itself is refused."""
        for _ in range(max(3, self._kinds) * len(self._channels)):
            await next(self._calls)(next(self._requests), timeout=max(self.timeout, _PATIENCE))

    async def closed_loop(self, callers: int, seconds: float) -> float:
        """The answers a second, while each caller asks again as soon as it is answered."""

        async def ask() -> int:
            count = 0
            while time.perf_counter() < start + seconds:
                await next(self._calls)(next(self._requests), timeout=max(self.timeout, _PATIENCE))
                count += 1
            return count

        start = time.perf_counter()
        return sum(await asyncio.gather(*(ask() for _ in range(callers)))) / (
            time.perf_counter() - start
        )

    async def run(self, count: int, rate: float, stream: bool) -> None:
        start, replicas = time.perf_counter(), len(self._channels)
        if stream:
            shares = (len(range(first, count, replicas)) for first in range(replicas))
            each = zip(self._channels, shares, strict=True)
            await asyncio.gather(*(self._run_stream(*own, rate / replicas) for own in each))
        else:
            await self._run_unary(count, rate)
        self._seconds += max(time.perf_counter() - start, count / rate)

    async def close(self) -> None:
        for channel in self._channels:
            await channel.close()

    def summary(self) -> dict[str, Any]:
        """Only what was answered in time counts as answered."""
        found: dict[str, Any] = {
            "sent": len(self._latencies) + self._errors.total(),
            "errors": dict(self._errors),
            "throughput": len(self._latencies) / self._seconds,
        }
        for prefix, times in (("", self._latencies), ("refusal_", self._refusals)):
            for share in (50, 99):
                found[f"{prefix}p{share}_ms"] = (
                    1000 * np.percentile(times, share) if times else None
                )
        return found

    def _count(self, code: grpc.StatusCode, due: float) -> None:
        if (latency := time.perf_counter() - due) > self.timeout and code is grpc.StatusCode.OK:
            code = grpc.StatusCode.DEADLINE_EXCEEDED
        if code is grpc.StatusCode.OK:
            self._latencies.append(latency)
            return
        self._errors[code.name] += 1
        if code is grpc.StatusCode.RESOURCE_EXHAUSTED:
            self._refusals.append(latency)

    def _left(self, due: float) -> float:
        return max(due + self.timeout - time.perf_counter(), 0)

    async def _run_unary(self, count: int, rate: float) -> None:
        async def send(due: float) -> None:
            call = next(self._calls)(next(self._requests), timeout=self._left(due))
            self._count(await call.code(), due)

        pending: set[asyncio.Task[None]] = set()
        async for due in _schedule(count, rate):
            if len(pending) >= self._most:
                self._errors["NOT_SENT"] += 1
                continue
            pending.add(task := asyncio.create_task(send(due)))
            task.add_done_callback(pending.discard)
        await asyncio.gather(*pending)

    async def _run_stream(self, channel: Any, count: int, rate: float) -> None:
        call = channel.stream_stream(f"/{SERVICE}/Stream")(timeout=count / rate + self.timeout + 1)
        dues: list[float] = []

        async def write() -> None:
            with contextlib.suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):
                async for due in _schedule(count, rate):
                    own = pb.Item(id=str(len(dues)), timeout_s=self._left(due), any_order=True)
                    dues.append(due)
                    # Messages that follow one another are merged.
                    await call.write(
                        next(self._items) + pb.StreamRequest(item=own).SerializeToString()
                    )
                await call.done_writing()

        writer, answered = asyncio.create_task(write()), 0
        try:
            async for data in call:
                outcome = pb.StreamResponse.FromString(data).outcome
                due = dues[int(outcome.id) if outcome.id else answered]
                self._count(CODES.get(outcome.code, grpc.StatusCode.UNKNOWN), due)
                answered += 1
        except grpc.aio.AioRpcError as error:
            self._errors[error.code().name] += count - answered
        writer.cancel()


async def _schedule(count: int, rate: float) -> AsyncIterator[float]:
    """Yields when each request is due. Waking late from a sleep is not held against the server."""
    start = time.perf_counter()
    for number in range(count):
        due = start + number / rate
        idle = due - time.perf_counter()
        await asyncio.sleep(max(idle, 0))
        yield min(time.perf_counter(), due + _TIMER_SLACK * 2) if idle > 0 else due
