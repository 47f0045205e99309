"""`spanseek copy` between stores."""

import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import spanseek
from spanseek.backends.milvus.backend import MilvusBackend
from spanseek.cli import app
from spanseek.model import backend
from spanseek_client import SpanseekError
from tests import oracle


def copy(*words):
    return CliRunner().invoke(app, ["copy", *map(str, words)], catch_exceptions=False).output


def fill(db, random, **settings):
    collection = db.create_collection("c", 12, preparation={"center": True}, **settings)
    bases = [each[:, : 1 + at % 3] for at, each in enumerate(oracle.clustered(random, 90, 12, 3))]
    labels = [[None, 7, "7"][at % 3] for at in range(90)]
    collection.add(bases=bases, ids=range(90), labels=labels, metadata=[{"n": 2**70}] * 90)
    return collection, bases[:3]


def contents(collection, queries):
    return collection.info(), list(collection.items()), collection.query_batch(bases=queries)


@pytest.mark.parametrize(
    "settings", [{"feature_map": "periodic", "features": 128}, {"keep_bases": False}]
)
def test_a_collection_goes_there_and_back_unchanged(
    server, remote, on_milvus, milvus_uri, random, tmp_path, settings
):
    original, queries = fill(remote, random, **settings)
    assert copy("c", "--url", server.url, "--to-milvus", milvus_uri) == "Copied 90 items to c.\n"
    assert contents(on_milvus.collection("c"), queries) == contents(original, queries)
    copy("c", "--milvus", milvus_uri, "--to-data", tmp_path)
    with spanseek.open(tmp_path) as db:
        assert contents(db.collection("c"), queries) == contents(original, queries)


def test_a_copy_that_was_cut_short_resumes(on_milvus, milvus_uri, random, tmp_path, monkeypatch):
    with spanseek.open(tmp_path) as db:
        fill(db, random)
    words, upsert = ("c", "--data", tmp_path, "--to-milvus", milvus_uri), MilvusBackend.upsert

    def interrupted(self, *arguments):
        if self.count():
            raise KeyboardInterrupt
        upsert(self, *arguments)

    monkeypatch.setattr(backend, "_PART_ITEMS", 40)
    with monkeypatch.context() as patched:
        patched.setattr(MilvusBackend, "upsert", interrupted)
        copy(*words)
    with pytest.raises(SpanseekError, match="--resume"):
        copy(*words)
    with spanseek.open(tmp_path) as db:
        db.collection("c").update(0, label="changed")
        db.collection("c").delete([1])
        expected = list(db.collection("c").items())
    output = copy(*words, "--resume")
    assert "Copied 51 items to c; 38 were there already" in output
    assert "also holds 1 that the source does not" in output
    assert [item for item in on_milvus.collection("c").items() if item.id != "1"] == expected


def test_a_target_with_other_probes_is_left_alone(on_milvus, milvus_uri, random, tmp_path):
    with spanseek.open(tmp_path) as db:
        fill(db, random)
    target = on_milvus.create_collection("c", 12)
    with pytest.raises(SpanseekError, match="other settings or probes"):
        copy("c", "--data", tmp_path, "--to-milvus", milvus_uri, "--resume")
    assert target.count() == 0


def test_a_lite_file_is_a_uri(tmp_path, monkeypatch):
    monkeypatch.delenv("SPANSEEK_MILVUS_DATABASE", raising=False)
    with spanseek.open(tmp_path / "data") as db:
        db.collection().add(bases=list(np.eye(3)))
    command = [sys.executable, "-m", "spanseek", "copy", "default", "--data", "data"]
    done = subprocess.run(
        [*command, "--to-milvus", "lite.db"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("Copied 3 items to default.\n", "")
