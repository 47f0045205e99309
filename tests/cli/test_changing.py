"""Growing a collection from files, and changing its settings from the command line."""

import os
import pty
import re
import select
import shlex
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from sklearn.datasets import load_digits

import spanseek
from benchmarks.server import Server
from spanseek.readers import feeding
from spanseek_client import AccuracyWarning, Client, InvalidRequestError
from tests import oracle
from tests.cli.test_tune import table
from tests.learn.test_tuning import drowned


def month(path, random, topics="aaabbb", shift=0):
    rows = random.normal(shift, 1, (len(topics), 24))
    pd.DataFrame(rows).add_prefix("x").assign(topic=list(topics)).to_csv(path, index=False)
    return rows


def test_an_append_keeps_the_label_and_metadata_unless_new_ones_are_given(
    run, remote, random, tmp_path
):
    month(path := tmp_path / "rows.csv", random)
    run("add", path, "--label-column", "topic")
    collection = remote.collection()
    first = next(collection.items())
    before = collection.update(
        first.id, label="checked", metadata={**first.metadata, "n": 1, "group": "mine"}
    )
    month(path, random)
    assert "appending 2" in run("add", path, "--append")
    month(path, random)
    collection.add(spanseek.read(path, like=collection), append=True)
    after = collection.get(first.id, basis=True)
    assert (after.label, after.metadata, after.samples) == ("checked", before.metadata, 9)
    month(path, random)
    run("add", path, "--append", "--label", "given")
    assert (collection.get(first.id).label, collection.get(first.id).metadata) == (
        "given",
        before.metadata,
    )


@pytest.mark.parametrize("by", ["label", "group"])
def test_a_later_file_grows_the_items_or_says_that_it_did_not(run, remote, random, tmp_path, by):
    paths = [tmp_path / f"{name}.csv" for name in ("jan", "feb", "mar", "apr", "may")]
    rows = [month(path, random, "aaabbbc" if at else "aaabbb") for at, path in enumerate(paths)]
    run("add", paths[0], "--label-column", "topic")
    run("add", *paths[1:3], "--append-to", by)
    collection = remote.collection()
    ids = {item.label: item.id for item in collection.items()}
    assert (collection.count(), "grew no item" in run.notes) == (3, False)
    assert collection.samples(ids["a"]) == pytest.approx(np.vstack([each[:3] for each in rows[:3]]))
    assert len(collection.samples(ids["c"])) == 2

    run("add", paths[3], "--append")
    assert "--append grew no item" in run.notes
    with pytest.warns(AccuracyWarning, match="append grew no item"):
        collection.add(spanseek.read(paths[4], like=collection), append=True)
    assert "not clear which one" in run("add", paths[4], "--append-to", by, fails=True)


def test_read_and_the_command_line_centre_alike_and_a_centred_item_grows(
    run, remote, random, tmp_path
):
    rows, settings = (
        month(path := tmp_path / "a.csv", random, "a" * 9, 20),
        {"rank": 2, "keep_samples": True},
    )
    offset = {"offset": np.full(24, 20.0)}
    by_cli, by_read = (
        remote.create_collection(name, 24, transform=offset, **settings) for name in "ab"
    )
    run("add", path, "--label-column", "topic", "--center", "-c", "a")
    sets = spanseek.read(path, label_column="topic", center=True)
    assert sets[0].samples == pytest.approx(rows - rows.mean(axis=0))
    (id,) = by_read.add(sets).ids
    assert by_cli.query(sets).hits[0].distance < 1e-5

    rows = np.vstack([rows, month(path, random, "a" * 9, -20)])
    run("add", path, "--append", "-c", "a")
    with pytest.raises(InvalidRequestError, match="center=False"):
        by_read.add(spanseek.read(path, like=by_read), append=True)
    by_read.add(spanseek.read(path, like=by_read, center=False), append=True)
    for collection in (by_cli, by_read):
        assert collection.samples(id) == pytest.approx(rows)
        assert oracle.same_span(
            collection.get(id, basis=True).basis, oracle.leading(rows - rows.mean(axis=0), 2)
        )


def test_a_set_too_large_for_a_request_keeps_real_samples_and_loses_nothing(
    run, remote, random, tmp_path, monkeypatch
):
    monkeypatch.setattr(feeding, "_LARGEST_SET", 20_000)
    rows = month(path := tmp_path / "a.csv", random, "a" * 900, 5)
    run("add", path, "--label-column", "topic", "--previews")
    collection, offset = remote.collection(), random.normal(5, 1, 24)
    (id,) = (item.id for item in collection.items())
    kept = collection.samples(id)
    assert (len(kept), np.abs(kept[:, None] - rows).max(axis=2).min(axis=1).max() < 1e-9) == (
        256,
        True,
    )
    collection.configure(rank=3, transform={"offset": offset})
    item = collection.get(id, basis=True)
    assert (item.samples, oracle.same_span(item.basis, oracle.leading(rows - offset, 3))) == (
        900,
        True,
    )
    assert run("query", path, "--json")["results"][0]["hits"][0]["distance"] < 1e-5


