"""How many items have each value of a field."""

from collections import Counter

from spanseek.model.backend import Reader
from spanseek.model.fields import values_at
from spanseek.model.filters import Kind, Value, value_of
from spanseek.model.meter import Meter
from spanseek.model.search import Selection
from spanseek.search.searcher import RECORDS_AT_ONCE
from spanseek_client.protocol.analysis import Facet, FacetCounts, Facets

_PER_RECORD = 150_000


def _plain(value: Value) -> bool | int | float | str:
    if value.kind == Kind.BOOLEAN:
        return bool(value.content)
    return int(value.content) if value.kind == Kind.HUGE else value.content


def _count(reader: Reader, selection: Selection, field: str, meter: Meter) -> Counter[Value | None]:
    """None counts the items with no value."""
    counts, total, done = Counter[Value | None](), sum(selection.counts.values()), 0
    meter.charge(_PER_RECORD * total)
    for rank in selection.counts:
        rows = selection.rows(rank)
        for start in range(0, len(rows), RECORDS_AT_ONCE):
            meter.report(done, total)
            records = reader.records(rows[start : start + RECORDS_AT_ONCE])
            meter.charge_records(records, in_reply=False)
            for record in records:
                counts.update(values_at(record, field) or (None,))
            done += len(records)
    return counts


def facets_of(
    reader: Reader, selection: Selection, request: Facets, doubling: int, meter: Meter
) -> FacetCounts:
    if request.field == "rank":
        counts = {value_of(rank // doubling): count for rank, count in selection.counts.items()}
        missing = 0
    else:
        found = _count(reader, selection, request.field, meter)
        counts = {value: count for value, count in found.items() if value is not None}
        missing = found[None]
    wanted = min(request.limit or len(counts), len(counts))
    meter.check(
        "max_limit", wanted, f"with no lower limit, the number of values of {request.field}"
    )
    commonest = sorted(counts, key=lambda value: (-counts[value], value))[:wanted]
    values = [Facet(value=_plain(value), count=counts[value]) for value in commonest]
    return FacetCounts(values=values, distinct=len(counts), missing=missing)
