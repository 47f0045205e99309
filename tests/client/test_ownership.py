"""Remote clients in other processes, threads and event loops."""

import asyncio
import copy
import gc
import multiprocessing
import os
import pickle
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from operator import methodcaller

import httpx
import joblib
import numpy as np
import pytest
import trustme

from spanseek_client import AsyncClient, Client, NotFoundError
from tests.client.wire import listening, reply
from tests.nginx import LISTEN, nginx

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
FORK = multiprocessing.get_context("fork")
COUNT = 16
AXES = np.eye(COUNT)


@pytest.fixture
def items(remote):
    collection = remote.create_collection("c", COUNT, features=64)
    collection.add(bases=list(AXES), ids=range(COUNT))
    return collection


def in_forks(work, count=1):
    """Runs `work(number)` in children that inherit it, and expects each to end well."""
    children = [FORK.Process(target=work, args=[number]) for number in range(count)]
    for child in children:
        child.start()
    for child in children:
        child.join(120)
        child.kill()
    assert [child.exitcode for child in children] == [0] * count


def search(client):
    return client._handle("c", 3).query(basis=[1, 0, 0])


def done(result):
    return asyncio.run(result) if asyncio.iscoroutine(result) else result


@pytest.mark.slow
def test_ten_thousand_calls_from_four_forks_get_their_own_replies(items):
    def check(at, *, by_search):
        if by_search:
            assert items.query(basis=AXES[at], limit=1).hits[0].id == str(at)
        else:
            assert items.get(at).id == str(at)

    def work(worker):
        for call in range(2500):
            check(4 * worker + call % 4, by_search=call % 25)

    for by_search in (True, False):  # leaves an idle connection of each kind to inherit
        check(0, by_search=by_search)
    in_forks(work, 4)
    check(1, by_search=True)


SCRIPT = """
import asyncio, gc, os, sys
import spanseek_client

def done(result):
    return asyncio.run(result) if asyncio.iscoroutine(result) else result

def check(at):
    assert done(items.get(at)).id == str(at)
    assert done(items.query(basis=[float(n == at) for n in range(16)])).hits[0].id == str(at)

for kind in (spanseek_client.Client, spanseek_client.AsyncClient):
    db = kind(sys.argv[1], retries=0, timeout=30)
    items = done(db.collection("c"))
    for deed in ("check(1); done(db.close())", "done(db.close())", "del db, items", "pass"):
        check(0)
        if not (child := os.fork()):
            exec(deed)
            gc.collect()
            sys.exit()
        assert os.waitpid(child, 0)[1] == 0
        check(2)
"""


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.slow
def test_a_childs_use_close_collection_or_exit_disturbs_nothing(server, items, tmp_path, scheme):
    authority, pem, log = trustme.CA(), tmp_path / "server.pem", tmp_path / "log"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    tls = LISTEN.replace(";", f" ssl; ssl_certificate {pem}; ssl_certificate_key {pem};")
    with nginx(
        "log_format connections $connection;"
        f"server {{ {tls if scheme == 'https' else LISTEN} access_log {log} connections;"
        f"location / {{ proxy_pass {server.url}; }} }}"
    ) as url:
        flags = ["-W", "error::ResourceWarning", "-W", "ignore::DeprecationWarning"]
        run = subprocess.run(
            [sys.executable, *flags, "-c", SCRIPT, url.replace("http", scheme)],
            env={**os.environ, "SSL_CERT_FILE": str(tmp_path / "ca.pem")},
            capture_output=True,
            text=True,
            timeout=120,
        )
    assert (run.returncode, run.stderr) == (0, "")
    connections = log.read_text().split()
    assert len(set(connections[:5])) == (4 if scheme == "http" else 2)  # the parent's, the child's


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_a_fork_in_the_middle_of_another_threads_call(kind):
    arrived, forked = threading.Event(), threading.Event()

    def answer(_):
        if not arrived.is_set():
            arrived.set()
            forked.wait(120)
        return [reply()]

    def work(_):
        assert done(search(client)).rank == 3
        done(client.close())

    with listening() as wire, ThreadPoolExecutor(1) as other:
        wire.answer, client = answer, kind(wire.url, retries=0)
        waiting = other.submit(lambda: done(search(client)))
        assert arrived.wait(60)
        in_forks(work)
        forked.set()
        assert waiting.result().rank == 3
        assert len(set(wire.ports)) == 2


