"""Items keep their samples."""

import numpy as np
import pytest

import spanseek
from spanseek.model.kept import pack, unpack
from spanseek_client import InvalidRequestError, NotFoundError
from tests import oracle
from tests.engine.test_backup import repacked

pytestmark = pytest.mark.filterwarnings("ignore::spanseek_client.AccuracyWarning")


def state(collection):
    """All that can be read of each item."""
    found = {}
    for item in collection.items():
        whole = collection.get(item.id, basis=True)
        kept = whole.samples and collection.info().keep_samples and collection.samples(item.id)
        weights = np.square(whole.singular_values or [1] * whole.rank)
        found[item.id] = (
            (whole.rank, whole.label, whole.metadata, whole.samples, whole.centred),
            whole.retained or 0,
            whole.basis * weights @ whole.basis.conj().T / weights[0],
            kept if isinstance(kept, np.ndarray) else np.empty(0),
        )
    return found


def assert_same(first, second):
    first, second = state(first), state(second)
    assert first.keys() == second.keys()
    for id, (facts, *numbers) in first.items():
        assert facts == second[id][0], id
        for ours, theirs in zip(numbers, second[id][1:], strict=True):
            assert ours == pytest.approx(theirs, abs=1e-5), id


def test_samples_come_back_as_they_were_given(create, random):
    collection = create(7, transform={"offset": np.ones(7)})
    sets = [(100 * random.random((3, 7))).astype(kind) for kind in ("u1", "i2", ">f4", "f2", "f8")]
    collection.add(samples=sets, ids=range(5), center=True)
    for id, samples in enumerate(sets):
        kept = collection.samples(id)
        assert (kept.dtype.name, kept.tolist()) == (samples.dtype.name, samples.tolist())
    collection.add(bases=[np.eye(7, 2)], ids=[0])
    with pytest.raises(InvalidRequestError, match="given as a basis"):
        collection.samples(0)
    collection.delete(1)
    with pytest.raises(NotFoundError):
        collection.samples(1)


@pytest.mark.parametrize(
    ("settings", "keeps"),
    [
        ({}, True),
        ({"rank": 2}, False),
        ({"keep_bases": False}, False),
        ({"rank": 2, "keep_samples": True}, True),
        ({"keep_samples": False}, False),
    ],
)
def test_samples_are_kept_until_the_user_has_chosen(embedded, tmp_path, settings, keeps):
    collection = embedded.create_collection("c", 4, **settings)
    collection.add(samples=[np.eye(2, 4)], ids=["a"])
    assert collection.info().keep_samples == keeps
    assert any((tmp_path / "data/collections/c").glob("samples.*")) == keeps
    if not keeps:
        with pytest.raises(InvalidRequestError, match="keep_samples"):
            collection.samples("a")


