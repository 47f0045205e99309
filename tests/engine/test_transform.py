"""A collection with a transform answers as a plain one does on transformed data."""

import numpy as np
import pytest

import spanseek
from spanseek_client import ConflictError, InvalidRequestError
from tests import oracle


@pytest.fixture
def transform(random):
    return {"offset": random.normal(3, size=12), "matrix": random.standard_normal((12, 7))}


@pytest.fixture
def sets(random):
    return random.normal(3, size=(9, 5, 12))


def mapped(samples, transform):
    return (samples - transform.get("offset", 0)) @ transform.get("matrix", np.eye(12))


def distances(collection, **asked):
    hits = collection.query(**asked, limit=99).hits
    return [hit.distance for hit in sorted(hits, key=lambda hit: hit.id)]


def expected(sets, query, transform):
    *items, own = (oracle.weighted_matrix(mapped(each, transform), 1, 3) for each in [*sets, query])
    return pytest.approx(oracle.weighted_distance(own, np.array(items)), abs=1e-6)


@pytest.mark.parametrize("parts", [["offset"], ["matrix"], ["offset", "matrix"]], ids="+".join)
def test_samples_are_transformed_as_items_and_as_queries(create, transform, sets, parts):
    transform = {part: transform[part] for part in parts}
    collection = create(12, rank=3, weighting=1, transform=transform)
    collection.add(samples=sets[1:], ids=range(8))
    assert distances(collection, samples=sets[0]) == expected(sets[1:], sets[0], transform)
    info, stored = collection.info(), collection.transform()
    assert (info.dim, info.transform.offset) == (12, "offset" in parts)
    assert {name: each.tolist() for name, each in stored.items()} == {
        name: each.tolist() for name, each in transform.items()
    }


def test_a_basis_is_mapped_by_the_matrix_alone(create, transform, random):
    collection, basis = create(12, transform=transform), oracle.random_basis(random, 12, 3)
    collection.add(bases=[basis], ids=["a"])
    image = np.linalg.qr(transform["matrix"].T @ basis)[0]
    assert oracle.same_span(collection.get("a", basis=True).basis, image)
    assert distances(collection, basis=basis) == pytest.approx([0], abs=1e-6)


def test_it_lasts_through_snapshots_and_copies(db, create, transform, sets, tmp_path):
    collection = create(12, rank=3, weighting=1, transform=transform)
    collection.add(samples=sets[1:], ids=range(8))
    collection.snapshot(tmp_path / "c.tar")
    db.copy_collection(collection.name, "copied", features=128)
    for other in (db.restore("restored", tmp_path / "c.tar"), db.collection("copied")):
        assert distances(other, samples=sets[0]) == expected(sets[1:], sets[0], transform)
    with pytest.raises(InvalidRequestError, match="old transform"):
        db.copy_collection(collection.name, "other", transform={"offset": np.ones(12)})

    collection.export(tmp_path / "c.npz")
    with np.load(tmp_path / "c.npz") as exported:
        assert np.array_equal(exported["transform_matrix"], transform["matrix"])
        assert exported["sample_counts"].tolist() == [5] * 8


def test_it_lasts_through_a_restart(tmp_path, transform, sets):
    with spanseek.open(tmp_path) as db:
        collection = db.create_collection("c", 12, rank=3, weighting=1, transform=transform)
        collection.add(samples=sets[1:], ids=range(8))
    with spanseek.open(tmp_path) as db:
        assert distances(db.collection("c"), samples=sets[0]) == expected(
            sets[1:], sets[0], transform
        )
        db.get_or_create_collection("c", 12, transform=transform)
        with pytest.raises(ConflictError, match="transform"):
            db.get_or_create_collection("c", 12, transform={"offset": transform["offset"]})


def test_a_copy_can_add_a_matrix_and_a_weighting(db, create, transform, sets):
    collection, matrix = create(12, keep_samples=False), {"matrix": transform["matrix"]}
    collection.add(samples=sets[1:], ids=range(8))
    db.copy_collection(collection.name, "copied", transform=matrix, weighting=1, rank=3)
    assert distances(db.collection("copied"), samples=sets[0]) == expected(
        sets[1:], sets[0], matrix
    )
    with pytest.raises(InvalidRequestError, match="offset, which needs the samples"):
        db.copy_collection(collection.name, "other", transform=transform)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"transform": {}}, "an offset, a matrix or both"),
        ({"transform": {"offset": np.ones(5)}}, r"expected \(12,\)"),
        ({"transform": {"matrix": np.ones((7, 12))}}, r"expected \(12, d\)"),
        ({"transform": {"matrix": np.zeros((12, 2))}}, "all zeros"),
        ({"transform": {"offset": np.full(12, np.nan)}}, "finite"),
        ({"transform": {"scale": 2}}, "scale"),
        ({"transform": {"matrix": np.eye(12, 2)}, "rank": 3}, "length of the stored vectors"),
    ],
)
def test_a_bad_transform_is_refused_with_the_cause(remote, settings, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        remote.create_collection("c", 12, **settings)
    assert not remote.list_collections()


def test_input_that_the_transform_removes_is_refused(embedded):
    transform = {"offset": [0, 0, 1], "matrix": np.eye(3, 2)}
    collection = embedded.create_collection("c", 3, transform=transform)
    for given in ({"samples": [[[0, 0, 1], [0, 0, 5]]]}, {"bases": [[0, 0, 1]]}):
        with pytest.raises(InvalidRequestError, match="transform turns it into zeros"):
            collection.add(**given)
    assert collection.add(bases=[np.eye(3)[:, 1:]]).ranks == [1]


def test_a_large_transform_travels_over_http(remote, random):
    matrix = random.standard_normal((3072, 400))
    collection = remote.create_collection("c", 3072, transform={"matrix": matrix})
    assert np.array_equal(collection.transform()["matrix"], matrix)