def test_one_photograph_gets_its_label_among_folders_of_unequal_size(run, remote, tmp_path):
    images, digits = load_digits(return_X_y=True)
    for digit, count in ((3, 18), (4, 6), (5, 25)):
        for number, pixels in enumerate(images[digits == digit][: count + 1]):
            (folder := tmp_path / ("old" if number else "new") / f"d{digit}").mkdir(
                parents=True, exist_ok=True
            )
            Image.fromarray(np.uint8(15 * pixels).reshape(8, 8)).save(folder / f"{number}.png")
    run("add", tmp_path / "old", "--labels-from", "folder")

    def labels(*options):
        return [
            each["label"]
            for each in run("classify", tmp_path / "new", "--json", *options)["results"]
        ]

    assert labels() == ["d3", "d4", "d5"]
    assert "as with --metric containment" in run.notes
    assert labels("--metric", "projection") == ["d4"] * 3
    sets = spanseek.read(tmp_path / "new", like=remote.collection())
    assert [vote.label for vote in remote.collection().classify_batch(sets)] == ["d3", "d4", "d5"]


@pytest.mark.slow
def test_the_command_that_a_warning_names_mends_it(run, remote, random, tmp_path):
    old = table(tmp_path / "old.csv", *drowned(random, 120, 14))
    new = table(tmp_path / "new.csv", *drowned(random, 40, 14))[0]
    run("add", *old, "-c", "mine")
    (command,) = re.findall("To mend this, run: spanseek (.*) --url", run.notes)
    assert command in run("info", "mine")
    run("classify", new, "-c", "mine")
    assert command in run.notes
    assert "Nothing was changed" in run(*shlex.split(command), "--no-apply")
    assert remote.collection("mine").info().rank is None
    assert "now has these settings" in run(*shlex.split(command))
    assert int(run("classify", new, "-c", "mine").splitlines()[-1].split()[0]) >= 38
    assert "warning" not in run.notes + run("info", "mine")


@pytest.mark.slow
def test_add_tune_on_a_collection_that_exists_tunes_on_all_of_it(run, remote, random, tmp_path):
    sets, labels = drowned(random, 120, 4)
    run("add", *table(tmp_path / "old.csv", sets[labels < 2], labels[labels < 2]), "--tune")
    more = table(tmp_path / "more.csv", sets[labels >= 2], labels[labels >= 2])
    assert "applies to files" in run("add", *more, "--tune", "--hold-out-column", "x", fails=True)
    assert "120 sets with 4 labels" in " ".join(run("add", *more, "--tune").split())
    new = table(tmp_path / "new.csv", *drowned(random, 40, 4))[0]
    assert int(run("classify", new).splitlines()[-1].split()[0]) >= 38
    run("add", *more, "-c", "cut", "--rank", 2)
    assert "keeps no samples" in run("add", *more, "-c", "cut", "--tune", fails=True)


def test_configure_changes_and_unsets(run, random, tmp_path):
    data = "--data", tmp_path / "data"
    run("add", *table(tmp_path / "a.csv", *drowned(random, 8, 4)), *data)
    assert "rank from none to 2" in run("configure", "--rank", 2, "--reject-distance", 0.5, *data)
    info = run("configure", "--unset", "rank", "--weighting", 1, "--json", *data)
    assert (info["rank"], info["metric"], info["reject_distance"]) == (None, "weighted", None)
    assert "reject_distance was cleared" in run.notes
    assert run("facets", "rank", "--json", *data) == {"values": [{"value": 4, "count": 8}]}
    assert "give the settings" in run("configure", *data, fails=True)
    assert "Nothing to stop" in run("configure", "--cancel", *data)


@pytest.mark.slow
def test_a_terminal_shows_the_progress_through_two_workers_and_ctrl_c_cancels(random, tmp_path):
    with Server(tmp_path, "--workers", "2") as server, Client(server.url) as db:
        collection = db.create_collection("default", 256)
        collection.add(samples=random.normal(size=(8000, 8, 256)).astype("f4"))
        ours, theirs = pty.openpty()
        words = "-m", "spanseek", "configure", "--probes", "gaussian", "--features", "65536"
        with subprocess.Popen(
            [sys.executable, *words, "--url", server.url],
            stderr=theirs,
            # A background job inherits the signal as ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as command:
            shown = ""
            while not re.search(r"rebuilding .* [1-9][\d,]*/8,000", shown):
                assert select.select([ours], [], [], 60)[0], shown
                shown += os.read(ours, 1000).decode()
            command.send_signal(signal.SIGINT)
        for end in (ours, theirs):
            os.close(end)
        while collection.info().rebuild:
            time.sleep(0.02)
        assert (collection.info().features, "Traceback" in server.log) == (2048, False)
