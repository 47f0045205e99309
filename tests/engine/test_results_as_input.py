"""What `get` and `mean` give goes back in without being transformed twice."""

import pytest

from spanseek_client import InvalidRequestError
from tests import oracle


@pytest.mark.parametrize("columns", [8, 5])
@pytest.mark.parametrize("field", ["real", "complex"])
def test_an_item_finds_itself(remote, random, columns, field):
    transform = {"offset": random.normal(size=8), "matrix": random.normal(size=(8, columns))}
    collection = remote.create_collection(
        "c", 8, rank=2, weighting=1, transform=transform, field=field
    )
    collection.add(samples=oracle.draw(random, field, 30, 6, 8), ids=range(30), labels=range(30))
    items = [collection.get(id, basis=True) for id in range(30)]
    for results in (
        collection.query_batch(items),
        collection.query_batch(bases=items),
        [collection.query(items[0]), collection.query(basis=items[1])],
        collection.query_batch(
            bases=[item.basis for item in items], transformed=True, metric="projection"
        ),
    ):
        assert [int(result.hits[0].id) for result in results] == list(range(len(results)))
        assert max(result.hits[0].distance for result in results) < 1e-5
    assert collection.classify(items[4]).label == 4
    if columns < 8:
        with pytest.raises(InvalidRequestError, match="needs transformed"):
            collection.query(basis=items[0].basis)


def test_a_mean_and_an_item_can_be_stored(create, random):
    collection = create(8, rank=2, transform={"matrix": random.normal(size=(8, 8))})
    collection.add(samples=random.normal(size=(5, 6, 8)), ids=range(5), labels=list("abcde"))
    mean, item = collection.mean(), collection.get(0, basis=True)
    collection.add(bases=[mean], ids=["whole"])
    collection.add(bases=[mean.basis], ids=["flagged"], transformed=True)
    assert {hit.id for hit in collection.query(mean, max_distance=1e-5).hits} == {
        "whole",
        "flagged",
    }
    collection.delete(0)
    collection.add(item)
    back = collection.get(0, basis=True)
    assert (back.label, back.samples, back.retained) == ("a", 6, pytest.approx(item.retained))
    assert oracle.same_span(back.basis, item.basis)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"samples": [[1, 0]], "transformed": True}, "applies to a basis only"),
        ({"basis": [[2], [0]], "summary": {"singular_values": [1], "count": 1}}, "orthonormal"),
        (
            {"basis": [[1], [0]], "summary": {"singular_values": [1, 2], "count": 1}},
            "must not rise",
        ),
        ({"samples": [[1, 0]], "moments": {"count": 5, "mean": [1], "root": [[1, 0]]}}, "shapes"),
        (
            {"samples": [[1, 0]] * 2, "moments": {"count": 1, "mean": [1, 0], "root": [[1, 0]]}},
            "count",
        ),
    ],
)
def test_fields_that_do_not_go_together_are_refused(http, fields, cause):
    reply = http.post("/subspaces", json={"items": [fields]})
    assert (reply.status_code, cause in reply.text) == (422, True), reply.text
