"""Prometheus metrics."""

import functools
import itertools
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress

from prometheus_client import CollectorRegistry, Counter, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from spanseek.api.context import RequestContext
from spanseek.model.backend import Catalog
from spanseek_client import SpanseekError

_SECONDS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)
_SIZES = (0, 40, 80, 160, 320, 1000, 10_000, 100_000, 1_000_000)


class _Collections(Collector):
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    def collect(self) -> Iterator[Metric]:
        items, disk, usable = (
            GaugeMetricFamily(f"spanseek_{name}", text, labels=["collection"])
            for name, text in (
                ("items", "Items stored."),
                ("disk_bytes", "Bytes in the collection's files."),
                ("collection_up", "0 if the collection cannot be opened."),
            )
        )
        names = []
        with suppress(SpanseekError):
            names = self._catalog.names()
        for name in names:
            try:
                if backend := self._catalog.get(name):
                    items.add_metric([name], backend.count())
                    if (size := backend.disk_bytes()) is not None:
                        disk.add_metric([name], size)
                    usable.add_metric([name], 1)
            except SpanseekError:
                usable.add_metric([name], 0)
        yield from (items, disk, usable)


class _Histogram(Collector):
    """Only the event loop observes, so this needs none of the locks that slow the library's own."""

    def __init__(self, name: str, text: str, bounds: tuple[float, ...], *labels: str) -> None:
        self._name, self._text, self._labels = f"spanseek_{name}", text, labels
        self._bounds = (*bounds, float("inf"))
        self._series: dict[tuple[str, ...], list[float]] = {}
        """For each set of labels, the count in each bucket and then the sum."""
        if not labels:
            self._start(())

    def _start(self, labels: tuple[str, ...]) -> list[float]:
        return self._series.setdefault(labels, [0.0] * (len(self._bounds) + 1))

    def observe(self, value: float, *labels: str) -> None:
        series = self._series.get(labels) or self._start(labels)
        series[bisect_left(self._bounds, value)] += 1
        series[-1] += value

    def collect(self) -> Iterator[Metric]:
        family = HistogramMetricFamily(self._name, self._text, labels=self._labels)
        for labels, (*counts, total) in self._series.copy().items():
            buckets = zip(
                map(floatToGoString, self._bounds), itertools.accumulate(counts), strict=True
            )
            family.add_metric(labels, list(buckets), total)
        yield family


class Metrics:
    """Labels come from fixed sets, never from a request's text."""

    def __init__(self, catalog: Catalog) -> None:
        registry = self.registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_Collections(catalog))

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, labels, "spanseek", registry=registry)

        self._seconds = _Histogram("request_seconds", "Time to answer.", _SECONDS, "operation")
        self._stages = _Histogram(
            "stage_seconds", "A request's time in a stage.", _SECONDS, "stage"
        )
        self._candidates = _Histogram("shortlist_size", "Bases compared by a search.", _SIZES)
        for histogram in (self._seconds, self._stages, self._candidates):
            registry.register(histogram)
        requests = counter("requests", "Requests answered.", "operation", "status")
        self._requests = functools.cache(requests.labels)
        self._received = counter("received_bytes", "Bytes in request bodies.")
        self._sent = counter("sent_bytes", "Bytes in reply bodies.")

    def record(self, context: RequestContext, seconds: float) -> None:
        self._requests(context.operation, int(context.status)).inc()
        self._seconds.observe(seconds, context.operation)
        for stage, spent in list(context.meter.stages.items()):
            self._stages.observe(spent, stage)
        for count in context.meter.candidates:
            self._candidates.observe(count)
        self._received.inc(context.received)
        self._sent.inc(context.sent)
