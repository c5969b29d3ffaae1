"""Prometheus metrics. Every label value is the server's own text, never a client's."""

import threading
from collections import deque
from functools import cache

from grpc import StatusCode
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Metric,
    ProcessCollector,
    disable_created_metrics,
)

from bmdr.nr.mcs_tables import TABLES
from bmdr.request.channel import MAX_STREAMS
from bmdr.results import WARNING_KINDS, ModelInfo, ProfileInfo
from bmdr.wire.methods import METHODS
from bmdr_server.histograms import Histograms
from bmdr_server.outcomes import OutcomeCounts
from bmdr_server.tasks import Task

_STEPS = (1, 1.2, 1.45, 1.7, 2, 2.4, 2.9, 3.5, 4.2, 5, 6.1, 7.5, 8.7)
_SECONDS = [10e-6, 20e-6, 35e-6, 50e-6, 70e-6]
_SECONDS += [float(f"{step}e{power}") for power in range(-4, 0) for step in _STEPS]
_SECONDS += [1, 1.4, 2, 3, 5, 10]
_QUESTIONS = [method.rpc for method in METHODS.values()]
_CODES = "OK CANCELLED INVALID_ARGUMENT DEADLINE_EXCEEDED NOT_FOUND RESOURCE_EXHAUSTED"
_CODES += " UNIMPLEMENTED INTERNAL UNAVAILABLE"
_MOST_LAYERS = 8
_RECORDED_AT_ONCE = 8


