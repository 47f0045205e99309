import http.client
import json
import os
import re
import signal
import sqlite3
import time
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import httpx
import numpy as np
import psutil
import pytest
import trustme

import spanseek
from benchmarks.server import Replica, Server
from spanseek_client import Client, ConflictError
from tests.api.kills import await_workers, kill_repeatedly
from tests.processes import await_end

JSON = {"content-type": "application/json"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    flags = "--workers", "3", "--max-pending", "6", "--max-body-bytes", "100000"
    with Server(tmp_path_factory.mktemp("workers"), *flags) as running:
        yield running


def connections(server, count, stack):
    """Open at once, so that the workers share them."""
    address = urlsplit(server.url).netloc
    opened = [
        stack.enter_context(closing(http.client.HTTPConnection(address))) for _ in range(count)
    ]
    for connection in opened:
        assert call(connection, "GET", "/healthz")[0] == 200
    return opened


def call(connection, method, path, body=None):
    connection.request(method, path, body and json.dumps(body), JSON)
    reply = connection.getresponse()
    return reply.status, json.loads(reply.read())


def begin_upload(connection, id):
    """Gives the rest of the body."""
    body = json.dumps({"items": [{"id": id, "basis": [1, 0, 0]}]}).encode()
    connection.request("POST", "/subspaces", body[:9], JSON | {"content-length": len(body)})
    return body[9:]


@pytest.mark.slow
def test_a_write_is_seen_at_once_on_any_new_connection(server, remote):
    address, rounds = urlsplit(server.url).netloc, 1000
    with ExitStack() as stack:
        writers = connections(server, 6, stack)
        for at in range(rounds):
            item = {"id": "a", "basis": [1, at, 0], "label": at}
            assert call(writers[at % 6], "POST", "/subspaces", {"items": [item]})[0] == 200
            with closing(http.client.HTTPConnection(address)) as fresh:
                (hit,) = call(fresh, "POST", "/query", {"basis": [1, at, 0]})[1]["hits"]
            assert (hit["label"], hit["distance"] < 1e-6) == (at, True)


@pytest.mark.slow
def test_every_worker_gives_the_same_answers_and_errors(server, remote, random, tmp_path):
    with ExitStack() as stack:
        for at in range(6):
            db = stack.enter_context(Client(server.url, retries=0))
            collection = db.create_collection(f"c{at}", 8)
            collection.add(
                bases=random.normal(size=(3000, 8, 1)), ids=[f"{n}/é?" for n in range(3000)]
            )
            collection.cluster(2, ids=["0/é?", "1/é?"], store_as="k")
            assert "k" in collection.get("0/é?").metadata
            collection.snapshot(tmp_path / "c.tar")
            with pytest.raises(ConflictError):
                db.restore(f"c{at}", tmp_path / "c.tar")
            assert db.restore(f"r{at}", tmp_path / "c.tar").count() == 3000
        for at, each in enumerate(connections(server, 6, stack)):
            assert call(each, "DELETE", f"/collections/c{at}/subspaces/1%2F%C3%A9%3F")[0] == 200
            assert call(each, "POST", "/subspaces", {"items": "x" * 200_000})[0] == 413


def test_limits_and_metrics_are_those_of_the_whole_service(server, remote, http):
    def added():
        found = re.search(
            r'requests_total{operation="add",status="200"} (\S+)', http.get("/metrics").text
        )
        return float(found[1]) if found else 0

    before = added()
    with ExitStack() as stack:
        opened = connections(server, 6, stack)
        port, workers = urlsplit(server.url).port, psutil.Process(server.process.pid).children()
        for worker in workers:
            assert any(each.raddr and each.laddr.port == port for each in worker.net_connections())
        rests = [begin_upload(each, str(at)) for at, each in enumerate(opened)]
        time.sleep(0.5)  # asking whether they have arrived could take the place of the last
        for each in connections(server, 6, stack):
            assert call(each, "GET", "/limits")[0] == 429
        for each, rest in zip(opened, rests, strict=True):
            each.send(rest)
            assert each.getresponse().status == 200
    os.kill(victim := await_workers(server, 3)[0], signal.SIGKILL)
    await_workers(server, 3, without=victim)
    http = httpx.Client(base_url=server.url, trust_env=False)
    with http:
        assert added() == before + 6
        assert http.get("/metrics").text.count("process_resident_memory_bytes{worker=") == 3


def test_while_the_writer_is_replaced_searches_go_on_and_writes_wait(server, remote):
    remote.collection().add(bases=[[1, 0, 0]], ids=["a"])
    writer = await_workers(server, 3)[0]
    with closing(sqlite3.connect(server.data / "collections/default/records.sqlite")) as sql:
        sql.execute("BEGIN IMMEDIATE")  # which holds up the start of the next writer
        os.kill(writer, signal.SIGKILL)
        await_workers(server, 2, without=writer)
        with pytest.raises(ConflictError, match="locked"):
            spanseek.open(server.data)
        with ExitStack() as stack:
            waiting, other = connections(server, 2, stack)
            assert call(other, "GET", "/readyz")[0] == 503
            assert call(other, "POST", "/query", {"basis": [1, 0, 0]})[1]["hits"][0]["id"] == "a"
            waiting.send(begin_upload(waiting, "b"))
            sql.rollback()
            assert waiting.getresponse().status == 200
    await_workers(server, 3)


@pytest.mark.slow
def test_sigterm_lets_every_worker_finish_its_writes(tmp_path):
    with Server(tmp_path, "--workers", "2") as server, ExitStack() as stack:
        opened, workers = connections(server, 4, stack), await_workers(server, 2)
        rests = [begin_upload(each, str(at)) for at, each in enumerate(opened)]
        time.sleep(0.1)
        server.process.terminate()
        time.sleep(0.5)
        for each, rest in zip(opened, rests, strict=True):
            each.send(rest)
            assert each.getresponse().status == 200
        assert server.process.wait(30) == 0
        assert not any(map(psutil.pid_exists, workers))
        assert not re.search("WARNING|ERROR", server.log), server.log
    with spanseek.open(tmp_path) as db:
        assert db.collection().count() == 4


@pytest.mark.slow
def test_workers_keep_keys_and_tls_and_end_with_their_supervisor(tmp_path):
    authority = trustme.CA()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    flags = "--api-key", "full", "--read-only-api-key", "read", "--ssl-certfile", tmp_path / "pem"
    with Server(tmp_path / "data", "--workers", "2", *flags) as server, ExitStack() as stack:
        for _ in range(4):
            http = stack.enter_context(httpx.Client(verify=False, trust_env=False))
            for key, status in (("full", 200), ("read", 403), ("wrong", 401)):
                reply = http.post(
                    f"{server.url}/subspaces",
                    json={"items": [{"basis": [1, 0]}]},
                    headers={"authorization": f"Bearer {key}", "x-request-id": "mine"},
                )
                assert (reply.status_code, reply.headers["x-request-id"]) == (status, "mine")
        assert server.log.count("[mine] POST /subspaces 200") == 4
        stack.close()
        workers = psutil.Process(server.process.pid).children()
        server.process.kill()
        await_end(workers)
    with spanseek.open(tmp_path / "data") as db:
        assert db.collection().count() == 4


@pytest.mark.slow
def test_on_milvus_every_worker_is_a_replica(milvus_uri, on_milvus):
    on_milvus.create_collection("default", 3, seed=0)
    with Replica(milvus_uri, "--workers", "2") as server, ExitStack() as stack:
        opened = connections(server, 4, stack)
        for at, each in enumerate(opened):
            assert call(each, "POST", "/subspaces", {"items": [{"basis": [1, at, 0]}]})[0] == 200
            assert (
                len(call(opened[at - 1], "POST", "/query", {"basis": [1, 0, 0]})[1]["hits"])
                == at + 1
            )


@pytest.mark.slow
def test_kills_lose_nothing_and_no_reader_sees_half_a_write(tmp_path):
    seen = kill_repeatedly(tmp_path, 6)
    assert np.all([seen["acknowledged writes"], seen["checked reads"]])
