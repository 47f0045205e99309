"""No useless answer in silence, and no warning about a sound use. Any other warning is an error."""

import pytest

from spanseek_client import AccuracyWarning, Client
from tests import oracle


def codes(collection):
    return [each.code for each in collection.info().warnings]


def test_sets_that_span_everything_warn_once_at_the_caller(db, create, random):
    collection, sets = create(6), random.normal(size=(4, 30, 6))
    with pytest.warns(AccuracyWarning, match=r"call collection\.tune\(\)") as caught:
        collection.add(samples=sets, labels=list("abab"))
    collection.add(samples=sets, labels=list("abab"))
    db.collection(collection.name).classify(samples=sets[0])
    assert (len(caught), codes(collection)) == (1, ["spans_everything"])


def test_a_new_client_is_warned_by_its_first_search(server, remote, random):
    sets = random.normal(size=(3, 30, 6))
    collection = remote.create_collection("c", 6)
    collection.add(samples=sets[:1])
    with pytest.warns(AccuracyWarning, match=r"collection\.configure\(weighting=1\)") as caught:
        collection.add(samples=sets[1:2])
    assert caught[0].filename == __file__
    for search in ("query", "classify", "query_batch", "classify_batch"):
        with Client(server.url) as other, pytest.warns(AccuracyWarning):
            getattr(other.collection("c"), search)(samples=sets if "batch" in search else sets[2])
    assert collection.configure(weighting=1).warnings == []
    assert collection.query(samples=sets[1]).hits[1].distance > 0.05


def test_rest_replies_name_a_call_that_works(http, random):
    items = [{"samples": each.tolist()} for each in random.normal(size=(3, 30, 6))]
    replies = [
        http.post("/subspaces", json={"items": items}),
        http.post("/query", json=items[0]),
        http.post("/classify/batch", json={"queries": items}),
        http.get("/collections/default"),
    ]
    (call,) = {reply.json()["warnings"][0]["call"] for reply in replies}
    method, path, body = call.split(" ", 2)
    headers = {"content-type": "application/json"}
    assert http.request(method, path, content=body, headers=headers).status_code == 200
    assert "warnings" not in http.post("/query", json=items[0]).json()


@pytest.mark.parametrize(
    ("dim", "settings", "given"),
    [
        (
            3,
            {},
            lambda random: {
                "samples": random.normal(size=(9, 50, 2)) @ random.normal(size=(9, 2, 3))
            },
        ),
        (5, {}, lambda random: {"samples": random.normal(size=(9, 4, 5))}),
        (12, {}, lambda random: {"bases": [random.normal(size=(12, k)) for k in (11, 12, 12, 2)]}),
        (64, {}, lambda random: {"samples": random.normal(size=(9, 20, 64))}),
        (12, {"weighting": 1}, lambda random: {"samples": random.normal(size=(9, 50, 12))}),
        (12, {"rank": 10}, lambda random: {"samples": random.normal(size=(9, 50, 12))}),
    ],
    ids=["planes", "hyperplanes", "bases", "long vectors", "weighted", "a chosen rank"],
)
def test_sound_uses_get_no_warning(embedded, random, dim, settings, given):
    collection, items = embedded.create_collection("c", dim, **settings), given(random)
    collection.add(**items, labels=range(len(*items.values())))
    assert collection.classify(samples=random.normal(size=(1, dim))).label is not None
    assert codes(collection) == []


def test_a_label_that_tuning_did_not_see_warns_for_as_long_as_it_is_there(create, random):
    known = ["cup", 7, 2**63]
    collection = create(8, rank=2, keep_samples=True, tuned_for={"labels": known})
    collection.add(samples=random.normal(size=(4, 3, 8)), ids=range(4), labels=[*known, None])
    assert codes(collection) == []
    with pytest.warns(AccuracyWarning, match=r"since it was tuned: '7'\..*collection\.tune\(\)"):
        collection.update(3, label="7")
    assert codes(collection) == ["new_labels"]
    assert collection.query(id=0).warnings == collection.info().warnings
    collection.delete(3)
    assert codes(collection) == []


@pytest.fixture
def unequal(random):
    """Sets of three sizes from three spaces, and a new sample of each."""
    spaces = [oracle.random_basis(random, 64, 4).T for _ in range(3)]
    sets = [
        random.normal(size=(size, 4)) @ space + 0.01 * random.normal(size=(size, 64))
        for size, space in zip((21, 11, 21), spaces, strict=True)
    ]
    return [each[1:] for each in sets], [each[:1] for each in sets]


def test_the_smallest_set_wins_only_with_a_warning_or_by_request(create, unequal):
    (sets, queries), collection, chosen = unequal, create(64), create(64, metric="projection")

    def labels(collection, **options):
        return [vote.label for vote in collection.classify_batch(samples=queries, **options)]

    for each in (collection, chosen):
        each.add(samples=sets, labels=[0, 1, 2])
    assert labels(collection, metric="projection") == labels(chosen, metric="auto") == [1, 1, 1]
    assert labels(collection, metric="auto") == [0, 1, 2]
    assert collection.classify(samples=queries[0], metric="auto").metric == "containment"
    assert collection.classify(samples=sets[0], metric="auto").metric is None
    with pytest.warns(AccuracyWarning, match="configure\\(metric='containment'\\)"):
        assert labels(collection) == [1, 1, 1]
    collection.configure(metric="containment")
    assert labels(collection) == [0, 1, 2]
