"""What can be checked of Windows elsewhere: the markers, and life without the Unix calls."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
UNIX_ONLY = {"uvloop", "milvus-lite", "gunicorn"}

HIDE_UNIX = """
import ctypes, os, sys

sys.modules.update(fcntl=None, resource=None, uvloop=None)
del os.fork, os.register_at_fork
vars(os).pop("sched_getaffinity", None)
open_library = ctypes.CDLL.__init__

def open_named_library(self, name, *arguments, **options):
    # Libraries choose by sys.platform, which still says that this is Unix.
    if name is None and sys._getframe(1).f_globals["__name__"].startswith("spanseek"):
        raise TypeError("Windows has no library without a name")
    open_library(self, name, *arguments, **options)

ctypes.CDLL.__init__ = open_named_library
"""

LIBRARY = """
import asyncio
import numpy as np
import spanseek, spanseek_client
from spanseek.cli import app
from spanseek.geometry import pairwise_distances, principal_angles
from spanseek.learn import SubspaceBasis, SubspaceFeatures, SubspaceKNeighborsClassifier

url = sys.argv[1]
samples = np.random.default_rng(0).normal(size=(200, 3, 16))
labels = np.arange(200) % 2
np.savez("sets.npz", X=samples, labels=labels)
np.save("one.npy", samples[7])
assert np.array_equal(spanseek.read("sets.npz", kind="samples")[7].samples, samples[7])

bases = SubspaceBasis(rank=3).fit_transform(samples)
assert np.allclose(principal_angles(np.eye(3)[:, :1], np.eye(3)[:, 1:]), np.pi / 2)
assert pairwise_distances(bases, bases).argmin(axis=1).tolist() == list(range(200))
assert len(SubspaceFeatures().fit_transform(bases)) == 200
assert SubspaceKNeighborsClassifier(1).fit(bases, labels).score(bases, labels) == 1

with spanseek_client.Client(url) as db:
    collection = db.create_collection("sdk", 16)
    collection.add(samples=samples, ids=range(200))
    assert collection.query(samples=samples[7]).hits[0].id == "7"

async def count():
    async with spanseek_client.AsyncClient(url) as db:
        return await (await db.collection("cli")).count()

for command in (
    "add sets.npz --as samples -c cli", "query one.npy --as samples -c cli", "evaluate -c cli",
    "export e.npz -c cli", "snapshot s.tar -c cli", "restore s.tar -c back",
    "copy cli cut --rank 2", "info -c cut", "collections",
):
    assert not app([*command.split(), "--url", url], standalone_mode=False)
assert asyncio.run(count()) == len(spanseek.read("e.npz")) == 200
"""

STORES = """
import spanseek
from spanseek.cli import app
from spanseek_client import SpanseekError

for command in ("serve", "demo", "check", "collections --data d", "copy a --data c --to-data d"):
    try:
        app(command.split(), standalone_mode=False)
    except SpanseekError as error:
        print(error)
try:
    spanseek.open("d")
except SpanseekError as error:
    print(error)
"""


def without_unix(script, folder, *arguments):
    command = [sys.executable, "-c", HIDE_UNIX + script, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_libraries_and_the_remote_commands_work_without_unix(server, remote, tmp_path):
    without_unix(LIBRARY, tmp_path, server.url)
    counts = {each.name: each.count for each in remote.list_collections()}
    assert counts == dict.fromkeys(["sdk", "cli", "back", "cut"], 200)


def test_what_needs_the_store_says_so_and_makes_no_folder(tmp_path):
    assert without_unix(STORES, tmp_path).count("needs Linux or macOS") == 6
    assert not list(tmp_path.iterdir())


def declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    client = tomllib.loads((ROOT / "client" / "pyproject.toml").read_text())["project"]
    extra = project["optional-dependencies"]["milvus"]
    return [*project["dependencies"], *extra, *client["dependencies"]]


@pytest.mark.parametrize("source", ["pyproject.toml", "run.txt", "milvus.txt", "dev.txt"])
def test_unix_only_packages_are_asked_for_on_unix_alone(source):
    pins = ROOT / "requirements" / source
    lines = pins.read_text().splitlines() if source.endswith(".txt") else declared()

    def wanted(platform):
        needs = map(Requirement, lines)
        here = {"sys_platform": platform}
        return {each.name for each in needs if not each.marker or each.marker.evaluate(here)}

    assert not wanted("win32") & UNIX_ONLY
    assert "uvloop" in wanted("linux") & wanted("darwin")


def test_every_dependency_declares_its_lowest_version():
    for each in map(Requirement, declared()):
        assert {clause.operator for clause in each.specifier} & {">=", "=="}, each