def test_a_fork_while_the_pool_is_locked(remote, items):
    def work(_):
        assert items.get(3).id == "3"
        remote.close()

    with remote._transport._connections.get()._pool._pool._optional_thread_lock:
        in_forks(work)


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_a_living_child_does_not_keep_its_parents_connection_open(kind):
    with listening() as wire:
        client = kind(wire.url)
        done(search(client))
        child = FORK.Process(target=time.sleep, args=[120])
        child.start()
        try:
            done(client.close())
            assert wire.hang_ups.acquire(timeout=30)
        finally:
            child.kill()
            child.join()


@pytest.mark.parametrize("method", ["fork", "forkserver", "spawn"])
def test_a_collection_can_be_sent_to_a_pool(items, method):
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert [item.id for item in pool.map(items.get, range(3))] == ["0", "1", "2"]
        assert pool.submit(methodcaller("count"), items).result() == COUNT
        assert isinstance(pool.submit(items.get, "absent").exception(), NotFoundError)


def test_a_collection_can_be_sent_to_joblib(items):
    found = joblib.Parallel(2)(joblib.delayed(items.get)(at) for at in range(4))
    joblib.externals.loky.get_reusable_executor().shutdown()
    assert [item.id for item in found] == list("0123")


APPLICATION = """
import os
from spanseek_client import Client

items = Client(os.environ["URL"], retries=0).collection("c")
items.query(id=0)

def application(request, start):
    id = request["PATH_INFO"][1:]
    hit = items.query(basis=items.get(id, basis=True).basis, limit=1).hits[0]
    start("200 OK", [])
    return [hit.id.encode()]
"""


def test_workers_of_a_preforking_web_server_get_their_own_replies(server, items, tmp_path):
    pytest.importorskip("gunicorn")
    (tmp_path / "web.py").write_text(APPLICATION)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url, descriptor = f"http://127.0.0.1:{listener.getsockname()[1]}", listener.fileno()
        flags = ["--preload", "-w", "3", "-b", f"fd://{descriptor}", "--pythonpath", tmp_path]
        web = subprocess.Popen(
            [sys.executable, "-m", "gunicorn", *flags, "web"],
            env={**os.environ, "URL": server.url, "HOME": str(tmp_path)},
            pass_fds=[descriptor],
        )
    ids = [str(at % COUNT) for at in range(96)]
    with web, httpx.Client(timeout=60, trust_env=False) as http, ThreadPoolExecutor(6) as callers:
        try:
            assert list(callers.map(lambda id: http.get(f"{url}/{id}").text, ids)) == ids
        finally:
            web.terminate()


@pytest.mark.parametrize("kind", [Client, AsyncClient])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_a_copy_has_the_settings_and_its_own_connections(kind, clone):
    with listening() as wire:
        client = kind(wire.url, api_key="key")
        done(search(client))
        twin, collection = clone((client, client._handle("c", 3)))
        done(collection.query(basis=[1, 0, 0]))
        done(twin.close())
        done(search(client))
    assert wire.ports[0] == wire.ports[2] != wire.ports[1]
    assert [headers["authorization"] for _, headers in wire.requests] == ["Bearer key"] * 3


def test_an_async_client_serves_loops_in_turn_and_at_once(server, items):
    collection = asyncio.run(AsyncClient(server.url, retries=0).collection("c"))

    async def ids(first):
        found = await asyncio.gather(*map(collection.get, range(first, first + 4)))
        return [int(item.id) for item in found]

    loop = asyncio.new_event_loop()
    assert loop.run_until_complete(ids(0)) == [0, 1, 2, 3]
    loop.close()
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(asyncio.run, map(ids, range(12))))
    assert found == [list(range(first, first + 4)) for first in range(12)]


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_closing_or_dropping_a_client_frees_all_and_a_closed_one_reconnects(kind):
    gc.collect()
    before = set(threading.enumerate())
    with listening() as wire:
        client = kind(wire.url)
        done(search(client))
        done(client.close())
        assert wire.hang_ups.acquire(timeout=30)
        assert done(search(client)).rank == 3
        del client
        gc.collect()
        assert wire.hang_ups.acquire(timeout=30)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


def test_a_cancelled_download_has_hung_up_and_left_no_file(tmp_path):
    async def cancel(client):
        download = asyncio.create_task(client._handle("c", 3).snapshot(tmp_path / "s.tar"))
        while not (any(tmp_path.iterdir()) or download.done()):
            await asyncio.sleep(0.001)
        download.cancel()
        with pytest.raises(asyncio.CancelledError):
            await download
        assert not any(tmp_path.iterdir())

    with listening() as wire:
        wire.answer = lambda _: [reply(b"content-type: application/x-tar")[:-1]]
        client = AsyncClient(wire.url)
        asyncio.run(cancel(client))
        assert wire.hang_ups.acquire(timeout=30)
