import inspect
import subprocess
import sys

import numpy as np
import pytest

import spanseek
import spanseek_client
from spanseek_client import AsyncClient, AsyncCollection, Client, Collection, InvalidRequestError


def test_a_generator_larger_than_any_one_request_is_split(remote, random):
    collection = remote.create_collection("wide", dim=16384, features=64)
    added = collection.add(bases=(random.standard_normal((16384, 2)) for _ in range(300)))
    assert len(set(added.ids)) == collection.count() == 300


def test_a_generator_may_refill_one_buffer(create):
    def lines():
        buffer = np.zeros(3)
        for axis in range(3):
            buffer[:] = np.arange(3) == axis
            yield buffer

    collection = create(3)
    collection.add(bases=lines(), ids=list("xyz"))
    assert [collection.get(id, basis=True).basis.argmax() for id in "xyz"] == [0, 1, 2]


def test_a_late_failure_gives_its_position_and_what_is_stored(create):
    collection, bases = create(3), np.ones((2500, 3, 1))
    bases[2345] = 0
    with pytest.raises(InvalidRequestError, match=r"items\[2345\].*first 2000 items") as caught:
        collection.add(bases=bases, ids=range(2500))
    assert list(caught.value.stored_ids) == [str(number) for number in range(2000)]
    assert collection.count() == 2000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"bases": [[1, 0, 0]] * 2, "ids": ["a"]}, "2 bases, 1 ids"),
        ({"bases": iter([[1, 0, 0]] * 2), "labels": ["a"]}, "labels ended after 1"),
        ({"bases": [[1, 0, 0]] * 2, "ids": "ab"}, "one value for each"),
        ({"bases": [[1, 0, 0]] * 2, "ids": [1, "1"]}, "duplicate id"),
        ({"samples": np.eye(3)}, r"samples=\[matrix\]"),
        ({"samples": np.eye(3).tolist()}, r"samples=\[matrix\]"),
        ({"bases": np.eye(3, 2)}, r"bases=\[matrix\]"),
        ({"bases": [[1, 0, 0]], "centre": True}, "did you mean 'center'"),
        ({}, "exactly one"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(embedded, arguments, cause):
    collection = embedded.create_collection("c", dim=3)
    with pytest.raises(InvalidRequestError, match=cause):
        collection.add(**arguments)
    assert collection.count() == 0


def test_the_progress_bar_shows_on_request_and_never_in_a_pipe(embedded, capsys):
    collection = embedded.create_collection("c", dim=3)
    collection.add(bases=np.ones((1500, 3)))
    assert capsys.readouterr().err == ""
    collection.add(bases=np.ones((1500, 3)), progress=True)
    assert "1,000/1,500" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("plain", "awaited"), [(Client, AsyncClient), (Collection, AsyncCollection)]
)
def test_the_async_classes_have_the_same_methods(plain, awaited):
    names = [name for name in dir(plain) if not name.startswith("_")]
    assert names == [name for name in dir(awaited) if not name.startswith("_")]
    for name in names:
        first, second = getattr(plain, name), getattr(awaited, name)
        assert inspect.signature(first).parameters == inspect.signature(second).parameters
        assert inspect.iscoroutinefunction(second) or inspect.isasyncgenfunction(second)


@pytest.mark.parametrize("package", [spanseek, spanseek_client])
def test_every_public_name_exists(package):
    assert all(hasattr(package, name) for name in package.__all__)


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        *[("spanseek_client", "spanseek"), ("spanseek_client", "httpx")],
        *[("spanseek.cli", "numpy"), ("spanseek.cli", "pydantic"), ("spanseek.cli.add", "numba")],
        *[("spanseek.engine.engine", "faiss"), ("spanseek.engine.engine", "scipy.linalg")],
    ],
)
def test_imports_stay_light(module, unwanted):
    script = f"import sys, {module}; sys.exit({unwanted!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
