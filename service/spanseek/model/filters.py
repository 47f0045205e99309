"""The filter language, parsed to a small tree that any backend can evaluate."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from spanseek_client import InvalidRequestError
from spanseek_client.protocol.wording import quoted, unknown


class Kind(enum.IntEnum):
    """Values of different kinds never match: 1, "1" and true are three things."""

    BOOLEAN = 0
    NUMBER = 1
    TEXT = 2
    HUGE = 5
    """An integer beyond 64 signed bits, as its digits. Ranges compare it as a float."""


class Value(NamedTuple):
    kind: Kind
    content: str | int | float


@dataclass(frozen=True)
class OneOf:
    field: str
    values: tuple[Value, ...]


@dataclass(frozen=True)
class Range:
    field: str
    kind: Kind
    bounds: tuple[tuple[str, str | int | float], ...]
    """Pairs of a comparison, such as ">=", and its right-hand side."""


@dataclass(frozen=True)
class Exists:
    field: str


@dataclass(frozen=True)
class Not:
    inner: "Filter"


@dataclass(frozen=True)
class And:
    parts: tuple["Filter", ...]


@dataclass(frozen=True)
class Or:
    parts: tuple["Filter", ...]


Filter = OneOf | Range | Exists | Not | And | Or

LABELLED = Exists("label")

_COMPARISONS = {"gt": ">", "gte": ">=", "lt": "<", "lte": "<="}
_OPERATORS = ("eq", "ne", "in", "nin", *_COMPARISONS, "exists")
_KEYS = ("label", "id", "rank", "metadata.<key>", "and", "or", "not")


def value_of(scalar: str | int | float) -> Value:
    """A JSON scalar as filters compare it."""
    if isinstance(scalar, str):
        return Value(Kind.TEXT, scalar)
    if isinstance(scalar, bool):
        return Value(Kind.BOOLEAN, int(scalar))
    if isinstance(scalar, int) and not -(2**63) <= scalar < 2**63:
        return Value(Kind.HUGE, str(scalar))
    return Value(Kind.NUMBER, scalar)


def _refuse(place: str, message: str) -> InvalidRequestError:
    return InvalidRequestError(f"{place}: {message}", code="invalid_filter")


def _all_of(parts: list[Filter]) -> Filter:
    return parts[0] if len(parts) == 1 else And(tuple(parts))


def _operand(field: str, operand: Any, place: str) -> Value:
    if not isinstance(operand, str | int | float):
        hint = '; for one of several values, use {"in": [...]}' if isinstance(operand, list) else ""
        raise _refuse(place, f"expected a string, number or boolean, got {quoted(operand)}{hint}")
    return value_of(str(operand) if field == "id" and type(operand) is int else operand)


def _one_of(field: str, operands: list[Any], place: str) -> Filter:
    values = tuple(_operand(field, operand, place) for operand in operands if operand is not None)
    if len(values) == len(operands):
        return OneOf(field, values)
    return Or((OneOf(field, values), Not(Exists(field))))  # null stands for a missing value


def _condition(field: str, test: Any, place: str) -> Filter:
    if not isinstance(test, dict):
        return _one_of(field, [test], place)
    if not test:
        raise _refuse(place, f"expected a value, or at least one of: {', '.join(_OPERATORS)}")
    parts: list[Filter] = []
    bounds: dict[str, Value] = {}
    for operator, operand in test.items():
        if operator not in _OPERATORS:
            raise _refuse(place, unknown("operator", operator, _OPERATORS))
        inner = f"{place}.{operator}"
        if operator in _COMPARISONS:
            if isinstance(operand, bool) or not isinstance(operand, str | int | float):
                raise _refuse(inner, f"expected a number or a string, got {quoted(operand)}")
            if field == "id" and not isinstance(operand, str):
                raise _refuse(inner, f"ids compare as text, so expected a string, got {operand}")
            bound = value_of(operand)
            huge = bound.kind == Kind.HUGE
            bounds[_COMPARISONS[operator]] = value_of(float(operand)) if huge else bound
        elif operator == "exists":
            if not isinstance(operand, bool):
                raise _refuse(inner, f"expected true or false, got {quoted(operand)}")
            parts.append(Exists(field) if operand else Not(Exists(field)))
        else:
            if operator in ("in", "nin") and not isinstance(operand, list):
                raise _refuse(inner, f"expected a list, got {quoted(operand)}")
            match = _one_of(field, [operand] if operator in ("eq", "ne") else operand, inner)
            parts.append(match if operator in ("eq", "in") else Not(match))
    if bounds:
        kind, *others = {value.kind for value in bounds.values()}
        if others:
            raise _refuse(place, "the bounds of a range must be all numbers or all strings")
        limits = tuple((comparison, value.content) for comparison, value in bounds.items())
        parts.append(Range(field, kind, limits))
    return _all_of(parts)


def parse_filter(document: Any, place: str = "filter") -> Filter:
    """Parse a non-empty filter, or raise an error that names the part at fault."""
    if not isinstance(document, Mapping) or not document:
        raise _refuse(place, f"expected an object with a condition, got {quoted(document)}")
    parts: list[Filter] = []
    for key, test in document.items():
        inner = f"{place}.{key[:80]}"
        if key in ("and", "or"):
            if not isinstance(test, list) or not test:
                raise _refuse(inner, f"expected a list of filters, got {quoted(test)}")
            branches = tuple(parse_filter(part, f"{inner}[{at}]") for at, part in enumerate(test))
            parts.append(And(branches) if key == "and" else Or(branches))
        elif key == "not":
            parts.append(Not(parse_filter(test, inner)))
        elif key in ("label", "id", "rank") or key.startswith("metadata."):
            parts.append(_condition(key, test, inner))
        else:
            raise _refuse(place, unknown("field", key, _KEYS))
    return _all_of(parts)


def with_ranks_doubled(test: Filter) -> Filter:
    """The same test, for complex subspaces that are stored in their real form."""
    match test:
        case And(parts) | Or(parts):
            return type(test)(tuple(map(with_ranks_doubled, parts)))
        case Not(inner):
            return Not(with_ranks_doubled(inner))
        case OneOf("rank", values):
            numbers = (content for kind, content in values if kind == Kind.NUMBER)
            return OneOf("rank", tuple(value_of(2 * number) for number in numbers))
        case Range("rank", Kind.NUMBER, bounds):
            doubled = ((sign, 2 * max(-1.0, min(float(bound), 1e15))) for sign, bound in bounds)
            return Range("rank", Kind.NUMBER, tuple(doubled))
    return test
