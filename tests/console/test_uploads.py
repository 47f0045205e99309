"""The console's routes for dropped files."""

import json

import httpx
import numpy as np
import pytest

import spanseek
from benchmarks.server import Server
from tests.console.sending import drop, send


def test_the_plan_is_given_and_nothing_is_stored(http, remote):
    plan = drop(http, "plan", "time,x,y,k\n1,1,0,a\n2,0,1,a\n3,1,1,b\n", label_column="k")["plan"]
    assert [(each["label"], each["rank"]) for each in plan["sets"]] == [("a", 2), ("b", 1)]
    assert plan["tables"][0]["columns"][0]["reason"] == "times"
    assert remote.list_collections() == []


def test_a_dropped_query_finds_itself_through_a_transform_and_weights(http, remote, random):
    transform = {"offset": np.ones(4), "matrix": random.normal(size=(4, 3))}
    settings = {"weighting": 1, "transform": transform, "preparation": {"size": [2, 2]}}
    remote.create_collection("c", 4, **settings)
    text = "9,2,3,4\n1,5,2,2\n"
    assert drop(http, "add", text)["sets"] == 1
    query = drop(http, "read", text)["query"]
    (hit,) = http.post("/collections/c/query", json=query["subspace"]).json()["hits"]
    assert hit["distance"] == pytest.approx(0, abs=1e-3)
    assert http.post("/console/c/pictures", json={"ids": [hit["id"]]}).json()["bases"] == {}


@pytest.mark.parametrize("path", ["../outside.csv", "/etc/x.csv", "a//b.csv", "a\0.csv"])
def test_an_uploaded_name_cannot_leave_its_folder(http, path):
    header = {"files": [{"path": path, "size": 3}], "options": {}, "settings": {}}
    headers = {"content-type": "application/octet-stream"}
    reply = http.post("/console/c/add", content=json.dumps(header) + "\n1,2", headers=headers)
    assert (reply.status_code, "relative path" in reply.text) == (422, True)


@pytest.mark.slow
def test_all_the_work_of_a_drop_counts_against_one_limit(tmp_path, random):
    def rows(count):
        """Sets of eight rows, each set with a label of its own."""
        table = np.c_[random.normal(size=(8 * count, 64)), np.arange(8 * count) // 8]
        return "".join(",".join(f"{value:g}" for value in row) + "\n" for row in table)

    by_label = {"label_column": "last", "each_row": False}
    with spanseek.open(tmp_path) as db:
        db.create_collection("c", 64).add(bases=random.normal(size=(900, 64, 8)), labels=range(900))
    with (
        Server(tmp_path, "--max-work", "300000000") as server,
        httpx.Client(base_url=server.url, trust_env=False, timeout=60) as http,
    ):
        assert len(drop(http, "test", rows(2), **by_label)["answers"]) == 2
        for action in ("test", "add"):
            reply = send(http, action, rows(400), **by_label)
            assert "max_work" in reply.json()["error"]["message"]
