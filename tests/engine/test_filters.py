"""Filters, through every kind of client."""

import numpy as np
import pytest

from spanseek_client import InvalidRequestError
from tests import oracle

ODD_KEY = "a\"b'$[0] %"
ITEMS = {
    "a": ("cup", {"year": 2019, "tags": ["red", "old"], "shot": {"iso": 100}}),
    "b": ("cup", {"year": 2021.5, "tags": [], "ok": True, ODD_KEY: "' OR 1=1 --"}),
    "c": (1, {"year": "2020", "ok": 1, "sizes": [1, 9], "hash": 2**63 + 1}),
    "d": ("1", {"year": None, "parts": [{"name": "lid"}], "hash": 2**63 + 2}),
    "e": (None, {}),
}
CASES = [
    ({"label": "cup"}, "ab"),
    ({"label": 1}, "c"),
    ({"label": {"eq": "1"}}, "d"),
    ({"label": {"ne": "cup"}}, "cde"),
    ({"label": {"in": [1, "1", "none"]}}, "cd"),
    ({"label": {"in": []}}, ""),
    ({"label": {"nin": ["cup", None]}}, "cd"),
    ({"label": None}, "e"),
    ({"label": {"exists": True}}, "abcd"),
    ({"metadata.year": 2019.0}, "a"),
    ({"metadata.year": {"gte": 2019}}, "ab"),
    ({"metadata.year": {"gt": 2019, "lte": 2021.5}}, "b"),
    ({"metadata.year": {"lt": "3"}}, "c"),
    ({"metadata.year": {"exists": False}}, "de"),
    ({"metadata.ok": True}, "b"),
    ({"metadata.ok": 1}, "c"),
    ({"metadata.tags": "red"}, "a"),
    ({"metadata.tags": {"exists": True}}, "ab"),
    ({"metadata.sizes": {"gt": 2, "lt": 8}}, ""),
    ({"metadata.shot.iso": {"lt": 2**70}}, "a"),
    ({"metadata.hash": 2**63 + 1}, "c"),
    ({"metadata.hash": {"gt": 5}}, "cd"),
    ({"metadata.parts.name": "lid"}, "d"),
    ({f"metadata.{ODD_KEY}": "' OR 1=1 --"}, "b"),
    ({"label": "cup", "metadata.year": {"gte": 2020}}, "b"),
    ({"or": [{"label": 1}, {"and": [{"label": "cup"}, {"not": {"metadata.ok": True}}]}]}, "ac"),
    ({"id": {"gt": "c"}}, "de"),
    ({"rank": {"gte": 2}}, "e"),
    ({}, "abcde"),
]


def test_each_filter_selects_its_items(create):
    collection = create(3)
    labels, metadata = zip(*ITEMS.values(), strict=True)
    bases = [[1, 0, 0]] * 4 + [np.eye(3, 2)]
    collection.add(bases=bases, ids=list(ITEMS), labels=labels, metadata=metadata)
    for test, expected in CASES:
        hits = collection.query(basis=[1, 0, 0], filter=test).hits
        assert "".join(hit.id for hit in hits) == expected, test


@pytest.mark.parametrize("mode", ["rerank", "sketch", "exact"])
def test_a_filter_far_from_the_query_still_fills_the_limit(create, random, mode):
    collection, centre = create(16), oracle.random_basis(random, 16, 2)
    far = oracle.clustered(random, 120, 16, 2)
    collection.add(bases=[oracle.near(random, centre, 0.1) for _ in range(900)])
    collection.add(bases=far, ids=range(120), metadata=[{"n": n} for n in range(120)])
    for matches in (3, 120):
        result = collection.query(basis=centre, mode=mode, filter={"metadata.n": {"lt": matches}})
        best = np.argsort(oracle.distance(centre, far[:matches]))[:10]
        assert len(result.hits) == len(best)
        assert mode == "sketch" or [int(hit.id) for hit in result.hits] == best.tolist()


def test_a_bad_filter_is_named(create):
    collection = create(3)
    for test, cause in [
        ({"lable": "cup"}, "did you mean 'label'"),
        ({"label": {"like": "c%"}}, "unknown operator 'like'"),
        ({"label": ["cup"]}, '"in"'),
        ({"label": {"in": "cup"}}, r"filter\.label\.in: expected a list"),
        ({"metadata.x": {"gt": True}}, "number or a string"),
        ({"metadata.x": {"gt": 1, "lt": "z"}}, "all numbers or all strings"),
        ({"metadata.x": float("nan")}, "finite"),
        ({"id": {"lt": 3}}, "ids compare as text"),
        ({"or": []}, "list of filters"),
        ({"and": [{}]}, r"filter\.and\[0\]"),
    ]:
        with pytest.raises(InvalidRequestError, match=cause):
            collection.query(basis=[1, 0, 0], filter=test)
