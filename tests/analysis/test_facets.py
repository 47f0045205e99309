"""Counting, listing and grouping by a field."""

import numpy as np
import pytest

from spanseek_client import InvalidRequestError
from tests import oracle

METADATA = [
    {"tags": ["a", "b", "a"], "at": {"year": 2020}},
    {"tags": "a", "at.year": 2020.0},
    {"tags": [], "at": {"year": "2020"}},
    {"tags": None, "at": [{"year": 2**70}, {"year": False}]},
]


def test_facets_count_what_filters_find(create):
    collection = create(3)
    bases = [np.eye(3, rank) for rank in (1, 2, 2, 2)]
    collection.add(bases=bases, labels=["x", 1, "x", None], metadata=METADATA)
    for field, expected in (
        ("label", {"x": 2, 1: 1}),
        ("rank", {2: 3, 1: 1}),
        ("metadata.tags", {"a": 2, "b": 1}),
        ("metadata.at.year", {2020: 2, False: 1, "2020": 1, 2**70: 1}),
        ("metadata.none", {}),
    ):
        assert list(collection.facets(field).items()) == list(expected.items())
        assert {value: collection.count(filter={field: value}) for value in expected} == expected
    assert collection.facets("metadata.tags", filter={"rank": 2}) == {"a": 1}
    assert collection.facets("label", limit=1) == {"x": 2}
    with pytest.raises(InvalidRequestError, match=r"write 'metadata\.tags'"):
        collection.facets("tags")


def test_a_filtered_listing_pages_through_all_that_pass(create, random):
    collection, labels = create(3), random.integers(9, size=120).tolist()
    collection.add(bases=random.standard_normal((120, 3, 1)), ids=range(120), labels=labels)
    collection.delete(range(0, 120, 7))
    expected = sorted(str(at) for at in range(120) if labels[at] == 4 and at % 7)
    assert [item.id for item in collection.items(filter={"label": 4})] == expected
    listed, cursor = [], None
    while True:
        page = collection.page(limit=3, cursor=cursor, filter={"label": 4})
        listed += [item.id for item in page.items]
        if not (cursor := page.next_cursor):
            break
    assert listed == expected == collection.to_pandas(filter={"label": 4})["id"].tolist()


def test_grouped_hits_are_the_nearest_of_each_group(create, random):
    centres = random.standard_normal((7, 12, 2))
    groups = np.repeat(np.arange(7), 30)  # so that one search cannot reach a second group
    bases = np.linalg.qr(centres[groups] + 0.05 * random.standard_normal((210, 12, 2)))[0]
    metadata = [{"take": int(group)} if group else {"take": []} for group in groups]
    collection = create(12)
    collection.add(bases=bases, ids=range(210), labels=groups % 3, metadata=metadata)
    order = oracle.distance(bases[0], bases).argsort()

    def nearest(keys, allowed):
        firsts = {}
        for at in order[allowed[order]]:
            firsts.setdefault(keys[at], str(at))
        return list(firsts.values())

    for options, expected in (
        ({"group_by": "metadata.take", "limit": 4}, nearest(groups, groups > 0)[:4]),
        ({"group_by": "metadata.take", "filter": {"label": 1}}, nearest(groups, groups % 3 == 1)),
        ({"group_by": "label"}, nearest(groups % 3, groups >= 0)),
        ({"group_by": "metadata.absent"}, []),
    ):
        assert [hit.id for hit in collection.query(basis=bases[0], **options).hits] == expected
    (result,) = collection.query_batch(ids=[0], group_by="label")
    assert [hit.id for hit in result.hits] == nearest(groups % 3, np.arange(210) > 0)
