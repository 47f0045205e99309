"""Prometheus metrics."""

import functools
from collections.abc import Iterator
from contextlib import suppress

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from spanseek.api.visit import Visit
from spanseek.engine.backend import Catalog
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


class Metrics:
    """Labels come from fixed sets, never from a request's text."""

    def __init__(self, catalog: Catalog) -> None:
        registry = self.registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_Collections(catalog))

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, labels, "spanseek", registry=registry)

        def histogram(name: str, text: str, buckets: tuple[float, ...], *labels: str) -> Histogram:
            return Histogram(name, text, labels, "spanseek", registry=registry, buckets=buckets)

        requests = counter("requests", "Requests answered.", "operation", "status")
        seconds = histogram("request_seconds", "Time to answer.", _SECONDS, "operation")
        stages = histogram("stage_seconds", "A request's time in a stage.", _SECONDS, "stage")
        self._requests = functools.cache(requests.labels)
        self._seconds, self._stages = (
            functools.cache(seconds.labels),
            functools.cache(stages.labels),
        )
        self._candidates = histogram("shortlist_size", "Bases compared by a search.", _SIZES)
        self._received = counter("received_bytes", "Bytes in request bodies.")
        self._sent = counter("sent_bytes", "Bytes in reply bodies.")

    def record(self, visit: Visit, seconds: float) -> None:
        self._requests(visit.operation, int(visit.status)).inc()
        self._seconds(visit.operation).observe(seconds)
        for stage, spent in list(visit.meter.stages.items()):
            self._stages(stage).observe(spent)
        for count in visit.meter.candidates:
            self._candidates.observe(count)
        self._received.inc(visit.received)
        self._sent.inc(visit.sent)
