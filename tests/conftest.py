import asyncio
import inspect
import itertools
import os
from contextlib import suppress

import httpx
import numpy as np
import pytest
from hypothesis import settings

import spanseek
from benchmarks.datasets import MissingDataError
from benchmarks.server import MilvusLite, Replica, Server
from spanseek_client import AsyncClient, AsyncCollection, Client
from tests.nginx import nginx, under_prefix

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

_numbers = itertools.count()


def pytest_xdist_auto_num_workers():
    """On a Milvus server each worker makes a database, which only an explicit -n asks for."""
    return 0 if os.environ.get("SPANSEEK_TEST_MILVUS") else None


def pytest_collection_modifyitems(items):
    """The longest tests start first, so that no core is left idle beside one at the end."""
    longest = ("test_durability.py", "test_schema.py", "test_bounds.py", "test_real_data.py")
    items.sort(key=lambda item: item.path.name not in longest)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except MissingDataError as error:
        pytest.skip(str(error))


class Awaited:
    """Awaits an async client's methods, so that one suite drives every kind of client."""

    def __init__(self, target, runner):
        self._target, self._runner = target, runner

    def __getattr__(self, name):
        method = getattr(self._target, name)
        if not callable(method):
            return method

        async def run(*arguments, **options):
            result = method(*arguments, **options)
            return [each async for each in result] if inspect.isasyncgen(result) else await result

        def call(*arguments, **options):
            result = self._runner.run(run(*arguments, **options))
            return Awaited(result, self._runner) if isinstance(result, AsyncCollection) else result

        return call


@pytest.fixture
def random():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


def _emptied_afterwards(server):
    with Client(server.url) as client:
        yield client
        for collection in client.list_collections():
            client.delete_collection(collection.name)


@pytest.fixture
def remote(server):
    """A client of the shared server, which is emptied afterwards."""
    yield from _emptied_afterwards(server)


@pytest.fixture
def http(server, remote):
    with httpx.Client(base_url=server.url, timeout=60, trust_env=False) as client:
        yield client


@pytest.fixture(scope="session")
def prefixed_url(server):
    """The shared server, behind nginx and under a path prefix."""
    with nginx(under_prefix("/some/prefix", server.url)) as url:
        yield f"{url}/some/prefix"


@pytest.fixture
def proxied(prefixed_url, remote):
    with Client(prefixed_url) as client:
        yield client


@pytest.fixture
def embedded(tmp_path):
    with spanseek.open(tmp_path / "data") as client:
        yield client


@pytest.fixture(scope="session")
def milvus_uri():
    """Milvus Lite on a Unix socket, or the server that SPANSEEK_TEST_MILVUS names."""
    if uri := os.environ.get("SPANSEEK_TEST_MILVUS"):
        from tests.backends.milvus.places import empty_database  # which needs the extra

        with empty_database(uri):
            yield uri
    else:
        with MilvusLite() as lite:
            yield lite.uri


@pytest.fixture(scope="session")
def replica(milvus_uri):
    with Replica(milvus_uri) as running:
        yield running


@pytest.fixture
def on_milvus(replica):
    """A client of the shared replica, which is emptied afterwards."""
    yield from _emptied_afterwards(replica)


_REPEATS = [
    pytest.param(each, marks=pytest.mark.slow) for each in ("proxied", "milvus", "milvus-periodic")
]


@pytest.fixture(params=["http", "async", "embedded", *_REPEATS])
def db(request):
    """Each kind of client, and each backend, in turn."""
    if request.param.startswith("milvus"):
        yield request.getfixturevalue("on_milvus")
    elif request.param == "async":
        request.getfixturevalue("remote")
        with asyncio.Runner() as runner:
            client = Awaited(AsyncClient(request.getfixturevalue("server").url), runner)
            yield client
            client.close()
    else:
        yield request.getfixturevalue("remote" if request.param == "http" else request.param)


@pytest.fixture
def create(db, request):
    """Creates a collection under a fresh name."""
    usual = {"seed": 1}
    if request.node.callspec.params["db"] == "milvus-periodic":
        # Few features, as Milvus Lite clears room for 32,768 vectors in each new collection.
        usual |= {"feature_map": "periodic", "features": 256}
    return lambda dim, **settings: db.create_collection(
        f"c{next(_numbers)}", dim, **{**usual, **settings}
    )


@pytest.fixture(scope="session", autouse=True)
def _no_stand_ins():
    """Tests of an index must meet it, and not the scan that serves while it is compiled."""
    with suppress(ImportError):  # the SDK's tests also run where the service has no numba
        from spanseek.native.compiling import compile_no_more_ahead

        compile_no_more_ahead()
