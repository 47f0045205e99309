"""The wire, without the SDK."""

import base64
import json

import numpy as np
import pytest

GOOD = {"id": "good", "basis": [1, 0, 0]}


def encoded(array, **changes):
    data = base64.b64encode(array.tobytes()).decode()
    return {"dtype": array.dtype.name, "shape": list(array.shape), "data": data, **changes}


def post_text(http, path, text):
    return http.post(path, content=text, headers={"content-type": "application/json"})


def test_replies_have_the_documented_fields(http):
    items = [{"id": 1, "label": "x", "basis": encoded(np.eye(3, 2, dtype="<f2"))}]
    assert http.post("/subspaces", json={"items": items}).json() == {"ids": ["1"], "ranks": [2]}
    item = {"id": "1", "rank": 2, "label": "x", "metadata": {}}
    assert http.get("/collections/default/subspaces/1").json() == item
    assert http.get("/subspaces/1?basis=true").json() == {**item, "basis": np.eye(3, 2).tolist()}
    assert http.get("/subspaces?limit=5").json() == {"items": [item], "next_cursor": None}
    hit = {"id": "1", "distance": 0, "estimate": 1, "label": "x", "metadata": {}, "angles": None}
    query = {"samples": [[1, 0, 0], [0, 2, 0]]}
    result = {"hits": [hit], "rank": 2, "mode": "rerank", "candidates": 1, "proven": True}
    assert http.post("/query", json=query).json() == result
    assert http.post("/query/batch", json={"queries": [query]}).json() == {"results": [result]}
    vote = {"label": "x", "scores": [{"label": "x", "score": 1}], "hits": [hit], "proven": True}
    assert http.post("/classify", json=query).json() == {**vote, "distance": 0, "rank": 2}
    assert http.delete("/subspaces/1").json() == {"deleted": 1}
    assert http.delete("/subspaces/1").status_code == 404


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        ({"basis": [1, 0]}, "items[1].basis: got shape (2,), expected (3, k)"),
        ({"samples": [[1, 0], [0, 1], [1, 1]]}, "transposed"),
        ({"basis": [1, float("nan"), 0]}, "NaN at [1]"),
        ({"basis": [1, float("inf"), 0]}, "finite"),
        ({"basis": [1, 1e39, 0]}, "float32"),
        ({"basis": [1, 10**400, 0]}, "finite"),
        ({"basis": [[1], [0, 1], [0]]}, "ragged rows: row 1"),
        ({"basis": [[1], 0, [0]]}, "ragged rows: row 1"),
        ({"basis": [1, True, 0]}, "expected a number at [1], got True"),
        ({"basis": [[1], ["2"], [0]]}, "got '2'"),
        ({"basis": [1, None, 0]}, "got None"),
        ({"basis": [[[1]], [[0]], [[0]]]}, "expected a number"),
        ({"basis": []}, "empty"),
        ({"basis": "1 0 0"}, "nested lists"),
        ({"basis": [0, 0, 0]}, "all zeros"),
        ({"samples": [[1, 2, 3]], "center": True}, "center"),
        ({"basis": [1, 0, 0], "center": True}, "samples only"),
        ({"basis": [1, 0, 0], "rank": 2}, "numerical rank is 1"),
        ({"basis": [1, 0, 0], "rank": "1"}, "items[1].rank"),
        ({"basis": [1, 0, 0], "samples": [[1, 0, 0]]}, "exactly one"),
        ({"id": "nothing"}, "exactly one"),
        ({"basis": [1, 0, 0], "lable": "x"}, "unknown field 'lable' (did you mean 'label'?)"),
        ({"basis": [1, 0, 0], "label": 1.5}, "string or an integer"),
        ({"basis": [1, 0, 0], "id": ""}, "empty"),
        ({"basis": [1, 0, 0], "metadata": {"x": float("nan")}}, "finite"),
        (GOOD, "duplicate id 'good'"),
        ({"basis": encoded(np.ones(3, complex))}, "complex"),
        ({"basis": encoded(np.ones(3), shape=[10**9, 10**9])}, "data holds 24"),
        ({"basis": encoded(np.ones(3), shape=[-3, -1])}, "positive"),
        ({"basis": encoded(np.ones(3), data="*é")}, "base64"),
        ({"basis": encoded(np.array([1, np.inf, 0], "<f2"))}, "finite"),
    ],
)
def test_a_bad_item_is_a_422_that_names_the_cause_and_stores_nothing(http, item, cause):
    http.post("/collections", json={"name": "c", "dim": 3})
    reply = post_text(http, "/collections/c/subspaces", json.dumps({"items": [GOOD, item]}))
    assert reply.status_code == 422
    assert cause in reply.json()["error"]["message"]
    assert "items[1]" in reply.json()["error"]["message"]
    assert http.get("/collections/c").json()["count"] == 0


@pytest.mark.parametrize(
    "body",
    [
        *[b"", b"\xff\xfe\x00\x01", b"{", b"[]", b"null", b"[" * 5000, b'{"id": "\\ud800"}'],
        b'{"basis": [1], "max_distance": NaN}',
        b'{"basis": [1], "max_distance": 1e999}',
        json.dumps({"basis": ["x"] * 5000}).encode(),
        json.dumps({"basis": [1], "limit": [1] * 5000}).encode(),
        json.dumps({"x" * 5000 + str(n): 1 for n in range(50)}).encode(),
    ],
    ids=range(12),
)
def test_a_broken_body_gets_a_short_4xx(http, body):
    reply = post_text(http, "/query", body)
    assert reply.status_code in (400, 422)
    assert set(reply.json()["error"]) == {"code", "message"}
    assert len(reply.content) < 500


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/nowhere", 404),
        ("PUT", "/query", 405),
        ("GET", "/collections/missing", 404),
        ("GET", "/subspaces/a", 404),
        ("GET", "/subspaces?limit=many", 422),
        ("GET", "/subspaces?limt=3", 422),
        ("DELETE", "/collections/%2E%2E", 422),
    ],
)
def test_every_error_has_the_same_form(http, method, path, status):
    reply = http.request(method, path)
    assert (reply.status_code, set(reply.json()["error"])) == (status, {"code", "message"})


@pytest.mark.parametrize("name", ["../up", "a/b", "..", ".hidden", "", "a\n", "x" * 200, 5])
def test_a_name_cannot_leave_the_data_folder(http, name):
    reply = http.post("/collections", json={"name": name, "dim": 3})
    assert (reply.status_code, reply.json()["error"]["code"]) == (422, "invalid_name")
