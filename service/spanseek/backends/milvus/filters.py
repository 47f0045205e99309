"""Filters as Milvus expressions.

Terms and extremes decide a condition for nearly every item. They leave in doubt an item that is
crowded, one with a list that spans a whole range, and one whose text shares a long prefix with a
bound. Those items' records are read, and the ones that pass are listed in the expression.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from spanseek.backends.milvus.syntax import ALWAYS, NEVER, all_of, among, any_of, key_of
from spanseek.backends.milvus.terms import CROWDED, PREFIX, extreme_keys, kind_term, sortable, term
from spanseek.model.fields import FieldRow, path_of
from spanseek.model.filters import And, Exists, Filter, Kind, Not, OneOf, Or, Range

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


def _has_extremes(test: Range) -> str:
    """A comparison with a missing key may be null, which a `not` would leave null."""
    return _has(kind_term(path_of(test.field), test.kind))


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
    return all_of(_has_extremes(test), any_of(*inside))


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
            cut = [bound for _, bound in bounds if len(bound) == PREFIX]
            cases = [f'{end} == "{bound}"' for end in ends for bound in cut]
            if below and above:
                cases.append(all_of(any_of(*below), any_of(*above)))
            if cases:
                doubts.add(all_of(_has_extremes(condition), any_of(*cases)))
    return any_of(*sorted(doubts))


def passed_by(test: Filter, values: list[FieldRow]) -> Iterator[Condition]:
    """Those of a filter's conditions on the label and metadata that an item's values meet."""
    by_path = defaultdict(set)
    for path, kind, content, _ in values:
        by_path[path].add((kind, content))
    for condition in set(_conditions(test)):
        own = by_path[path_of(condition.field)]
        if isinstance(condition, Range):
            same = (content for kind, content in own if kind == condition.kind)
            bounds = condition.bounds
            if any(all(_COMPARE[sign](each, bound) for sign, bound in bounds) for each in same):
                yield condition
        elif own and (isinstance(condition, Exists) or not own.isdisjoint(condition.values)):
            yield condition


def expression(
    test: Filter, passing: Mapping[Condition, list[str]], negate: Callable[[str], str]
) -> str:
    """A filter's expression, given the versions in doubt that meet each condition."""
    if isinstance(test, And | Or):
        parts = (expression(part, passing, negate) for part in test.parts)
        return all_of(*parts) if isinstance(test, And) else any_of(*parts)
    if isinstance(test, Not):
        return negate(expression(test.inner, passing, negate))
    if test.field in _COLUMNS:
        return _on_column(test)
    return any_of(_surely(test), among("version", passing.get(test, ())))
