"""Filters as Milvus expressions.

Terms and extremes decide a condition for nearly every item. They leave in doubt an item that is
crowded, one with a list that spans a whole range, and one whose text shares a long prefix with a
bound. Those items' records are read, and the ones that pass are listed in the expression.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping

from spanseek.milvus.syntax import ALWAYS, NEVER, all_of, among, any_of, key_of
from spanseek.milvus.terms import CROWDED, PREFIX, extreme_keys, kind_term, sortable, term
from spanseek.store.fields import FieldRow, path_of
from spanseek.store.filters import And, Exists, Filter, Kind, Not, OneOf, Or, Range

Condition = OneOf | Range | Exists

_COLUMNS = ("id", "rank")
_COMPARE = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_ROUND = {">": math.floor, ">=": math.ceil, "<": math.ceil, "<=": math.floor}
_ABOVE_ANY_RANK = 2**40


def _conditions(test: Filter) -> Iterator[Condition]:
    if isinstance(test, And | Or):
        for part in test.parts:
            yield from _conditions(part)
    elif isinstance(test, Not):
        yield from _conditions(test.inner)
    elif test.field not in _COLUMNS:
        yield test


def _has(*terms: int) -> str:
    return f"array_contains_any(terms, [{','.join(map(str, terms))}])" if terms else NEVER


def _extremes(test: Range) -> tuple[list[str], list[tuple[str, str]]]:
    """The least and the greatest value of a range's field, and its bounds as they compare."""
    ends = [f'extremes["{key}"]' for key in extreme_keys(path_of(test.field), test.kind)]
    return ends, [(comparison, sortable(bound)[:PREFIX]) for comparison, bound in test.bounds]


def _on_column(test: Condition) -> str:
    match test:
        case Exists():
            return ALWAYS
        case OneOf("id", values):
            texts = (str(content) for kind, content in values if kind == Kind.TEXT)
            return among("key", map(key_of, texts))
        case OneOf(_, values):
            numbers = (float(content) for kind, content in values if kind == Kind.NUMBER)
            return among(
                "rank", (int(n) for n in numbers if 0 < n < _ABOVE_ANY_RANK and n % 1 == 0)
            )
        case Range("id", _, bounds):
            return all_of(*(f'key {sign} "{key_of(str(bound))}"' for sign, bound in bounds))
        case Range(_, Kind.NUMBER, bounds):
            clipped = ((sign, min(max(float(bound), 0), _ABOVE_ANY_RANK)) for sign, bound in bounds)
            return all_of(*(f"rank {sign} {_ROUND[sign](bound)}" for sign, bound in clipped))
    return NEVER


def _surely(test: Condition) -> str:
    path = path_of(test.field)
    if isinstance(test, Exists):
        return _has(term(path))
    if isinstance(test, OneOf):
        return _has(*(term(path, int(kind), content) for kind, content in test.values))
    ends, bounds = _extremes(test)
    bounds = [(sign[0] if len(bound) == PREFIX else sign, bound) for sign, bound in bounds]
    inside = (all_of(*(f'{end} {sign} "{bound}"' for sign, bound in bounds)) for end in ends)
    # A comparison with a missing key may be null, which a `not` would leave null.
    return all_of(_has(kind_term(path, test.kind)), any_of(*inside))


def in_doubt(test: Filter) -> str:
    """The items whose records must be read to apply a filter."""
    doubts = set()
    for condition in _conditions(test):
        if condition.field != "label":
            doubts.add(_has(CROWDED))
        if isinstance(condition, Range):
            ends, bounds = _extremes(condition)
            below = [f'{ends[0]} <= "{bound}"' for sign, bound in bounds if ">" in sign]
            above = [f'{ends[1]} >= "{bound}"' for sign, bound in bounds if "<" in sign]
            if below and above:
                doubts.add(all_of(any_of(*below), any_of(*above)))
            cut = [bound for _, bound in bounds if len(bound) == PREFIX]
            doubts.update(f'{end} == "{bound}"' for end in ends for bound in cut)
    return any_of(*sorted(doubts))


def _passing(test: Condition, items: Mapping[str, list[FieldRow]]) -> Iterator[str]:
    path, wanted = path_of(test.field), set(test.values if isinstance(test, OneOf) else ())

    def passes(kind: int, content: str | int | float) -> bool:
        if isinstance(test, Range):
            results = (_COMPARE[sign](content, bound) for sign, bound in test.bounds)
            return kind == test.kind and all(results)
        return isinstance(test, Exists) or (kind, content) in wanted

    for version, rows in items.items():
        if any(own == path and passes(kind, content) for own, kind, content, _ in rows):
            yield version


def expression(
    test: Filter, doubtful: Mapping[str, list[FieldRow]], negate: Callable[[str], str]
) -> str:
    """A filter's expression, given the values of each version that `in_doubt` selects."""
    if isinstance(test, And | Or):
        parts = (expression(part, doubtful, negate) for part in test.parts)
        return all_of(*parts) if isinstance(test, And) else any_of(*parts)
    if isinstance(test, Not):
        return negate(expression(test.inner, doubtful, negate))
    if test.field in _COLUMNS:
        return _on_column(test)
    return any_of(_surely(test), among("version", _passing(test, doubtful)))
