"""Holds the engine, and replaces it when the registry changes."""

import asyncio
import contextlib
import logging
import os
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from bmdr.engine import Engine
from bmdr.errors import BmdrError
from bmdr.first_start import warm_up_apart
from bmdr_server.logs import log
from bmdr_server.metrics import Metrics
from bmdr_server.settings import Settings


class Models:
    """A request takes ``engine`` once, which keeps that version alive until it ends."""

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.engine: Engine | None = None
        self.reload_now = asyncio.Event()
        self._folder, self._fuse, self._metrics = settings.models, settings.fuse, metrics
        self._seen: object = None
        self._loader = ThreadPoolExecutor(1, "models")
        self._loading: Future[None] | None = None

    @property
    def is_loading(self) -> bool:
        return self._loading is not None and not self._loading.done()

    async def load(self) -> None:
        await self._on_thread(self._load)

    def _on_thread(self, work: Callable[[], None]) -> Awaitable[None]:
        self._loading = self._loader.submit(work)
        return asyncio.wrap_future(self._loading)

    def _load(self) -> None:
        """Verify the checksums, run every network, and only then swap."""
        self._seen = self._fingerprint()
        engine = Engine(self._folder, self._fuse)
        warm_up_apart(engine)
        self._metrics.set_registry(engine.list_models(), engine.list_profiles())
        self._metrics.reload_ok.set(1)
        self.engine = engine
        log(
            logging.INFO,
            "models_loaded",
            models=[m.id for m in engine.list_models() if m.active],
            profiles=[profile.name for profile in engine.list_profiles()],
        )

    async def watch(self, seconds: float) -> None:
        """Reload on request, or once a file has changed. A copy that finishes is such a change."""
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds if seconds and self._folder else None):
                    await self.reload_now.wait()
            forced = self.reload_now.is_set()
            self.reload_now.clear()
            await self._on_thread(partial(self._reload, forced))

    def _reload(self, forced: bool) -> None:
        if not forced and self._fingerprint() == self._seen:
            return
        try:
            self._load()
        except Exception as error:
            unexpected = None if isinstance(error, BmdrError) else error
            log(logging.ERROR, "reload_failed", unexpected, error=str(error))
            self._metrics.reload_ok.set(0)
            self._metrics.reloads.labels("failure").inc()
        else:
            self._metrics.reloads.labels("success").inc()

    def _fingerprint(self) -> dict[Path, tuple[int, int, int]]:
        found = {}
        for folder, _, names in os.walk(self._folder) if self._folder else ():
            for name in names:
                if name.endswith((".json", ".onnx", ".toml")):
                    with contextlib.suppress(OSError):
                        state = (path := Path(folder, name)).stat()
                        found[path] = (state.st_ino, state.st_size, state.st_ctime_ns)
        return found
