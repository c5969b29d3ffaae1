"""The server's certificates. New connections get those that the files last held."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator
from typing import Any

import grpc

from bmdr.errors import InvalidArgumentError
from bmdr.wire.certificates import Certificates
from bmdr_server.logs import log
from bmdr_server.metrics import Metrics
from bmdr_server.settings import Settings

_FLAGS = ("--tls-client-ca", "--tls-key", "--tls-cert")
_LABELS = {"cert": "cert", "ca": "client_ca"}


class ServerTls:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.reload_now = asyncio.Event()
        paths = settings.tls_client_ca, settings.tls_key, settings.tls_cert
        self._files = Certificates(paths, _FLAGS)
        self._fresh: Iterator[grpc.ServerCertificateConfiguration] = iter([])
        """What gRPC has yet to fetch."""
        self._failure: str | None = None
        self._faults: list[str] = []
        self._expiry, self._reload_ok = metrics.tls_gauges()
        self._reload_ok.set(1)

    def credentials(self) -> grpc.ServerCredentials:
        mutual = self._files.pems.ca is not None
        return grpc.dynamic_ssl_server_credentials(self._configuration(), self._fetch, mutual)

    async def watch(self, seconds: float) -> None:
        """Look at the files so often, if not 0, and on request."""
        self._announce()
        while True:
            self._report_faults()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds or 60):
                    await self.reload_now.wait()
            if seconds or self.reload_now.is_set():
                self.reload_now.clear()
                await asyncio.to_thread(self._reload)

    def _reload(self) -> None:
        try:
            if self._files.refresh():
                self._fresh = iter([self._configuration()])
                self._announce()
            self._failure = None
        except InvalidArgumentError as error:
            if str(error) != self._failure:
                log(logging.ERROR, "tls_reload_failed", error=str(error))
            self._failure = str(error)
        self._reload_ok.set(self._failure is None)

    def _announce(self) -> None:
        ends = {_LABELS[kind]: period.end for kind, period in self._files.validity.items()}
        for label, end in ends.items():
            self._expiry.labels(label).set(end.timestamp())
        log(logging.INFO, "tls_loaded", expires={k: end.isoformat() for k, end in ends.items()})

    def _report_faults(self) -> None:
        before, self._faults = self._faults, self._files.faults()
        for fault in self._faults:
            if fault not in before:
                log(logging.ERROR, "tls_invalid", error=f"{fault}, so new connections will fail")

    def _configuration(self) -> grpc.ServerCertificateConfiguration:
        authority, key, cert = self._files.pems
        assert key is not None and cert is not None
        return grpc.ssl_server_certificate_configuration([(key, cert)], authority)

    def _fetch(self) -> Any:
        """On gRPC's threads, before each handshake. None keeps the last."""
        return next(self._fresh, None)
