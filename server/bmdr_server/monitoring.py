"""The plain HTTP port: metrics for Prometheus, and probes that work whether or not TLS is on."""

import asyncio
import socket
import threading
from collections.abc import Callable
from http import HTTPStatus
from socketserver import ThreadingTCPServer

from prometheus_client import CollectorRegistry, MetricsHandler

_PATIENCE_SECONDS = 4.0
"""For the event loop. A probe's own timeout may be shorter."""


def serve_http(
    listener: socket.socket, metrics: CollectorRegistry, ready: Callable[[], bool]
) -> None:
    """On threads of its own."""
    loop = asyncio.get_running_loop()

    def is_alive() -> bool:
        """Every call passes through the event loop, so a probe does too."""
        heard = threading.Event()
        loop.call_soon_threadsafe(heard.set)
        return heard.wait(_PATIENCE_SECONDS)

    def is_ready() -> bool:
        return ready() and is_alive()

    probes = {"/livez": is_alive, "/readyz": is_ready}

    class Handler(MetricsHandler):
        registry, timeout = metrics, 30

        def do_GET(self) -> None:
            if (probe := probes.get(self.path.partition("?")[0])) is None:
                return super().do_GET()
            passed = probe()
            self.send_response(HTTPStatus.OK if passed else HTTPStatus.SERVICE_UNAVAILABLE)
            self.send_header("Content-Type", "text/plain")
            self.end_headers()
            self.wfile.write(b"SERVING\n" if passed else b"NOT_SERVING\n")

    class Server(ThreadingTCPServer):
        daemon_threads = True

        def handle_error(self, *_: object) -> None:
            """A client that has gone needs no line in the log."""

    server = Server(listener.getsockname(), Handler, bind_and_activate=False)
    server.socket.close()
    server.socket = listener
    threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