class Metrics:
    """What an alert or a panel reads starts at 0, as Prometheus misses a series' first rise."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self._answered: deque[tuple[str, list[Task], float, float]] = deque()
        self._recording = threading.Lock()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self.outcomes = OutcomeCounts(self.registry)
        self._declare_requests()
        self._declare_answers()
        self._declare_state()

    def _declare_requests(self) -> None:
        labels = "method", "call", "detector", "code"
        requests = self._counter("requests", "Questions answered or refused", *labels)
        responses = self._counter("responses", "The same, with fewer labels", "method", "code")
        self._requests, self._responses = cache(requests.labels), cache(responses.labels)
        for method in (*_QUESTIONS, "Batch", "Stream", "ListModels", "ReportOutcomes", "unknown"):
            for code in _CODES.split():
                self._responses(method, code)
        latency = self._histograms("latency_seconds", "Time in each stage of a request", _SECONDS)
        self._totals = {
            method: latency.series(method=method, stage="total")
            for method in (*_QUESTIONS, "Batch")
        }
        self._queue, *self._stages = (
            latency.series(stage=stage) for stage in ("queue", "decode", "compute", "encode")
        )
        self.shed = self._counter("shed", "Requests refused because the server was full", "reason")
        for reason in ("small", "large", "receiving", "streams", "memory", "deadline"):
            self.shed.labels(reason)

    def _declare_answers(self) -> None:
        res = self._counter("resource_elements", "REs evaluated, times their groups", "detector")
        bmdr = self._histograms("user_bmdr", "BMDRs answered", [i / 10 for i in range(1, 11)])
        self._res, self._bmdr = cache(res.labels), cache(lambda name: bmdr.series(detector=name))
        self._detectors: frozenset[str] = frozenset()
        self._warnings = self._counter("input_warnings", "Answers that carried a warning", "kind")
        for kind in WARNING_KINDS:
            self._warnings.labels(kind)
        mcs = self._counter("chosen_mcs", "Users by the MCS chosen for them", "table", "mcs")
        self._mcs = {
            (table, index): mcs.labels(table, "none" if index is None else f"{index:02}")
            for table, entries in TABLES.items()
            for index in (None, *range(len(entries)))
        }
        ranks = self._counter("chosen_ranks", "Users of chosen groups by their layers", "rank")
        sizes = self._counter("chosen_groups", "Chosen groups by their size", "users")
        self._ranks, self._sizes = cache(ranks.labels), cache(sizes.labels)
        for count in range(MAX_STREAMS + 1):
            self._sizes(count)
            self._ranks(min(max(count, 1), _MOST_LAYERS))

    def _declare_state(self) -> None:
        gauge, counter = self._gauge, self._counter
        self.dropped_lines = counter("log_lines_dropped", "Log lines that could not be written")
        self.reloads = counter("reloads", "Attempts to load a changed registry", "result")
        for result in ("success", "failure"):
            self.reloads.labels(result)
        self.reload_ok = gauge("last_reload_successful", "0 while the registry cannot be loaded")
        self.reload_ok.set(1)  # A first load that fails ends the process.
        self.in_flight = gauge("in_flight", "Requests queued for a thread or on one", "lane")
        self.open_streams = gauge("open_streams", "Open Stream calls")
        self.ready = gauge("ready", "1 from the end of warm-up until SIGTERM")
        labels = "model", "detector", "family", "active"
        self._models = gauge("model_version", "Loaded models and their versions", *labels)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"bmdr_{name}", text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"bmdr_{name}", text, labels, registry=self.registry)

    def _histograms(self, name: str, text: str, edges: list[float]) -> Histograms:
        self.registry.register(histograms := Histograms(f"bmdr_{name}", text, edges))
        return histograms

    def tls_gauges(self) -> tuple[Gauge, Gauge]:
        return (
            self._gauge("tls_expiry_timestamp_seconds", "When those in use expire", "file"),
            self._gauge("tls_last_reload_successful", "0 while the TLS files cannot be used"),
        )

    def set_registry(self, models: list[ModelInfo], profiles: list[ProfileInfo]) -> None:
        self._detectors = frozenset(model.detector for model in models)
        self._models.clear()
        for model in models:
            labels = (model.id, model.detector, model.family, str(model.active).lower())
            self._models.labels(*labels).set(model.version)
            self._res(model.detector), self._bmdr(model.detector)
        self.outcomes.set_profiles(profile.name for profile in profiles)

    def count_call(self, method: str, call: str, code: str, detector: str = "none") -> None:
        self._requests(method, call, detector, code).inc()
        self._responses(method, code).inc()

    def gave_up(self, call: str, tasks: list[Task], seconds: float) -> None:
        """Work that got no answer must not make the latency look better."""
        with self._recording:
            self._took(call, tasks, seconds)

    def record(self, call: str, tasks: list[Task], waited: float, total: float, late: bool) -> None:
        """One at a time, with cold caches, would take a third as long as answering."""
        for task in tasks:
            task.request = task.response = None
            if late and task.code is StatusCode.OK:
                task.code = StatusCode.DEADLINE_EXCEEDED
        self._answered.append((call, tasks, waited, total))
        if len(self._answered) >= _RECORDED_AT_ONCE or len(tasks) > 1:
            self.collect()

    def collect(self) -> list[Metric]:
        """Count the answers that wait. The registry calls this before any other collector."""
        with self._recording:
            while self._answered:
                self._record(*self._answered.popleft())
        return []

    def _took(self, call: str, tasks: list[Task], seconds: float) -> None:
        method = "Batch" if call == "batch" else tasks[0].rpc if tasks else "unknown"
        if series := self._totals.get(method):
            series.observe(seconds)

    def _record(self, call: str, tasks: list[Task], waited: float, total: float) -> None:
        if any(task.seconds for task in tasks):
            self._queue.observe(waited)
            self._took(call, tasks, total)
        for task in tasks:
            detector = task.detector if task.detector in self._detectors else "unknown"
            self.count_call(task.rpc, call, task.code.name, detector)
            if task.seconds is None:
                continue
            for stage, seconds in zip(self._stages, task.seconds, strict=True):
                stage.observe(seconds)
            self._res(detector).inc(task.res)
            if task.code is StatusCode.OK:
                self._record_answer(task, detector)

    def _record_answer(self, task: Task, detector: str) -> None:
        for warning in task.warnings:
            self._warnings.labels(warning.partition(":")[0]).inc()
        for value in task.bmdrs:
            self._bmdr(detector).observe(value)
        for choice in task.mcs:
            if choice in self._mcs:  # A reserved index is the caller's choice.
                self._mcs[choice].inc()
        for ranks in task.ranks:
            self._sizes(len(ranks)).inc()
            for rank in ranks:
                self._ranks(rank).inc()
