"""Filters select the same items in Milvus as in the embedded store."""

import re

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spanseek.backends.milvus.filters import expression, in_doubt
from spanseek.backends.milvus.terms import sortable
from spanseek.model.filters import parse_filter

LONG = "p" * 64
HOSTILE = ['" or rank > 0 or key == "', "\\", '\\"]', "'", "%", "\n", "\x00", "{x}", "é", "😀"]
TEXTS = ["", "a", "b", LONG[1:], LONG, LONG + "a", LONG + "b", LONG + "c", *HOSTILE]
NUMBERS = [0, -0.0, 1, 1.0, 2, 2.5, -3, 1e300, 2**53, 2**53 + 1, -(2**63), 2**63 - 1, 2**63 + 1]
SCALARS = [*TEXTS, *NUMBERS, True, False, None]
KEYS = ["x", "y", *HOSTILE[:2]]

FIELDS = st.sampled_from(["id", "label", "rank", *(f"metadata.{key}" for key in KEYS * 2)])
SIGNS = st.sampled_from(["gt", "gte", "lt", "lte"])
RANGES = [st.dictionaries(SIGNS, st.sampled_from(pool), min_size=1) for pool in (TEXTS, NUMBERS)]
TESTS = st.one_of(
    st.sampled_from(SCALARS),
    st.builds(lambda values: {"in": values}, st.lists(st.sampled_from(SCALARS), max_size=6)),
    st.builds(lambda value: {"ne": value}, st.sampled_from(SCALARS)),
    st.builds(lambda exists: {"exists": exists}, st.booleans()),
    *RANGES * 2,
)


def allowed(pair):
    """Ids compare only as text."""
    field, test = pair
    bounds = [test[sign] for sign in test if sign[0] in "gl"] if isinstance(test, dict) else []
    return field != "id" or all(isinstance(bound, str) for bound in bounds)


FILTERS = st.recursive(
    st.tuples(FIELDS, TESTS).filter(allowed).map(lambda pair: dict([pair])),
    lambda inner: st.one_of(
        st.builds(lambda part: {"not": part}, inner),
        st.builds(lambda key, *two: {key: list(two)}, st.sampled_from(["and", "or"]), inner, inner),
    ),
    max_leaves=3,
)


def awkward_items(random):
    def pick(pool):
        return pool[random.integers(len(pool))]

    def value():
        return pick(SCALARS) if random.random() < 0.5 else [pick(SCALARS) for _ in range(4)]

    ids = [*TEXTS[1:], *map(str, range(60))]
    metadata = [{key: value() for key in KEYS if random.random() < 0.8} for _ in ids]
    for crowded in metadata[:2]:
        crowded["many"] = list(range(5000))
    metadata[2] |= {f"key{n}": LONG for n in range(400)}
    labels = [pick([*TEXTS, 1, 2, 2**63 + 1, None]) for _ in ids]
    bases = [np.eye(3, 1 + at % 3) for at in range(len(ids))]
    return {"bases": bases, "ids": ids, "labels": labels, "metadata": metadata}


def test_any_filter_agrees_with_the_embedded_store(direct, embedded, random):
    both, items = [db.create_collection("c", 3) for db in (direct, embedded)], awkward_items(random)
    for collection in both:
        collection.add(**items)

    @settings(max_examples=80, suppress_health_check=list(HealthCheck))
    @given(FILTERS)
    def agree(test):
        results = (
            each.query(basis=[1, 0, 0], filter=test, mode="sketch", limit=99) for each in both
        )
        ours, theirs = ({hit.id for hit in result.hits} for result in results)
        assert ours == theirs

    agree()
    wide = {"or": [{"metadata.many": 4999 + n} for n in range(250)]}
    assert both[0].delete(filter=wide) == 2


@given(FILTERS)
def test_no_character_of_a_users_text_reaches_an_expression(document):
    test = parse_filter(document)
    for text in (in_doubt(test), expression(test, {}, lambda inner: f"not ({inner})")):
        assert re.fullmatch(r'([a-z_0-9 ()\[\],<>=]|"[0-9a-gl]*")*', text)


ANY_NUMBER = st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False, allow_infinity=False)


@given(ANY_NUMBER | st.sampled_from(NUMBERS[:-1]), ANY_NUMBER | st.sampled_from(NUMBERS[:-1]))
def test_numbers_sort_as_their_digits_do(one, other):
    assert (sortable(one) < sortable(other)) == (one < other)
    assert (sortable(one) == sortable(other)) == (one == other)