def test_rest_gives_samples_as_lists(http):
    http.post("/subspaces", json={"items": [{"id": "a", "samples": [[1, 2, 3], [0, 1, 0]]}]})
    reply = http.post("/subspaces/samples", json={"id": "a"}).json()
    assert (reply["count"], reply["samples"]) == (2, [[1, 2, 3], [0, 1, 0]])


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("sizes", [(3, 1, 4), (3000, 1, 3000, 9000)])
def test_an_append_loses_nothing(create, random, center, sizes):
    collection = create(9, rank=2, keep_samples=True, weighting=1)
    parts = [random.normal(at, 1, (size, 9)) for at, size in enumerate(sizes)]
    collection.add(samples=parts[:1], ids=["a"], center=center)
    for at, part in enumerate(parts[1:]):
        collection.add(samples=[part], ids=["a"], append=True, center=center and at == 0)
    whole, item = np.vstack(parts), collection.get("a", basis=True)
    expected = whole - center * whole.mean(axis=0)
    assert (item.samples, item.centred) == (len(whole), center)
    assert oracle.same_span(item.basis, oracle.leading(expected, 2), 1e-5)
    assert item.singular_values == pytest.approx(np.linalg.svdvals(expected)[:2])

    places = {row.tobytes(): at for at, row in enumerate(whole)}
    kept = np.array([places[row.tobytes()] for row in collection.samples("a")])
    assert (len(kept), (np.diff(kept) > 0).all()) == (min(len(whole), 4096), True)
    assert np.bincount(4 * kept // len(whole)) == pytest.approx([len(kept) / 4] * 4, rel=0.02)


def mixed(collection, random, field="real"):
    """Every kind of item."""
    sets = [oracle.draw(random, field, size, 8) + 3 for size in (5, 20, 20, 5000, 6)]
    collection.add(samples=sets[:2], ids=["few", "many"], labels=[1, "a"], metadata=[{"n": 1}, {}])
    collection.add(samples=sets[2:4], ids=["centred", "large"], center=True)
    collection.add(samples=sets[4:], ids=["own"], rank=4, tolerance=0.01)
    collection.add(samples=[sets[0].real.astype("f4")], ids=["grown"], append=True)
    collection.add(bases=[oracle.draw(random, field, 8, 3)], ids=["basis"])
    return sets


def transform_for(random):
    return {"offset": random.normal(size=8), "matrix": random.normal(size=(8, 6))}


def test_samples_survive_a_snapshot_and_a_copy(db, create, random, tmp_path):
    source = create(8, rank=2, keep_samples=True, transform=transform_for(random))
    mixed(source, random)
    source.update("large", label="relabelled")
    source.snapshot(tmp_path / "s.tar")
    for other in (
        db.restore("restored", tmp_path / "s.tar"),
        db.copy_collection(source.name, "copy"),
    ):
        assert_same(source, other)


def test_a_copy_makes_its_items_from_the_samples(embedded, random):
    transform = transform_for(random)
    source = embedded.create_collection(
        "source", 8, rank=1, keep_samples=True, transform=transform_for(random)
    )
    fresh = embedded.create_collection("fresh", 8, rank=5, keep_samples=True, transform=transform)
    for collection in (source, fresh):
        mixed(collection, np.random.default_rng(0))
    assert_same(fresh, embedded.copy_collection("source", "copy", rank=5, transform=transform))


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("keep_samples", [False, True])
@pytest.mark.parametrize("transformed", [False, True])
def test_an_export_that_is_read_back_has_the_same_items(
    embedded, random, tmp_path, field, keep_samples, transformed
):
    settings = {"rank": 2, "weighting": 1, "field": field, "keep_samples": keep_samples}
    settings["transform"] = transform_for(random) if transformed else None
    source, back = (embedded.create_collection(name, 8, **settings) for name in "ab")
    sets = mixed(source, random, field)
    source.export(tmp_path / "e.npz")
    back.add(spanseek.read(tmp_path / "e.npz"))
    assert_same(source, back)
    again = back.add(samples=[sets[0].real.astype("f4")], ids=["grown"], append=True)
    assert again.repeated == ["grown"]
    if keep_samples:
        for collection in (source, back):
            collection.configure(rank=3, transform=None)
        assert_same(source, back)
        with np.load(tmp_path / "e.npz") as arrays:
            at = list(arrays["ids"]).index("many")
            assert (
                arrays["samples"][slice(*arrays["samples_offsets"][at : at + 2])] == sets[1]
            ).all()


def test_the_samples_in_a_snapshot_are_checked_as_an_upload_is(embedded, tmp_path):
    collection = embedded.create_collection("c", 4)
    collection.add(samples=[np.eye(2, 4)])
    collection.snapshot(path := tmp_path / "s.tar")

    def resealed(**changes):
        def edit(content):
            given = unpack(np.frombuffer(content, np.uint8), 4)
            return pack(given.model_copy(update=changes))

        return edit

    cases = {
        "wrong checksum": lambda content: content[:-1] + b"x",
        "finite": resealed(samples=np.full((2, 4), np.nan)),
        "another count": resealed(samples=np.ones((4, 4), "f4")),
        "tolerance": resealed(tolerance=7.0),
        "complex": resealed(samples=np.ones((2, 4), "c8")),
    }
    for cause, edit in cases.items():
        name = "000000.samples"
        bad = repacked(
            path, lambda members, edit=edit, name=name: members | {name: edit(members[name])}
        )
        (tmp_path / "bad.tar").write_bytes(bad)
        with pytest.raises(InvalidRequestError, match=cause):
            embedded.restore("bad", tmp_path / "bad.tar")
