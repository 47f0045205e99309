"""Exports are read back whole, and their size follows their content."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import spanseek
from spanseek.readers.feeding import context_for
from spanseek.readers.reading import read_sets
from spanseek.readers.storing import add_sets
from spanseek_client import InvalidRequestError
from tests import oracle

PADDED = {"ids", "ranks", "labels", "labels_json", "metadata", "bases"}


def unpacked_bytes(path):
    with zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())


def arrays_of(path):
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


def test_an_export_of_the_first_release_loads():
    sets = spanseek.read(Path(__file__).parent / "exports" / "padded.npz")
    assert [(each.id, each.label, each.metadata) for each in sets] == [
        ("a", None, {}),
        ("é/b", "7", {"note": "naïve"}),
        ("7", 7, {"n": [1, 2]}),
    ]
    for each, columns in zip(sets, ([0], [1, 2, 3], [2, 3]), strict=True):
        assert np.array_equal(each.basis, np.eye(4)[:, columns])


@pytest.fixture
def uneven(embedded, random, tmp_path):
    """An export of 1,200 lines, but for one item with a long note and a high rank."""
    bases = [random.normal(size=(64, 60 if at == 5 else 1)) for at in range(1200)]
    metadata = [{"note": "é😀\0" * 5000} if at == 9 else {"n": at} for at in range(1200)]
    labels = [[None, 7, "7"][at % 3] for at in range(1200)]
    collection = embedded.create_collection("uneven", 64, features=64)
    collection.add(bases=bases, ids=range(1200), labels=labels, metadata=metadata)
    collection.export(tmp_path / "uneven.npz")
    return tmp_path / "uneven.npz", bases, labels, metadata


def test_one_large_item_pads_no_other(uneven):
    path, bases, labels, metadata = uneven
    assert unpacked_bytes(path) < 1 << 20
    sets = spanseek.read(path)
    assert [(each.id, each.label, each.metadata) for each in sets] == list(
        zip(map(str, range(1200)), labels, metadata, strict=True)
    )
    assert [each.basis.shape for each in sets] == [basis.shape for basis in bases]
    assert all(
        oracle.same_span(sets[at].basis, np.linalg.qr(bases[at])[0]) for at in (0, 4, 5, 6, 1199)
    )

    arrays = arrays_of(path)
    assert PADDED - arrays.keys() == {"bases"}
    start, end = arrays["metadata_offsets"][9:11]
    assert json.loads(arrays["metadata"][start:end].tobytes()) == metadata[9]


@pytest.mark.parametrize("name", ["ranks", "metadata_offsets", "ids"])
def test_an_export_whose_arrays_disagree_is_refused(uneven, name):
    arrays = arrays_of(uneven[0])
    np.savez(uneven[0], **{**arrays, name: arrays[name][:-1]})
    with pytest.raises(InvalidRequestError, match=name):
        spanseek.read(uneven[0])


def test_ids_and_labels_are_packed_like_metadata(embedded, tmp_path, monkeypatch):
    monkeypatch.setattr("spanseek.engine.export._SMALL_BYTES", 0)
    monkeypatch.setattr("spanseek.engine.export._SHORT_TEXT", 20)
    texts = ["é" * 100, *map(str, range(99))]
    collection = embedded.create_collection("c", 2)
    collection.add(bases=np.ones((100, 2, 1)), ids=texts, labels=texts)
    collection.export(tmp_path / "e.npz")
    assert {"ids_utf8", "labels_utf8", "labels_json_offsets"} <= arrays_of(
        tmp_path / "e.npz"
    ).keys()
    sets = spanseek.read(tmp_path / "e.npz")
    assert [each.id for each in sets] == [each.label for each in sets] == texts


@pytest.mark.parametrize(("count", "keep", "cause"), [(3, False, "no bases"), (0, True, "empty")])
def test_an_export_with_nothing_to_add_says_why(embedded, tmp_path, count, keep, cause):
    collection = embedded.create_collection("c", 4, keep_bases=keep)
    if count:
        collection.add(bases=np.ones((count, 4, 1)))
    collection.export(tmp_path / "e.npz")
    with pytest.raises(InvalidRequestError, match=f"this export (has|is) {cause}"):
        spanseek.read(tmp_path / "e.npz")


@pytest.mark.parametrize("parts", [(), ("matrix",), ("offset", "matrix")])
def test_an_export_gives_a_new_collection_the_same_hits(embedded, random, tmp_path, parts):
    both = {"offset": 5 * random.normal(size=12), "matrix": random.normal(size=(12, 7))}
    transform = {name: both[name] for name in parts} or None
    source = embedded.create_collection("a", 12, rank=3, weighting=1, transform=transform)
    source.add(samples=random.normal(size=(20, 6, 12)))
    source.add(bases=random.normal(size=(5, 12, 4)))
    source.export(tmp_path / "e.npz")
    context = context_for(None, {})
    add_sets(embedded, "b", read_sets([tmp_path / "e.npz"], context), context, {})
    query = {"samples": random.normal(size=(6, 12)), "limit": 25, "mode": "exact"}
    old, new = (
        {hit.id: hit.distance for hit in embedded.collection(name).query(**query).hits}
        for name in "ab"
    )
    assert new == pytest.approx(old, abs=1e-5)
    other = embedded.create_collection("c", 12, transform={"offset": np.ones(12)})
    with pytest.raises(InvalidRequestError, match="transform"):
        other.add(spanseek.read(tmp_path / "e.npz"))
