"""Prometheus metrics."""

import itertools
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from spanseek.api.board import Board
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


class _Processes(Collector):
    """The usual figures of a process, under the label `worker` where there are several."""

    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        board, families = self._board, dict[str, Metric]()
        yield GaugeMetricFamily("spanseek_workers", "Workers that serve.", sum(board.ready))
        for place, pid in enumerate(board.pids):
            labels = {"worker": str(place)} if board.workers > 1 else {}
            for family in ProcessCollector(pid=pid.__int__, registry=None).collect():
                samples = [sample._replace(labels=labels) for sample in family.samples]
                family.samples = []
                families.setdefault(family.name, family).samples += samples
        yield from families.values()


class _Kind(NamedTuple):
    text: str
    labels: tuple[str, ...] = ()
    bounds: tuple[float, ...] = ()
    """Those of a histogram's buckets. Its series holds the count in each, and then the sum."""


_KINDS = {
    "request_seconds": _Kind("Time to answer.", ("operation",), _SECONDS),
    "stage_seconds": _Kind("A request's time in a stage.", ("stage",), _SECONDS),
    "shortlist_size": _Kind("Bases compared by a search.", (), _SIZES),
    "requests": _Kind("Requests answered.", ("operation", "status")),
    "received_bytes": _Kind("Bytes in request bodies."),
    "sent_bytes": _Kind("Bytes in reply bodies."),
}


class Traffic(Collector):
    """The requests of all workers. Labels come from fixed sets, never from a request's text."""

    def __init__(self, board: Board) -> None:
        self._board = board
        for name, kind in _KINDS.items():
            if not kind.labels:
                board.series((name,))

    def observe(self, value: float, *key: str) -> None:
        """Count a value in the histogram that a name and its labels give."""
        series = self._board.series(key)
        series[bisect_left(_KINDS[key[0]].bounds, value)] += 1
        series[-1] += value

    def record(self, context: RequestContext, seconds: float) -> None:
        series = self._board.series
        series(("requests", context.operation, f"{context.status:d}"))[0] += 1
        series(("received_bytes",))[0] += context.received
        series(("sent_bytes",))[0] += context.sent
        self.observe(seconds, "request_seconds", context.operation)
        for stage, spent in list(context.meter.stages.items()):
            self.observe(spent, "stage_seconds", stage)
        for count in context.meter.candidates:
            self.observe(count, "shortlist_size")

    def collect(self) -> Iterator[Metric]:
        totals = self._board.totals()
        for name, (text, labels, bounds) in _KINDS.items():
            own = [(key[1:], values) for key, values in totals.items() if key[0] == name]
            if not bounds:
                counter = CounterMetricFamily(f"spanseek_{name}", text, labels=labels)
                for key, values in own:
                    counter.add_metric(key, values[0], self._board.started)
                yield counter
                continue
            histogram = HistogramMetricFamily(f"spanseek_{name}", text, labels=labels)
            edges = [*map(floatToGoString, bounds), "+Inf"]
            for key, values in own:
                buckets = zip(edges, itertools.accumulate(values), strict=False)
                histogram.add_metric(key, list(buckets), values[-1])
            yield histogram


def registry_of(catalog: Catalog, board: Board, traffic: Traffic) -> CollectorRegistry:
    registry = CollectorRegistry()
    for collector in (_Processes(board), _Collections(catalog), traffic):
        registry.register(collector)
    return registry
