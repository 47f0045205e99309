"""Tables of distances, beside a loop over SciPy's principal angles."""

import numpy as np
import pytest

import spanseek
from spanseek.geometry import tables
from spanseek_client import InvalidRequestError, LimitError, Limits, NotFoundError
from tests import oracle

METRICS = [*oracle.METRICS, "weighted"]


def mixed(random, field, count=18, dim=11):
    """Of ranks 1 to 4, and from far apart to all but the same."""
    centre = oracle.draw(random, field, dim, 4)
    return [
        (centre + 10.0 ** -(at % 7) * oracle.draw(random, field, dim, 4))[:, : 1 + at % 4]
        for at in range(count)
    ]


@pytest.mark.parametrize("field", ["real", "complex"])
def test_every_metric_equals_the_loop_at_mixed_ranks(embedded, random, field, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK_VECTORS", 12)
    bases = mixed(random, field, 30)
    collection = embedded.create_collection("c", 11, field=field, omega=0.7)
    collection.add(bases=bases, ids=[f"{at:02}" for at in range(30)])
    for metric in METRICS:
        found = collection.distances(metric=metric).distances
        assert found == pytest.approx(oracle.table_by_scipy(bases, bases, metric, 0.7), abs=5e-6)
        assert (found == found.T).all()
        assert not found.diagonal().any()


def test_ids_keep_their_order_and_two_choices_make_an_oblong(create, random):
    bases, collection = mixed(random, "real"), create(11, metric="geodesic")
    collection.add(bases=bases, ids=range(18), labels=[at % 3 for at in range(18)])
    truth = oracle.table_by_scipy(bases, bases, "geodesic")
    for arguments, rows, columns in (
        ({"ids": [7, 2, 11]}, [7, 2, 11], [7, 2, 11]),
        ({"ids": 5, "other_filter": {"label": 1}}, [5], [1, 10, 13, 16, 4, 7]),
        ({"filter": {"rank": 4}, "other_ids": [9, 3]}, [11, 15, 3, 7], [9, 3]),
    ):
        table = collection.distances(**arguments)
        assert (table.ids, table.other_ids) == ([*map(str, rows)], [*map(str, columns)])
        assert table.distances == pytest.approx(truth[np.ix_(rows, columns)], abs=5e-6)
    assert table.to_pandas().loc["3", "9"] == pytest.approx(truth[3, 9], abs=5e-6)


def test_weights_count_in_a_table(embedded, random):
    sets = random.standard_normal((6, 5, 9)) * [[4], [2], [1], [1], [0.1]]
    collection = embedded.create_collection("c", 9, rank=3, weighting=1)
    collection.add(samples=[*sets, sets[0] + 1e-5], ids=range(7))
    matrices = np.array([oracle.weighted_matrix(each, 1, 3) for each in [*sets, sets[0] + 1e-5]])
    truth = oracle.weighted_distance(matrices[:, None], matrices)
    assert collection.distances().distances == pytest.approx(truth, abs=2e-6)


def test_plain_json_gives_nested_lists(http, remote):
    remote.collection().add(bases=np.eye(3)[:2, :, None], ids=["a", "b"])
    assert http.post("/distances", json={}).json()["distances"] == [[0, 1], [1, 0]]


def test_a_bad_choice_is_refused_with_the_cause(remote):
    collection = remote.create_collection("c", 3)
    with pytest.raises(InvalidRequestError, match="the collection is empty"):
        collection.distances()
    collection.add(bases=[[1, 0, 0]], ids=["a"])
    with pytest.raises(NotFoundError, match="'b'"):
        collection.distances(["a", "b"])
    for arguments, cause in (
        ({"ids": ["a", "a"]}, "repeated"),
        ({"ids": ["a"], "filter": {"label": 1}}, "not both"),
        ({"other_filter": {"label": 1}}, "no item was chosen"),
        ({"other_filter": {"lable": 1}}, "other_filter"),
    ):
        with pytest.raises(InvalidRequestError, match=cause):
            collection.distances(**arguments)
    with pytest.raises(InvalidRequestError, match="keep_bases"):
        remote.create_collection("d", 3, keep_bases=False).distances()


def test_too_much_work_is_refused_with_a_way_to_narrow_it(tmp_path, random):
    with spanseek.open(tmp_path, limits=Limits(max_work=2 * 10**9)) as db:
        collection = db.create_collection("c", 32)
        collection.add(bases=random.standard_normal((1500, 32, 4)), labels=np.arange(1500) // 100)
        for ask in (collection.distances, lambda **chosen: collection.cluster(3, **chosen)):
            with pytest.raises(LimitError, match=r"max_work.*choose fewer items"):
                ask()
            assert ask(filter={"label": 0}).ids
        with pytest.raises(LimitError, match=r"max_work.*lower max_distance"):
            collection.duplicates(1.5, metric="geodesic")
