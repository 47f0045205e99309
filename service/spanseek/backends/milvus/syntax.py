"""Milvus expressions. Users' text reaches them only as hexadecimal digits."""

from collections.abc import Iterable, Sequence

NEVER, ALWAYS = "rank < 0", "rank > 0"
"""Tests of the items table. Milvus has no constant ones."""


def key_of(text: str) -> str:
    """Text as hexadecimal digits, which sort as its UTF-8 does."""
    return text.encode().hex()


def _joined(operator: str, tests: Sequence[str]) -> str:
    if len(tests) == 1:
        return tests[0]
    half = len(tests) // 2  # a chain would pass protobuf's limit of 100 on nesting
    return f"({_joined(operator, tests[:half])}) {operator} ({_joined(operator, tests[half:])})"


def all_of(*tests: str) -> str:
    tests = tuple(test for test in tests if test != ALWAYS)
    return _joined("and", tests) if tests else ALWAYS


def any_of(*tests: str) -> str:
    tests = tuple(test for test in tests if test != NEVER)
    return _joined("or", tests) if tests else NEVER


def among(field: str, values: Iterable[str | int], *, negated: bool = False) -> str:
    """A test that a field has one of some values: integers, or keys of our own making."""
    if listed := ",".join(f'"{each}"' if isinstance(each, str) else str(each) for each in values):
        return f"{field} {'not in' if negated else 'in'} [{listed}]"
    return ALWAYS if negated else NEVER
