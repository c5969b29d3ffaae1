"""Open-loop load: requests leave on schedule, whether or not earlier ones have been answered.

Latency runs from when a request was due, so a stall counts against every request that it delays.
"""

import asyncio
import contextlib
import time
from collections import Counter, deque
from collections.abc import AsyncIterator
from itertools import cycle
from typing import Any

import grpc
import numpy as np

from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.methods import SERVICE

_CODES = {code.value[0]: code.name for code in grpc.StatusCode}
_TIMER_SLACK = 0.0012
"""The event loop rounds its sleeps up to whole milliseconds."""
_MAX_OUTSTANDING_BYTES = 2**29
_MAX_OUTSTANDING = 4096


class Sender:
    def __init__(self, channels: list[Any], request: pb.PredictRequest, timeout: float) -> None:
        self._channels, self._timeout = channels, timeout
        self._calls = cycle([channel.unary_unary(f"/{SERVICE}/Predict") for channel in channels])
        self._request = request.SerializeToString()
        self._item = pb.StreamRequest(item=pb.Item(predict=request)).SerializeToString()
        self._latencies: list[float] = []
        self._errors: Counter[str] = Counter()
        self._seconds = 0.0

    async def warm_up(self) -> None:
        """Connect, and raise at once if the request itself is refused."""
        for _ in range(3 * len(self._channels)):
            await next(self._calls)(self._request, timeout=self._timeout)

    async def run(self, count: int, rate: float, stream: bool) -> None:
        start = time.perf_counter()
        await (self._run_stream if stream else self._run_unary)(count, rate)
        self._seconds += max(time.perf_counter() - start, count / rate)

    async def close(self) -> None:
        for channel in self._channels:
            await channel.close()

    def summary(self) -> dict[str, Any]:
        done = self._latencies
        p50, p99 = np.percentile(done, (50, 99)) * 1000 if done else (None, None)
        return {
            "sent": len(done) + self._errors.total(),
            "errors": dict(self._errors),
            "p50_ms": p50,
            "p99_ms": p99,
            "throughput": len(done) / self._seconds,
        }

    async def _run_unary(self, count: int, rate: float) -> None:
        async def send(due: float) -> None:
            try:
                await next(self._calls)(self._request, timeout=self._timeout)
                self._latencies.append(time.perf_counter() - due)
            except grpc.aio.AioRpcError as error:
                self._errors[error.code().name] += 1

        pending: set[asyncio.Task[None]] = set()
        most = min(_MAX_OUTSTANDING, 1 + _MAX_OUTSTANDING_BYTES // len(self._request))
        async for due in _schedule(count, rate):
            if len(pending) >= most:
                self._errors["NOT_SENT"] += 1
                continue
            pending.add(task := asyncio.create_task(send(due)))
            task.add_done_callback(pending.discard)
        await asyncio.gather(*pending)

    async def _run_stream(self, count: int, rate: float) -> None:
        method = self._channels[0].stream_stream(f"/{SERVICE}/Stream")
        call = method(timeout=count / rate + self._timeout)
        waiting: deque[float] = deque()

        async def write() -> None:
            with contextlib.suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):
                async for due in _schedule(count, rate):
                    waiting.append(due)
                    await call.write(self._item)
                await call.done_writing()

        writer, answered = asyncio.create_task(write()), 0
        try:
            async for data in call:
                latency, answered = time.perf_counter() - waiting.popleft(), answered + 1
                if code := pb.StreamResponse.FromString(data).outcome.code:
                    self._errors[_CODES.get(code, "UNKNOWN")] += 1
                else:
                    self._latencies.append(latency)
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
