"""The plain HTTP port: metrics for Prometheus, and probes that work whether or not TLS is on."""

import asyncio
import socket
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any

from prometheus_client import CollectorRegistry, MetricsHandler

_PATIENCE_SECONDS = 4.0
"""For the event loop. A probe's own timeout may be shorter."""


class _Server(ThreadingHTTPServer):
    request_queue_size = 64

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # Without HTTPServer's look-up of the host's name.

    def handle_error(self, *_: object) -> None:
        """A client that has gone needs no line in the log."""


def serve_http(
    family: socket.AddressFamily, place: Any, metrics: CollectorRegistry, ready: Callable[[], bool]
) -> int:
    """On threads of its own. Gives the port."""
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

    server = type("Server", (_Server,), {"address_family": family})(place, Handler)
    threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
    return int(server.server_address[1])
