"""The bounds' files: built in the background, following writes, and never trusted when damaged."""

import shutil

import numpy as np
import pytest

import spanseek
from benchmarks.measure import settle
from spanseek.backends.local.indexes import bounds
from spanseek.backends.local.indexes.boundfiles import BoundFiles
from spanseek_client import DamagedDataError
from tests import oracle
from tests.backends.local.test_damage import flip

DIM, RANK, COUNT = 256, 2, 1500


def near_a_space(seed, count):
    """Bases that lie close to one 20-dimensional space."""
    random = np.random.default_rng(seed)
    inside = oracle.random_basis(random, DIM, 20) @ random.standard_normal((count, 20, RANK))
    return np.linalg.qr(inside + 0.003 * random.standard_normal(inside.shape))[0]


BASES = near_a_space(1, 2 * COUNT)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    with spanseek.open(folder := tmp_path_factory.mktemp("built")) as db:
        collection = db.create_collection("c", DIM, rank=RANK)
        collection.add(bases=BASES[:COUNT], ids=range(COUNT))
        settle(collection)
    return folder


@pytest.fixture
def folder(built, tmp_path):
    return shutil.copytree(built, tmp_path / "data")


@pytest.fixture
def frames(monkeypatch):
    learned, learn = [], bounds.learn_frame
    monkeypatch.setattr(bounds, "learn_frame", lambda *given: learned.append(1) or learn(*given))
    return learned


def compared(collection, items, query):
    """How many bases an exact search reads, once its hits have been checked against NumPy."""
    result, ids = collection.query(basis=query, mode="exact"), np.array(list(items))
    nearest = ids[oracle.distance(query, np.array(list(items.values()))).argsort()[:10]]
    assert [int(hit.id) for hit in result.hits] == nearest.tolist()
    return result.candidates


def size(folder, pattern):
    return sum(path.stat().st_size for path in folder.glob(f"collections/c/{pattern}"))


def test_bounds_follow_writes_of_any_size_a_compaction_and_a_restart(folder, frames):
    items, start = dict(enumerate(BASES[:COUNT])), COUNT
    with spanseek.open(folder) as db:
        collection = db.collection("c")
        for count in (1, 2, 14, 16, 1, 100):
            new = dict(enumerate(BASES[start : start + count], start - 5))  # some replace others
            collection.add(bases=new.values(), ids=new.keys())
            items, start = items | new, start + count
            assert compared(collection, items, BASES[start - 1]) < 100
        collection.delete(range(0, 1500, 3))
        items = {id: basis for id, basis in items.items() if id % 3 or id >= 1500}
        assert compared(collection, items, BASES[3]) < 100
        settle(collection)
        assert {path.name.split(".")[1] for path in folder.glob("*/c/b*.*")} == {"1"}
        assert compared(collection, items, BASES[3]) < 100
    with spanseek.open(folder) as db:
        assert not db.collection("c").info().indexing
        assert compared(db.collection("c"), items, BASES[-1]) < 100
    assert not frames
    assert 0 < size(folder, "bounds.*") <= size(folder, "bases.*") / 4


def test_drift_brings_a_new_frame_and_more_of_the_same_does_not(folder, frames):
    others = near_a_space(2, 1001)
    with spanseek.open(folder) as db:
        collection = db.collection("c")
        collection.add(bases=BASES[COUNT:], ids=range(COUNT, 2 * COUNT))
        settle(collection)
        assert not frames
        collection.add(bases=others[1:], ids=range(2 * COUNT, 2 * COUNT + 1000))
        items = dict(enumerate([*BASES, *others[1:]]))
        compared(collection, items, others[0])
        settle(collection)
        assert len(frames) == 1
        assert compared(collection, items, others[0]) < 100


@pytest.mark.parametrize("harm", ["flip", "cut", "delete"])
@pytest.mark.parametrize("part", ["head", "blocks", "records", "rows"])
def test_damaged_bounds_are_made_again(folder, frames, part, harm):
    (path,) = folder.glob(f"collections/c/bounds.*.{part}")
    if harm == "flip":
        flip(path, path.stat().st_size // 2)
    else:
        path.write_bytes(path.read_bytes()[:-8]) if harm == "cut" else path.unlink()
    with spanseek.open(folder) as db:
        settle(db.collection("c"))
        assert len(frames) == 1
        assert compared(db.collection("c"), dict(enumerate(BASES[:COUNT])), BASES[-1]) < 100


def test_bounds_that_a_crash_left_behind_the_items_catch_up(folder, frames):
    (head,) = folder.glob("collections/c/bounds.*.head")
    old = head.read_bytes()
    with spanseek.open(folder) as db:
        db.collection("c").add(bases=BASES[COUNT : COUNT + 50], ids=range(COUNT, COUNT + 50))
    head.write_bytes(old)
    with spanseek.open(folder) as db:
        items = dict(enumerate(BASES[: COUNT + 50]))
        assert compared(db.collection("c"), items, BASES[COUNT + 20]) < 100
    assert not frames


def test_a_damaged_basis_is_reported_and_not_hidden_by_its_bound(folder):
    for path in folder.glob("collections/c/bounds.*"):
        path.unlink()
    flip(folder / "collections" / "c" / "bases.0", 7 * DIM * RANK * 4 + 3)
    with spanseek.open(folder) as db:
        settle(collection := db.collection("c"))
        with pytest.raises(DamagedDataError, match="'7'"):
            collection.query(basis=BASES[7], mode="exact")
        collection.add(bases=BASES[7:8], ids=[7])
        assert compared(collection, dict(enumerate(BASES[:COUNT])), BASES[7]) < 100


def test_a_write_succeeds_when_its_bounds_cannot_be_written(folder, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    with spanseek.open(folder) as db:
        monkeypatch.setattr(BoundFiles, "append", refuse)
        db.collection("c").add(bases=BASES[COUNT : COUNT + 1], ids=[COUNT])
        items = dict(enumerate(BASES[: COUNT + 1]))
        assert compared(db.collection("c"), items, BASES[COUNT]) == COUNT + 1
    monkeypatch.undo()
    with spanseek.open(folder) as db:
        settle(db.collection("c"))
        assert compared(db.collection("c"), items, BASES[COUNT]) < 100


def test_data_that_no_frame_fits_gets_no_bounds_until_it_has_doubled(tmp_path, random, frames):
    bases = np.linalg.qr(random.standard_normal((1101, DIM, RANK)))[0]
    for some in (bases[1:], bases[:1]):
        with spanseek.open(tmp_path) as db:
            collection = db.get_or_create_collection("c", DIM, rank=RANK)
            collection.add(bases=some)
            settle(collection)
    assert (len(frames), size(tmp_path, "bounds.*.records")) == (1, 0)
    for some in np.split(BASES[:1600], 2):
        with spanseek.open(tmp_path) as db:
            db.collection("c").add(bases=some)
            settle(db.collection("c"))
    assert (len(frames), size(tmp_path, "bounds.*.records") > 0) == (2, True)
