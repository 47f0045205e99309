"""Snapshots, exports and copies, through every kind of client."""

import hashlib
import io
import json
import tarfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from spanseek_client import ConflictError, InvalidRequestError, NotFoundError, SpanseekError
from tests import oracle


def filled(collection, random):
    bases = [
        basis[:, : 1 + at % 3] for at, basis in enumerate(oracle.clustered(random, 200, 12, 3))
    ]
    labels = [[None, 7, "7", "=cmd|é"][at % 4] for at in range(200)]
    metadata = [{"n": at, "text": "a\nb"} for at in range(200)]
    collection.add(bases=bases, ids=range(200), labels=labels, metadata=metadata)
    collection.delete(range(190, 200))
    return bases[:190]


@pytest.mark.parametrize(
    "settings", [{}, {"feature_map": "periodic", "probes": "gaussian"}, {"keep_bases": False}]
)
def test_a_restored_snapshot_answers_as_the_original(db, create, random, tmp_path, settings):
    original = create(12, **settings)
    bases = filled(original, random)
    original.snapshot(tmp_path / "s.tar")
    restored = db.restore("restored", tmp_path / "s.tar")
    assert restored.info().model_copy(update={"name": original.name}) == original.info()
    assert list(restored.items()) == list(original.items())
    assert restored.query_batch(bases=bases[:9]) == original.query_batch(bases=bases[:9])
    with pytest.raises(ConflictError):
        db.restore("restored", tmp_path / "s.tar")


def test_an_empty_collection_round_trips(db, create, tmp_path):
    create(3).snapshot(tmp_path / "s.tar")
    empty = db.restore("empty", tmp_path / "s.tar")
    empty.export(tmp_path / "e.npz")
    with np.load(tmp_path / "e.npz") as arrays:
        assert len(arrays["ids"]) == len(arrays["bases"]) == empty.count() == 0
    with pytest.raises(FileNotFoundError):
        db.restore("other", tmp_path / "missing.tar")


def test_a_snapshot_during_writes_holds_whole_batches(remote, tmp_path):
    collection = remote.create_collection("busy", 2000)

    def write(turn):
        collection.add(bases=np.full((300, 2000), turn + 1.0), ids=range(300), labels=[turn] * 300)

    write(0)
    with ThreadPoolExecutor(1) as pool:
        writes = [pool.submit(write, turn) for turn in range(1, 25)]
        for number in range(5):
            collection.snapshot(tmp_path / "s.tar")
            items = list(remote.restore(f"copy{number}", tmp_path / "s.tar").items())
            assert (len(items), len({item.label for item in items})) == (300, 1)
    assert not any(write.exception() for write in writes)


def repacked(path, change):
    """The snapshot with its members changed, under correct checksums. None makes one a link."""
    with tarfile.open(path) as tar:
        members = {member.name: tar.extractfile(member).read() for member in tar}
    del members["SHA256SUMS"]
    members = change(members)
    sums = "".join(
        f"{hashlib.sha256(data or b'').hexdigest()}  {name}\n" for name, data in members.items()
    )
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=tarfile.USTAR_FORMAT) as tar:
        for name, content in {**members, "SHA256SUMS": sums.encode()}.items():
            header = tarfile.TarInfo(name)
            header.size, header.type = (
                len(content or b""),
                tarfile.SYMTYPE if content is None else tarfile.REGTYPE,
            )
            tar.addfile(header, io.BytesIO(content))
    return packed.getvalue()


def test_a_damaged_or_hostile_snapshot_restores_nothing(db, create, random, tmp_path):
    path, original = tmp_path / "s.tar", create(12)
    filled(original, random)
    original.snapshot(path)
    whole = path.read_bytes()
    middle = whole.index(b"000000.codes") + 2000

    def edited(name, edit):
        return repacked(path, lambda members: {**members, name: edit(members[name])})

    cases = [
        (b"", "ends before"),
        (b"not a tar" * 100, "no tar header"),
        (whole[:middle], "ends before"),
        (
            whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :],
            "codes fails its checksum",
        ),
        (whole + b"more", "follows"),
        (repacked(path, lambda members: {"../../escape": b"x", **members}), "escape"),
        (edited("probes.gains", lambda _: None), "plain file"),
        (
            edited("snapshot.json", lambda text: text.replace(b'"format":3', b'"format":9')),
            "upgrade",
        ),
        (edited("snapshot.json", lambda text: text.replace(b'm":12', b'm":9999999')), "max_dim"),
        (edited("000000.json", lambda text: text.replace(b'["1",', b'["0",')), "repeats an id"),
        (edited("000000.json", lambda text: text.replace(b'"0",1,', b'"0",2,')), "expected"),
        (edited("000000.bases", lambda floats: b"\xff" * len(floats)), "not finite"),
        (edited("000000.bases", lambda floats: bytes(len(floats))), "not orthonormal"),
    ]
    path.write_bytes(repacked(path, dict))
    assert db.restore("control", path).count() == 190
    for content, cause in cases:
        path.write_bytes(content)
        with pytest.raises(SpanseekError, match=cause) as caught:
            db.restore("bad", path)
        assert 400 <= caught.value.status < 500
        with pytest.raises(NotFoundError):
            db.collection("bad")


