"""Data that a release wrote must open, whole, for ever. Never regenerate these fixtures."""

import json
import shutil
from pathlib import Path

import pytest

import spanseek
from spanseek.backends.local.audit import audit

FIXTURES = sorted(Path(__file__).parent.glob("format-*"))


def keys_of(document):
    """A later release may say more, at any depth."""
    return {k: keys_of(v) if isinstance(v, dict) else True for k, v in document.items()}


def check(collection, expected):
    assert collection.info().model_dump(include=keys_of(expected["info"])) == expected["info"]
    assert [item.model_dump() for item in collection.items()] == expected["items"]
    for request, hits in expected["queries"]:
        found = collection.query(**request).hits
        assert [hit.id for hit in found] == [hit["id"] for hit in hits]
        for field, slack in (("distance", 1e-5), ("estimate", 1e-3)):
            values = [getattr(hit, field) for hit in found]
            assert values == pytest.approx([hit[field] for hit in hits], abs=slack)
    for id, real_parts in expected.get("samples", {}).items():
        assert collection.samples(id).real.tolist() == real_parts


def check_changed(collection, expected):
    """From format 3 on, all that the items keep must give what it gave."""
    if changed := expected.get("changed"):
        collection.configure(**changed["settings"])
        check(collection, changed)


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_released_folder_and_snapshot_give_the_same_answers(fixture, tmp_path):
    answers = json.loads((fixture / "answers.json").read_text())
    folder = shutil.copytree(fixture / "folder", tmp_path / "data")
    with spanseek.open(folder) as db:
        assert [info.name for info in db.list_collections()] == sorted(answers)
        check(db.restore("restored", fixture / "binary.tar"), answers["binary"])
        check_changed(db.collection("restored"), answers["binary"])
        for name, expected in answers.items():
            check(db.collection(name), expected)
            check_changed(db.collection(name), expected)
            db.collection(name).add(samples=[expected["queries"][0][0]["samples"]])
    for name, expected in answers.items():
        assert audit(folder / "collections" / name) == (len(expected["items"]) + 1, [])
