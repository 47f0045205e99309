"""Classifications that may answer "none of these"."""

import numpy as np
import pytest

from spanseek_client import InvalidRequestError


def line(degrees):
    return [np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0]


def test_a_query_beyond_the_distance_gets_no_label_and_still_its_hits(create):
    collection = create(3, metric="min_angle", neighbors=1, reject_distance=np.radians(20))
    collection.add(bases=[line(0), line(90), line(85)], labels=["a", "b", "b"])
    near, far = collection.classify_batch(bases=[line(15), line(30)])
    assert (near.label, far.label) == ("a", None)
    assert [near.distance, far.distance] == pytest.approx(np.radians([15, 30]))
    assert [hit.label for hit in far.hits] == ["a"]
    assert collection.classify(basis=line(30), reject_distance=1).label == "a"
    assert collection.classify(basis=line(15), neighbors=3, weights="uniform").label == "b"


def test_features_alone_have_no_distance_to_reject_by(remote):
    with pytest.raises(InvalidRequestError, match="keep_bases"):
        remote.create_collection("c", 3, keep_bases=False, reject_distance=1)
    collection = remote.create_collection("c", 3)
    collection.add(bases=[line(0)], labels=["a"])
    assert collection.classify(basis=line(0), mode="sketch").distance is None
    with pytest.raises(InvalidRequestError, match="reject_distance"):
        collection.classify(basis=line(0), mode="sketch", reject_distance=1)


def test_the_collections_distance_belongs_to_its_metric(create):
    collection = create(3, metric="projection", reject_distance=0.9)
    collection.add(bases=[line(0)], labels=["a"])
    vote = collection.classify(basis=line(60), metric="geodesic")
    assert (vote.label, vote.distance) == ("a", pytest.approx(np.pi / 3))
    assert collection.classify(basis=line(60), metric="geodesic", reject_distance=0.9).label is None
    assert collection.classify(basis=line(70), metric="projection").label is None
