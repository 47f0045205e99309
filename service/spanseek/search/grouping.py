"""The nearest hit of each group, by searches that leave out the groups already found."""

from collections.abc import Callable

from spanseek.model.fields import values_at
from spanseek.model.filters import And, Exists, Filter, Not, OneOf, Value, value_of
from spanseek.model.records import Record
from spanseek_client import Hit, QueryResult

_HITS_PER_GROUP = 4  # in the first search
_MOST_SPARE_HITS = 256


def grouped(
    search: Callable[[Filter | None, int], QueryResult],
    field: str,
    limit: int,
    test: Filter | None,
    most_hits: int,
) -> QueryResult:
    """`search` takes a filter and a limit, which is at most `most_hits`.

    An item with no value in the field is left out. One with a list of them is a hit only if no
    nearer hit has any.
    """
    taken, valueless = dict[Value, None](), list[Value]()
    results: list[QueryResult] = []
    hits, narrowed, per_group = list[Hit](), test, _HITS_PER_GROUP
    while True:
        wanted = limit - len(hits)
        size = min(wanted * per_group, wanted + _MOST_SPARE_HITS, most_hits)
        results.append(search(narrowed, size))
        for hit in results[-1].hits:
            values = values_at(Record(hit.id, 0, hit.label, hit.metadata), field)
            if not values:
                valueless.append(value_of(hit.id))
            elif taken.keys().isdisjoint(values):
                taken |= dict.fromkeys(values)
                hits.append(hit)
        if len(hits) >= limit or len(results[-1].hits) < size:
            break
        left_out = (OneOf(field, tuple(taken)), OneOf("id", tuple(valueless)))
        parts: tuple[Filter, ...] = (
            Exists(field),
            *(Not(part) for part in left_out if part.values),
        )
        narrowed, per_group = And((test, *parts) if test else parts), 2 * per_group
    # A later search may find what an earlier, approximate one missed.
    hits.sort(key=lambda hit: hit.distance or 0.0)
    compared, proven = sum(each.candidates for each in results), all(e.proven for e in results)
    changes = {"hits": hits[:limit], "candidates": compared, "proven": proven}
    return results[0].model_copy(update=changes)
