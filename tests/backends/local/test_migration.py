"""A folder of an earlier format becomes the present one, however often that is cut short."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import spanseek
from spanseek.backends.local.audit import audit
from spanseek_client import InvalidRequestError
from tests.backends.local.test_released_formats import check

HERE = Path(__file__).parent

# Each child opens its own copy, and is killed at its own call of the database or the disk.
KILL_AT_EVERY_STEP = """
import itertools, os, shutil, signal, sys
import spanseek, spanseek.backends.local.catalog, spanseek.engine.engine

def countdown(frame, event, function):
    global left
    if event == "c_call" and function.__name__ in ("fsync", "fdatasync", "pwrite", "replace"):
        left -= 1
    elif event == "c_call" and frame.f_code.co_name in ("_load", "put_document"):
        left -= function.__name__ == "execute"
    if left < 0:
        os.kill(os.getpid(), signal.SIGKILL)

for left in itertools.count():
    folder = shutil.copytree(sys.argv[1], f"{sys.argv[2]}/{left}")
    if not os.fork():
        sys.setprofile(countdown)
        spanseek.open(folder).list_collections()
        os._exit(0)
    if os.wait()[1] != signal.SIGKILL:
        break
"""


def migrated(folder):
    """How many of its collections have the present format."""
    count = 0
    for path in folder.glob("collections/*/records.sqlite"):
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as sql:
            (body,) = sql.execute("SELECT body FROM documents WHERE name = 'state'").fetchone()
            count += json.loads(body).get("format") == 3
    return count


@pytest.mark.parametrize("fixture", [HERE / "format-1", HERE / "format-2"], ids=["1", "2"])
@pytest.mark.slow
def test_a_migration_that_is_killed_at_any_step_loses_nothing(tmp_path, fixture):
    command = [sys.executable, "-c", KILL_AT_EVERY_STEP, fixture / "folder", tmp_path]
    subprocess.run(command, check=True)
    answers, folders = json.loads((fixture / "answers.json").read_text()), list(tmp_path.iterdir())
    assert {migrated(folder) for folder in folders} == {0, 1, 2, 3}
    for folder in folders:
        with spanseek.open(folder) as db:
            for name, expected in answers.items():
                check(db.collection(name), expected)
        for name, expected in answers.items():
            assert audit(folder / "collections" / name) == (len(expected["items"]), [])


def test_old_items_have_equal_weights_and_say_why_they_cannot_grow(tmp_path):
    with spanseek.open(shutil.copytree(HERE / "format-1/folder", tmp_path / "data")) as db:
        collection = db.collection("binary")
        assert collection.get("10", basis=True).singular_values is None
        (plain,) = collection.query(id="10", filter={"rank": 3}, limit=1).hits
        (weighted,) = collection.query(id="10", filter={"rank": 3}, limit=1, metric="weighted").hits
        assert weighted.distance == pytest.approx(plain.distance / 3**0.5, abs=1e-6)
        with pytest.raises(InvalidRequestError, match="format 1"):
            collection.add(samples=[[[1] * 10]], ids=["10"], append=True)
    assert json.loads((tmp_path / "data" / "spanseek.json").read_text()) == {"format": 3}
