"""The RPCs of bmdr.v1.BmdrService, on raw bytes so that parsing is subject to the limits."""

import asyncio
import math
import random
from collections.abc import Awaitable, Callable
from functools import partial
from time import perf_counter
from typing import Any

import grpc
from grpc import StatusCode

from bmdr.engine import Engine
from bmdr.errors import InvalidArgumentError
from bmdr.wire.answers import encode_models
from bmdr.wire.methods import METHODS, SERVICE, STRICT, Method
from bmdr_server.admission import Admission, Demand
from bmdr_server.arrivals import Arrivals
from bmdr_server.handlers import BatchJob, Job, StreamJob, UnaryJob
from bmdr_server.logs import CLIENT
from bmdr_server.metrics import Metrics
from bmdr_server.models import Models
from bmdr_server.parsing import FIELD_BYTES, LongParseError
from bmdr_server.settings import Settings
from bmdr_server.status import EXPIRED, STOPPING, RefusalError, full, status_of
from bmdr_server.streams import OpenStream, Pending

_LARGE_REPLY_BYTES = 2**16


class Service:
    def __init__(
        self,
        settings: Settings,
        models: Models,
        arrivals: Arrivals,
        admission: Admission,
        metrics: Metrics,
    ) -> None:
        self._settings, self._models, self._metrics = settings, models, metrics
        self._arrivals, self._admission = arrivals, admission
        self._streams = 0
        self._calls: set[asyncio.Timeout] = set()
        self._closing = False
        metrics.open_streams.set_function(lambda: self._streams)

    def handler(self) -> Any:
        """Unary calls are registered as client streams, the same on the wire, so that the server
        can refuse one whose message is still arriving."""
        single: dict[str, Callable[[Any, bytes], Awaitable[bytes]]] = {
            **{method.rpc: partial(self._question, method) for method in METHODS.values()},
            "Batch": self._batch,
            "ListModels": self._list_models,
            "ReportOutcomes": self._report_outcomes,
        }
        table: dict[str, Any] = {
            rpc: grpc.stream_unary_rpc_method_handler(
                partial(self._call, rpc, "unary", partial(self._unary, rpc, answer))
            )
            for rpc, answer in single.items()
        }
        stream = partial(self._call, "Stream", "stream", self._stream)
        table["Stream"] = grpc.stream_stream_rpc_method_handler(stream)
        return grpc.method_handlers_generic_handler(SERVICE, table)

    @property
    def busy(self) -> bool:
        return bool(self._calls or self._admission.unsent)

    def close(self) -> None:
        """Refuse new calls, and end each stream once its current item is answered."""
        self._closing = True
        self._arrivals.end_streams()

    def end_calls(self) -> None:
        """Give up on the calls that are left, and stop their work."""
        for call in self._calls:
            call.reschedule(0)

    async def _call(
        self, rpc: str, call: str, serve: Callable[[Any], Awaitable[bytes]], _: Any, context: Any
    ) -> bytes:
        CLIENT.set(self._arrivals.address_of(context))
        try:
            self._check_open()
            async with asyncio.timeout(None) as drain:
                self._calls.add(drain)
                try:
                    return await serve(context)
                finally:
                    self._calls.remove(drain)
        except Exception as error:
            if self._closing and isinstance(error, TimeoutError):  # Its work has counted it.
                return _ended(context, *STOPPING)
            code, message = status_of(error)
            self._metrics.count_call(rpc, call, code.name)
            # The traceback's frames hold the message, which must not wait for the collector.
            error.__traceback__ = error.__context__ = None
            return _ended(context, code, message)

    async def _unary(
        self, rpc: str, answer: Callable[[Any, bytes], Awaitable[bytes]], context: Any
    ) -> bytes:
        try:
            data = await self._arrivals.request(context)
        except asyncio.CancelledError:
            self._metrics.count_call(rpc, "unary", self._why_cancelled(_end_of(context)).name)
            raise
        if not isinstance(data, bytes):
            if self._why_cancelled(_end_of(context)) is StatusCode.DEADLINE_EXCEEDED:
                raise RefusalError(*EXPIRED)
            raise InvalidArgumentError("the call ended without a request")
        reply = await answer(context, data)
        if len(reply) > _LARGE_REPLY_BYTES:
            sent = self._admission.sending(reply)
            context.add_done_callback(lambda _: sent())
        return reply

    async def _question(self, method: Method, context: Any, data: bytes) -> bytes:
        job = UnaryJob(method, data, self._settings)
        if rest := self._begin(job, context):
            await rest()
        [task] = job.tasks
        return job.reply if task.code is StatusCode.OK else _ended(context, task.code, task.message)

    async def _batch(self, context: Any, data: bytes) -> bytes:
        job = BatchJob(data, self._settings)
        if rest := self._begin(job, context):
            await rest()
        return job.reply

    async def _list_models(self, _context: Any, _data: bytes) -> bytes:
        engine = self._engine()
        response = encode_models(engine.list_models(), engine.list_profiles())
        self._metrics.count_call("ListModels", "unary", StatusCode.OK.name)
        return response.SerializeToString()

    async def _report_outcomes(self, _context: Any, data: bytes) -> bytes:
        self._engine()  # Which brings the names of the profiles.
        self._metrics.outcomes.count(data)
        self._metrics.count_call("ReportOutcomes", "unary", StatusCode.OK.name)
        return b""

    async def _stream(self, context: Any) -> bytes:
        if self._streams >= self._settings.max_streams:
            self._metrics.shed.labels("streams").inc()
            raise RefusalError(*full("too many streams are open"))
        # Spread out, so that streams which began together do not all move together.
        age = self._settings.max_connection_seconds * random.uniform(0.9, 1.1)
        self._streams += 1
        try:
            stream = OpenStream(context, self._arrivals, self._stream_item, self._check_open)
            await stream.serve(age or None)
        finally:
            self._streams -= 1
        return b""

    def _stream_item(self, context: Any, data: bytes) -> Pending:
        self._engine()
        job = StreamJob(data, self._settings)

        def refuse(error: Exception) -> None:
            rpc = job.tasks[0].rpc if job.tasks else "unknown"
            job.refuse(error)
            self._metrics.count_call(rpc, "stream", job.tasks[0].code.name)

        try:
            rest = self._begin(job, context)
        except (InvalidArgumentError, RefusalError) as error:
            rest = None
            refuse(error)

        async def reply() -> tuple[bytes, Callable[[], None]]:
            try:
                if rest is not None:
                    await rest()
            except (InvalidArgumentError, RefusalError) as error:
                refuse(error)
            return job.reply, self._admission.sending(job.reply)

        return Pending(reply, rest is None, job.timeout < math.inf, job.any_order)

    def _check_open(self) -> None:
        if self._closing:
            raise RefusalError(*STOPPING)

    def _begin(self, job: Job, context: Any) -> Callable[[], Awaitable[None]] | None:
        """Answer or refuse it if that takes only a moment. Otherwise, give the rest of the work."""
        start, end, engine = perf_counter(), _end_of(context), self._engine()
        try:
            job.read(engine, briefly=True)
        except LongParseError:
            return partial(self._finish, job, None, start, end)
        deadline = min(end, start + job.timeout)
        demand = self._demand(job, engine, deadline)
        if not any(task.is_open for task in job.tasks):
            job.run(engine)  # Which only says why, and must not wait in a queue for that.
        elif not self._admission.run_inline(partial(job.run, engine), demand, deadline):
            return partial(self._finish, job, demand, start, end)
        self._record(job, start, 0.0, deadline)
        return None

    def _demand(self, job: Job, engine: Engine, deadline: float) -> Demand:
        self._admission.screen(kind := job.kind(), deadline)
        return Demand(job.cost(engine), job.size, job.memory(), kind)

    async def _finish(self, job: Job, demand: Demand | None, start: float, end: float) -> None:
        """``end`` is the call's deadline. A job with no ``demand`` has yet to be read."""
        waited, engine = 0.0, self._engine()
        try:
            if demand is None:
                held = 2 * job.size + min(job.size, self._settings.max_fields) * FIELD_BYTES
                reading = Demand(math.inf, job.size, held)
                waited = await self._admission.run(partial(job.read, engine), reading, end)
            own = start + job.timeout
            demand = demand or self._demand(job, engine, min(end, own))
            async with asyncio.timeout(own - perf_counter() if own < end else None):
                waited += await self._admission.run(partial(job.run, engine), demand, min(end, own))
        except (TimeoutError, RefusalError) as error:
            if isinstance(error, RefusalError) and error.code is not StatusCode.DEADLINE_EXCEEDED:
                raise
            self._metrics.gave_up(job.call, job.tasks, perf_counter() - start)
            raise RefusalError(*EXPIRED) from None
        except asyncio.CancelledError:
            code = self._why_cancelled(min(end, start + job.timeout))
            self._metrics.gave_up(job.call, job.tasks, perf_counter() - start)
            for rpc in [task.rpc for task in job.tasks] or ["unknown"]:
                self._metrics.count_call(rpc, job.call, code.name)
            raise
        self._record(job, start, waited, min(end, own))

    def _why_cancelled(self, deadline: float) -> StatusCode:
        if perf_counter() > deadline - 0.005:
            return StatusCode.DEADLINE_EXCEEDED
        return StatusCode.UNAVAILABLE if self._closing else StatusCode.CANCELLED

    def _record(self, job: Job, start: float, waited: float, deadline: float) -> None:
        """After the response has left."""
        now, loop = perf_counter(), asyncio.get_running_loop()
        late = now > deadline
        loop.call_soon(self._metrics.record, job.call, job.tasks, waited, now - start, late)

    def _engine(self) -> Engine:
        if self._models.engine is None:
            raise RefusalError(StatusCode.UNAVAILABLE, "the server is still warming up")
        return self._models.engine


def _end_of(context: Any) -> float:
    """The call's deadline, by ``perf_counter``."""
    remaining = context.time_remaining()
    return math.inf if remaining is None else perf_counter() + remaining


def _ended(context: Any, code: StatusCode, message: str) -> bytes:
    context.set_trailing_metadata((STRICT,))
    context.set_code(code)
    context.set_details(message)
    return b""
