"""Histograms with fine buckets. Those of prometheus_client search theirs in order, under locks."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate

from prometheus_client import Metric
from prometheus_client.utils import floatToGoString


class Series:
    def __init__(self, edges: Sequence[float]) -> None:
        self._edges, self.counts, self.total = edges, [0] * (len(edges) + 1), 0.0

    def observe(self, value: float) -> None:
        self.counts[bisect_left(self._edges, value)] += 1
        self.total += value


class Histograms:
    """One metric's series. Only one thread at a time may observe."""

    def __init__(self, name: str, text: str, edges: Sequence[float]) -> None:
        self._name, self._text, self._edges = name, text, edges
        self._bounds = [*map(floatToGoString, edges), "+Inf"]
        self._series: dict[tuple[tuple[str, str], ...], Series] = {}

    def series(self, **labels: str) -> Series:
        return self._series.setdefault(tuple(labels.items()), Series(self._edges))

    def collect(self) -> list[Metric]:
        metric, name = Metric(self._name, self._text, "histogram"), self._name
        for key, series in list(self._series.items()):
            labels, counts = dict(key), list(accumulate(series.counts))
            for bound, count in zip(self._bounds, counts, strict=True):
                metric.add_sample(f"{name}_bucket", labels | {"le": bound}, count)
            metric.add_sample(f"{name}_count", labels, counts[-1])
            metric.add_sample(f"{name}_sum", labels, series.total)
        return [metric]
