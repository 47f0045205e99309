"""Complex collections: all that a user sees is complex, though the real form is stored."""

import numpy as np
import pytest
from scipy.linalg import subspace_angles

from benchmarks import datasets
from benchmarks.measure import settle
from spanseek_client import InvalidRequestError
from tests import oracle


@pytest.fixture
def bases(random):
    return [oracle.draw(random, "complex", 7, 1 + at % 3) for at in range(9)]


def test_ranks_angles_distances_and_bases_are_the_complex_ones(create, random, bases):
    collection = create(7, field="complex")
    given = [bases[0].astype(np.complex64), bases[1].tolist(), *bases[2:]]
    assert collection.add(bases=given, ids=range(9)).ranks == [1, 2, 3] * 3
    assert collection.info().omega == pytest.approx(0.5**0.5)
    query = oracle.draw(random, "complex", 7, 2)
    for metric in [*oracle.METRICS, "weighted"]:
        result = collection.query(basis=query, metric=metric, angles=metric == "geodesic")
        truth = oracle.table_by_scipy([query], bases, metric, 0.5**0.5)[0]
        assert result.rank == 2
        assert [int(hit.id) for hit in result.hits] == truth.argsort().tolist()
        assert [hit.distance for hit in result.hits] == pytest.approx(np.sort(truth), abs=5e-6)
        within = collection.query(basis=query, metric=metric, max_distance=np.sort(truth)[3] + 1e-5)
        assert len(within.hits) == 4
    for hit in collection.query(basis=query, angles=True).hits:
        assert hit.angles == pytest.approx(
            np.sort(subspace_angles(query, bases[int(hit.id)])), abs=1e-6
        )

    item = collection.get(5, basis=True)
    assert (item.rank, item.basis.shape) == (3, (7, 3))
    assert oracle.same_span(item.basis, np.linalg.qr(bases[5])[0])
    assert [item.id for item in collection.items(filter={"rank": 2})] == ["1", "4", "7"]
    assert collection.facets("rank", filter={"rank": {"gt": 1}}) == {2: 3, 3: 3}
    assert collection.delete(filter={"not": {"rank": {"lte": 2}}}) == 3


def test_samples_weights_transforms_and_append(db, create, random, tmp_path):
    sets = oracle.draw(random, "complex", 4, 6, 7)
    transform = {"offset": sets.mean(axis=(0, 1)), "matrix": oracle.draw(random, "complex", 7, 5)}
    collection = create(7, field="complex", weighting=1, transform=transform)
    for half in (sets[1:, :2], sets[1:, 2:]):
        collection.add(samples=half, ids=range(3), append=True)
    mapped = (sets - transform["offset"]) @ transform["matrix"]
    item = collection.get(0, basis=True)
    assert item.singular_values == pytest.approx(np.linalg.svd(mapped[1])[1], rel=1e-5)
    assert (item.samples, item.retained) == (6, pytest.approx(1))

    collection.snapshot(tmp_path / "c.tar")
    restored = db.restore("restored", tmp_path / "c.tar")
    for target, rank in ((restored, None), (db.copy_collection("restored", "cut", rank=2), 2)):
        own, *others = (oracle.weighted_matrix(each, 1, rank) for each in mapped)
        found = [hit.distance for hit in target.query(samples=sets[0]).hits]
        assert found == pytest.approx(np.sort(oracle.weighted_distance(own, others)), abs=5e-6)
    assert np.array_equal(restored.transform()["matrix"], transform["matrix"])

    collection.export(tmp_path / "c.npz")
    with np.load(tmp_path / "c.npz") as exported:
        at = exported["ids"].tolist().index("0")
        assert (exported["ranks"].tolist(), exported["bases"].dtype) == ([5] * 3, np.complex64)
        assert exported["bases"][at] == pytest.approx(item.basis, abs=1e-6)


def test_dependence_is_over_the_complex_numbers(embedded, bases):
    collection, line = embedded.create_collection("c", 7, field="complex"), bases[0]
    dependent = np.hstack([line, 1j * line, bases[3], (2 - 1j) * line + bases[3]])
    assert collection.add(bases=[dependent, line.real]).ranks == [2, 1]
    assert collection.add(samples=[dependent.T]).ranks == [2]
    collection.add(bases=[dependent], ids=["first"], rank=1)
    assert oracle.same_span(collection.get("first", basis=True).basis, line / np.linalg.norm(line))
    with pytest.raises(InvalidRequestError, match="numerical rank is 2"):
        collection.add(bases=[dependent], rank=3)
    with pytest.raises(InvalidRequestError, match=r"finite.*\[2\]\[0\]"):
        collection.add(bases=[np.where(np.arange(7)[:, None] == 2, 1j * np.nan, line)])


def test_a_real_collection_refuses_complex_input_and_names_the_setting(db, create, bases):
    collection = create(7)
    for attempt in (
        lambda: collection.add(bases=bases),
        lambda: collection.query(samples=bases[0].T),
        lambda: collection.embed(bases=[[1j, 0, 0, 0, 0, 0, 0]]),
        lambda: create(7, transform={"offset": bases[0]}),
    ):
        with pytest.raises(InvalidRequestError, match='field="complex"'):
            attempt()
    assert collection.count() == 0


@pytest.mark.slow
def test_every_packing_of_sloanes_game_has_its_published_coherence(embedded):
    packings = datasets.packings()
    for number, (lines, _) in enumerate(packings):
        dim = lines.shape[1]
        collection = embedded.get_or_create_collection(f"d{dim}", dim, field="complex")
        collection.add(bases=lines[:, :, None], labels=[number] * len(lines))
    for number, (lines, coherence) in enumerate(packings):
        collection = embedded.collection(f"d{lines.shape[1]}")
        angles = collection.distances(filter={"label": number}, metric="min_angle").distances
        closest = angles[np.triu_indices(len(lines), 1)].min()
        assert np.cos(closest) == pytest.approx(coherence, abs=1e-5)
    assert len(packings) == 295


@pytest.mark.slow
def test_wifi_channels_are_found_whatever_basis_spans_them(embedded, random):
    packets = datasets.wifi_channels()
    sets = np.concatenate([packets[:, start : start + 8] for start in range(0, 17, 4)])
    queries, items = np.split(random.permutation(sets), [100])
    collection = embedded.create_collection("c", 180, field="complex", rank=3, seed=0)
    collection.add(samples=items, ids=range(len(items)))
    settle(collection)
    ours, theirs = (np.linalg.svd(each, full_matrices=False)[2][:, :3] for each in (queries, items))
    overlaps = (abs(np.tensordot(ours.conj(), theirs, (2, 2))) ** 2).sum(axis=(1, 3))
    results = collection.query_batch(bases=ours.mT)
    found = [overlaps[at, [int(hit.id) for hit in each.hits]] for at, each in enumerate(results)]
    assert np.mean(found >= np.sort(overlaps)[:, -10:-9] - 1e-6) >= 0.99
    assert np.mean([each.candidates for each in results]) < len(items) / 4
    mixed = collection.query_batch(bases=ours.mT @ oracle.draw(random, "complex", 100, 3, 3))
    assert [[hit.id for hit in each.hits] for each in mixed] == [
        [hit.id for hit in each.hits] for each in results
    ]
