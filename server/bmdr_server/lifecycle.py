"""Starts the server, makes it ready, and drains it."""

import asyncio
import gc
import logging
import os
import signal
import sys

import grpc
import uvloop
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from threadpoolctl import threadpool_limits

from bmdr.wire.methods import LIVENESS, SERVICE
from bmdr_server import listeners, logs
from bmdr_server.admission import Admission
from bmdr_server.arrivals import Arrivals
from bmdr_server.intake import WINDOW_BYTES, Intake
from bmdr_server.logs import log
from bmdr_server.memory import MIB, Memory
from bmdr_server.metrics import Metrics
from bmdr_server.models import Models
from bmdr_server.relay import Relay
from bmdr_server.service import Service
from bmdr_server.settings import Settings
from bmdr_server.tls import ServerTls

_REFUSING_SECONDS = 0.1
_LAST_CALLS_SECONDS = 0.1
_FRAME_BYTES = 2**18


def serve(settings: Settings) -> None:
    """Run until SIGTERM or SIGINT."""
    metrics = Metrics()
    models = Models(settings, metrics)
    # A short request waits this long for the GIL, many times over, while a long one is running.
    sys.setswitchinterval(0.0005)
    threadpool_limits(1, "blas")  # Requests run side by side, and BLAS's own threads would spin.
    with logs.writing(settings.log_level, metrics.dropped_lines.inc):
        uvloop.run(_serve(settings, models, metrics))
    if models.is_loading:
        os._exit(0)  # A compilation cannot be interrupted, and Python would wait for it.


def _transport_options(settings: Settings) -> list[tuple[str, int]]:
    return [
        ("grpc.so_reuseport", 0),
        ("grpc.max_receive_message_length", settings.max_message_mib << 20),
        # Left to itself, gRPC would take in megabytes on each call that nobody is reading yet.
        ("grpc.http2.bdp_probe", 0),
        ("grpc.http2.lookahead_bytes", WINDOW_BYTES),
        ("grpc.http2.max_frame_size", _FRAME_BYTES),
        (
            "grpc.max_concurrent_streams",
            min(settings.max_streams + 4 * settings.max_in_flight, 2**30),
        ),
        # Pings find the streams of clients that have vanished.
        ("grpc.keepalive_time_ms", 20_000),
        ("grpc.keepalive_timeout_ms", 10_000),
        ("grpc.http2.ping_timeout_ms", 10_000),
        ("grpc.http2.max_pings_without_data", 0),
        # Clients may ping once a second, with or without calls. Half of that allows for jitter.
        ("grpc.http2.min_ping_interval_without_data_ms", 500),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.max_connection_age_ms", 1000 * settings.max_connection_seconds or 2**31 - 1),
    ]


async def _serve(settings: Settings, models: Models, metrics: Metrics) -> None:
    memory = Memory(settings)
    intake = Intake(memory, metrics)
    arrivals = Arrivals(settings, intake, metrics)
    admission = Admission(settings, arrivals, memory, metrics)
    service = Service(settings, models, arrivals, admission, metrics)
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, stop.set)
    loop.add_signal_handler(signal.SIGINT, stop.set)
    tls = ServerTls(settings, metrics) if settings.tls_cert else None

    def reload() -> None:
        models.reload_now.set()
        if tls:
            tls.reload_now.set()

    loop.add_signal_handler(signal.SIGHUP, reload)

    server = grpc.aio.server(handlers=[service.handler()], options=_transport_options(settings))
    checks = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection([SERVICE, health.SERVICE_NAME], server)

    is_ready = False

    async def set_ready(ready: bool) -> None:
        nonlocal is_ready
        is_ready, states = ready, health_pb2.HealthCheckResponse
        metrics.ready.set(ready)
        await checks.set(LIVENESS, states.SERVING)
        for name in ("", SERVICE):
            await checks.set(name, states.SERVING if ready else states.NOT_SERVING)

    await set_ready(False)
    port = listeners.bind_private(server, tls.credentials() if tls else None)
    public = listeners.Public(settings)
    await server.start()
    relay = Relay(public, port, intake)

    async def run() -> None:
        metrics_address = listeners.serve_metrics(settings, metrics, lambda: is_ready)
        await models.load()
        gc.freeze()  # A full collection over all that start-up made would stall a request.
        memory.settle()
        await set_ready(True)
        log(
            logging.INFO,
            "ready",
            listen=public.addresses,
            metrics=metrics_address,
            threads=settings.threads,
            max_memory_mib=memory.ceiling // MIB,
        )
        await models.watch(settings.reload_seconds)

    work = [run(), stop.wait(), *([tls.watch(settings.reload_seconds)] if tls else [])]
    tasks = [asyncio.create_task(each) for each in work]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in [task for task in tasks if not task.cancel()]:
            task.result()
        await set_ready(False)
        log(logging.INFO, "draining")
        await asyncio.sleep(settings.drain_delay_seconds)
    finally:
        await _drain(server, relay, service, settings.drain_seconds)
        await admission.close()
    log(logging.INFO, "stopped")


async def _drain(server: grpc.aio.Server, relay: Relay, service: Service, seconds: float) -> None:
    loop = asyncio.get_running_loop()
    end = loop.time() + seconds
    # Once it is stopping, gRPC answers CANCELLED. So callers first hear UNAVAILABLE from us.
    service.close()
    await asyncio.sleep(_REFUSING_SECONDS)
    await relay.stop_accepting()
    stopped = asyncio.create_task(server.stop(seconds + 1))
    while service.busy and loop.time() < end:
        await asyncio.sleep(0.01)
    service.end_calls()
    # What is still open now, such as a health Watch, would never end by itself.
    await server.stop(_LAST_CALLS_SECONDS)
    await stopped
    end = max(end, loop.time() + _LAST_CALLS_SECONDS)
    while relay.busy and loop.time() < end:  # gRPC's last words are still on their way.
        await asyncio.sleep(0.01)
