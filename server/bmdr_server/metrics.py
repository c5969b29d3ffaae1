"""Prometheus metrics. Every label value is the server's own text, never a client's."""

import threading
from collections import deque
from collections.abc import Callable
from functools import cache

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Metric,
    ProcessCollector,
    disable_created_metrics,
)

from bmdr.results import WARNING_KINDS, ModelInfo
from bmdr_server.tasks import Task

_SECONDS = [50e-6, 100e-6, 200e-6, 350e-6, 500e-6, 750e-6, 1e-3, 2e-3, 5e-3, 0.02, 0.1, 0.5, 2, 10]
_RECORDED_AT_ONCE = 8


class _BeforeScraping:
    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def collect(self) -> list[Metric]:
        self._action()
        return []


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        self._answered: deque[tuple[str, list[Task], float, float]] = deque()
        self._recording = threading.Lock()
        registry.register(_BeforeScraping(self.catch_up))
        ProcessCollector(registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"bmdr_{name}", text, labels, registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"bmdr_{name}", text, labels, registry=registry)

        def histogram(name: str, text: str, label: str, buckets: list[float]) -> Histogram:
            return Histogram(f"bmdr_{name}", text, [label], registry=registry, buckets=buckets)

        requests = counter(
            "requests", "Questions answered or refused", "method", "call", "detector", "code"
        )
        stages = histogram("latency_seconds", "Time in each stage of a request", "stage", _SECONDS)
        res = counter("resource_elements", "REs evaluated, times their groups", "detector")
        bmdr = histogram("user_bmdr", "BMDRs answered", "detector", [i / 10 for i in range(1, 11)])
        self._warnings = counter("input_warnings", "Answers that carried a warning", "kind")
        self.shed = counter("shed", "Requests refused because the server was full", "reason")
        self.dropped_lines = counter("log_lines_dropped", "Log lines that could not be written")
        self.reloads = counter("reloads", "Attempts to load a changed registry", "result")
        self.reload_ok = gauge("last_reload_successful", "0 while the registry cannot be loaded")
        self.in_flight = gauge(
            "in_flight", "Requests queued for a thread or running on one", "lane"
        )
        self.open_streams = gauge("open_streams", "Open Stream calls")
        self.ready = gauge("ready", "1 from the end of warm-up until SIGTERM")
        self._models = gauge(
            "model_version",
            "Loaded models and their versions",
            "model",
            "detector",
            "family",
            "active",
        )
        self._requests, self._stage = cache(requests.labels), cache(stages.labels)
        self._res, self._bmdr = cache(res.labels), cache(bmdr.labels)
        self._detectors: frozenset[str] = frozenset()
        for series, values in (
            (self._warnings, WARNING_KINDS),
            (self.shed, ("small", "large", "receiving", "streams", "memory", "deadline")),
            (self.reloads, ("success", "failure")),
        ):
            for value in values:
                series.labels(value)

    def set_models(self, models: list[ModelInfo]) -> None:
        self._detectors = frozenset(model.detector for model in models)
        self._models.clear()
        for model in models:
            labels = (model.id, model.detector, model.family, str(model.active).lower())
            self._models.labels(*labels).set(model.version)

    def count_call(self, method: str, call: str, code: str) -> None:
        """A call that ended without any question being read from it."""
        self._requests(method, call, "none", code).inc()

    def record(self, call: str, tasks: list[Task], waited: float, total: float) -> None:
        """One at a time, with cold caches, would take a third as long as answering."""
        for task in tasks:
            task.request = task.response = None
        self._answered.append((call, tasks, waited, total))
        if len(self._answered) >= _RECORDED_AT_ONCE or len(tasks) > 1:
            self.catch_up()

    def catch_up(self) -> None:
        with self._recording:
            while self._answered:
                self._record(*self._answered.popleft())

    def _record(self, call: str, tasks: list[Task], waited: float, total: float) -> None:
        self._stage("queue").observe(waited)
        self._stage("total").observe(total)
        for task in tasks:
            detector = task.detector if task.detector in self._detectors else "unknown"
            method = "unknown" if task.method is None else task.method.rpc
            self._requests(method, call, detector, task.code.name).inc()
            if task.seconds is None:
                continue
            for stage, seconds in zip(("decode", "compute", "encode"), task.seconds, strict=True):
                self._stage(stage).observe(seconds)
            self._res(detector).inc(task.res)
            for warning in task.warnings:
                self._warnings.labels(warning.partition(":")[0]).inc()
            for value in task.bmdrs:
                self._bmdr(detector).observe(value)
