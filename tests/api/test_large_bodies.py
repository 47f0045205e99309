"""Large JSON is parsed in another process and written in pieces, with the same outcome."""

import json
import shutil
from contextlib import closing

import numpy as np
import psutil
import pytest

from spanseek.api.parsing import Parsers, parse_body
from spanseek.api.replies import encode
from spanseek_client import InvalidRequestError, Limits, UnavailableError
from spanseek_client.protocol import replies
from spanseek_client.protocol.requests import QueryBatch
from tests.processes import await_end


@pytest.fixture(scope="module")
def parsers():
    with closing(Parsers()) as started:
        yield started


def test_a_body_parsed_elsewhere_gives_the_same_request(parsers, random):
    basis = random.standard_normal((5000, 3))
    queries = [{"basis": basis.tolist(), "filter": {"label": "é"}}, {"id": 4, "limit": 2}]
    first, second = parsers.parse(
        QueryBatch, json.dumps({"queries": queries}).encode(), Limits()
    ).queries
    assert np.array_equal(first.basis, basis)
    assert first.filter == {"label": "é"}
    assert second.model_dump(exclude_unset=True) == {"id": "4", "limit": 2}


@pytest.mark.parametrize(
    "body", [b"", b"{", b"[]", b'{"queries": [{"basis": [[1], []]}]}', b'{"queries": [1, 2, 3]}']
)
def test_a_body_parsed_elsewhere_gives_the_same_error(parsers, body):
    errors = []
    for parse in (parse_body, parsers.parse):
        with pytest.raises(InvalidRequestError) as caught:
            parse(QueryBatch, body, Limits(max_batch=2))
        errors.append((caught.type, caught.value.message, caught.value.code, caught.value.status))
    assert errors[0] == errors[1]


@pytest.mark.slow
def test_a_server_parses_millions_of_numbers_elsewhere_and_outlives_that_process(server, http):
    samples = np.random.default_rng(0).integers(1, 9, (4400, 1)) * np.ones(250, int)
    body = {"items": [{"samples": samples.tolist(), "id": "ones"}]}
    assert http.post("/subspaces", json=body).json() == {"ids": ["ones"], "ranks": [1]}
    children = psutil.Process(server.process.pid).children()
    parsers = [child for child in children if "spanseek.api.parsing" in child.cmdline()]
    assert parsers
    for parser in parsers:
        parser.kill()
    await_end(parsers)
    assert http.post("/subspaces", json=body).status_code == 200


def test_a_parser_that_dies_at_work_gives_an_error_to_retry(monkeypatch):
    monkeypatch.setattr("sys.executable", shutil.which("false"))
    with closing(Parsers()) as parsers, pytest.raises(UnavailableError, match="parses"):
        parsers.parse(QueryBatch, b"{}", Limits())


def examples(random, size):
    metadata = {"hits": [1.5, None], "text": 'é"\n' * 300}
    hit = {"id": "a", "distance": 1e-9, "estimate": None, "label": 1, "angles": [0.25]}
    hits = [{**hit, "id": str(at), "metadata": metadata} for at in range(size)]
    item = {"id": "a", "rank": 2, "label": None, "metadata": metadata}
    result = {"hits": hits, "rank": 1, "mode": "exact", "candidates": 3}
    vote = {"label": 1, "scores": [{"label": 1, "score": 1.0}] * size, "hits": hits}
    floats = random.standard_normal((size + 1, 70), np.float32)
    yield replies.QueryResult(**result)
    yield replies.QueryResults(results=[result, {**result, "hits": []}, result][:size])
    yield replies.Classifications(results=[vote] * 2)
    yield replies.Page(items=[item] * size, next_cursor=None)
    yield replies.Item(**item, basis=floats.astype(float).T)
    yield replies.Embedding(features=floats, ranks=[1] * size)
    yield replies.Embedding(features=floats.astype(np.int8), ranks=[])
    yield replies.ProbeArrays(arrays={"a": floats.ravel(), "b": floats[0]})


@pytest.mark.parametrize("size", [0, 1, 32, 33, 1500])
def test_a_reply_in_pieces_is_what_pydantic_writes(random, size):
    for reply in examples(random, size):
        pieces = encode(reply, lambda: None)
        assert b"".join(pieces) == reply.model_dump_json().encode()
        assert max(map(len, pieces)) < 1 << 20
