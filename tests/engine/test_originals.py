"""An original stays beside its sample, through all that can happen to an item."""

import numpy as np
import pytest

import spanseek
from spanseek import VectorSet
from spanseek.model.kept import as_subspace, pack, unpack
from spanseek.readers.blocks import Rows
from spanseek.readers.feeding import context_for

pytestmark = pytest.mark.filterwarnings("ignore::spanseek_client.AccuracyWarning")


def numbered(first, count, id="a"):
    """Each sample starts with the number in its original."""
    samples = np.random.default_rng(first).normal(size=(count, 5)).astype(np.float32)
    samples[:, 0] = np.arange(first, first + count)
    return VectorSet(id, samples, originals=[f"№\0{at}" for at in range(first, first + count)])


def assert_matched(collection, count, id="a"):
    numbers = collection.samples(id)[:, 0].astype(int).tolist()
    assert (collection.originals(id), len(numbers)) == ([f"№\0{at}" for at in numbers], count)


def test_through_appends_past_the_room_a_rebuild_and_copies(db, create, tmp_path):
    collection = create(5)
    collection.add([numbered(0, 3), numbered(0, 5000, "large"), VectorSet("bare", np.eye(2, 5))])
    collection.add([numbered(3, 2), numbered(5000, 900, "large")], append=True)
    collection.configure(rank=2, transform={"offset": np.ones(5)})
    collection.snapshot(tmp_path / "s.tar")
    collection.export(tmp_path / "e.npz")
    (exported := create(5)).add(spanseek.read(tmp_path / "e.npz"))
    restored = db.restore(f"{collection.name}-restored", tmp_path / "s.tar")
    copied = db.copy_collection(collection.name, f"{collection.name}-copy", rank=1)
    for each in (collection, exported, restored, copied):
        assert_matched(each, 5)
        assert_matched(each, 4096, "large")
        assert each.originals("bare") == ["", ""]
    collection.add([numbered(7, 1, "bare")], append=True)
    assert collection.originals("bare") == ["", "", "№\0" + "7"]


def test_a_set_that_is_too_large_for_a_request_sends_those_of_its_chosen_samples(embedded):
    each, context = numbered(0, 9000), context_for(None, {})
    context.largest_set = 20_000
    sent = Rows.of(each.samples, context, "a", each.originals).as_set(context, "", "a", None, 1, {})
    (collection := embedded.create_collection("c", 5)).add([sent])
    assert_matched(collection, len(sent.samples))
    assert len(sent.samples) < collection.get("a", basis=True).samples == 9000


def test_those_of_a_deleted_item_are_erased(embedded, tmp_path):
    (collection := embedded.create_collection("c", 5)).add([numbered(0, 90, "b"), numbered(777, 1)])
    (file,) = (tmp_path / "data").rglob("samples.*")
    assert b"\x00777" in file.read_bytes()
    collection.delete("a")
    assert b"\x00777" not in file.read_bytes()


@pytest.mark.parametrize(
    ("item", "message"),
    [
        ({"samples": [[1, 0], [0, 1]], "originals": ["a"]}, "one for each of 2 samples"),
        ({"basis": [1, 0], "originals": ["a"]}, "samples only"),
        ({"samples": [1, 0], "originals": ["a" * 9000]}, "originals[0]"),
    ],
)
def test_wrong_ones_are_refused(http, item, message):
    assert message in http.post("/subspaces", json={"items": [item]}).json()["error"]["message"]


def test_the_stored_layout_stays_as_it_is_and_any_cut_is_noticed():
    piece = pack(as_subspace(samples=np.float32([[1], [2]]), originals=["é", "abc"]))
    assert piece[20:24] == b"\4\0\0\0"
    assert piece[48:] == b"\2\0\0\0\5\0\0\0" + "éabc".encode() + bytes(3)
    for end in (48, 56):
        with pytest.raises(ValueError, match="originals"):
            unpack(np.frombuffer(piece[:end], np.uint8), 1)