def test_an_export_loads_without_pickles(create, random, tmp_path):
    collection = create(12)
    bases = filled(collection, random)
    collection.export(tmp_path / "e.npz")
    with np.load(tmp_path / "e.npz", allow_pickle=False) as file:
        arrays = dict(file)
    assert arrays["bases"].shape == (190, 12, 3)
    items = {item.id: item for item in collection.items()}
    for at, id in enumerate(arrays["ids"]):
        assert oracle.same_span(arrays["bases"][at], bases[int(id)])
        assert arrays["ranks"][at] == items[id].rank
        assert json.loads(arrays["labels_json"][at]) == items[id].label
        assert arrays["labels"][at] == str(items[id].label or "")
        assert json.loads(arrays["metadata"][at]) == items[id].metadata


def test_a_copy_takes_new_settings_and_keeps_the_rest(db, create, random):
    source = create(12, rank=3, metric="geodesic")
    bases = filled(source, random)
    copy = db.copy_collection(source.name, "copy", feature_map="periodic", features=1024)
    info = copy.info()
    assert (info.feature_map, info.features, info.metric) == ("periodic", 1024, "geodesic")
    assert list(copy.items()) == list(source.items())
    hits = copy.query(basis=bases[2], metric="periodic").hits
    assert hits[0].id == "2"
    kernels = np.exp(-(np.array([hit.distance for hit in hits]) ** 2))
    assert [hit.estimate for hit in hits] == pytest.approx(kernels, abs=0.1)
    light = db.copy_collection("copy", "light", keep_bases=False)
    assert light.query(basis=bases[5]).hits[0].id == "5"
    with pytest.raises(InvalidRequestError, match="keep_bases"):
        db.copy_collection("light", "again")


def test_a_copy_with_a_lower_rank_equals_adding_with_that_rank(db, create, random):
    samples = [random.normal(size=(count, 40)) for count in (33, 60, 5, 2)]
    basis = random.normal(size=(40, 33))
    source = create(40, rank=33)
    source.add(samples=samples, ids=range(4), labels=list("abcd"))
    source.add(bases=[basis], ids=[4])
    copy = db.copy_collection(source.name, "cut", rank=5)
    leading = [np.linalg.svd(each, full_matrices=False)[2][:5].T for each in samples]
    for id, expected in enumerate([*leading, np.linalg.qr(basis[:, :5])[0]]):
        item = copy.get(id, basis=True)
        assert item.rank == expected.shape[1]
        assert oracle.same_span(item.basis, expected)
    direct = create(40, rank=5)
    direct.add(samples=samples, ids=range(4), labels=list("abcd"))
    direct.add(bases=[basis], ids=[4], rank=5)
    for mode in ("exact", "sketch"):
        got, wanted = (each.query(samples=samples[1], mode=mode).hits for each in (copy, direct))
        assert [(hit.id, hit.label) for hit in got] == [(hit.id, hit.label) for hit in wanted]
        estimates = [hit.estimate for hit in wanted]
        assert [hit.estimate for hit in got] == pytest.approx(estimates, abs=0.01)
    assert source.get(0).rank == 33


def test_a_copy_that_names_no_rank_cuts_nothing(db, create, random):
    source = create(12, rank=2)
    source.add(bases=[random.normal(size=(12, 7))], ids=["wide"])
    assert db.copy_collection(source.name, "whole", features=64).get("wide").rank == 7


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"rank": 6}, "stay at that rank"),
        ({"rank": None}, "stay at that rank"),
        ({"tolerance": 0.5}, "new tolerance"),
        ({"preparation": {"center": True}}, "new preparation"),
    ],
)
def test_a_copy_warns_of_settings_that_its_items_cannot_take(remote, random, settings, note):
    remote.create_collection("source", 12, rank=2).add(samples=random.normal(size=(3, 9, 12)))
    with pytest.warns(RuntimeWarning, match=note):
        copy = remote.copy_collection("source", "copy", **settings)
    assert [item.rank for item in copy.items()] == [2, 2, 2]


def test_a_copy_answers_as_a_creation(http, remote):
    remote.create_collection("source", 4)
    reply = http.post("/collections/source/copy", json={"name": "copy", "tolerance": 0.1})
    assert (reply.status_code, reply.json()["notes"]) == (201, [])
