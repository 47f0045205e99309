"""Each picture or sentence is embedded once."""

import shutil
import sqlite3
from contextlib import closing
from unittest.mock import patch

import numpy as np
import pytest
from PIL import Image

import spanseek
from spanseek.encoders import progress
from tests.encoders.test_pictures import FRAMES
from tests.encoders.toys import words
from tests.readers.writers import film

SENTENCES = [f"word{at} and more" for at in range(14)]


def vectors(sentences=SENTENCES, encoder="toy/words"):
    return np.vstack([each.samples for each in spanseek.read(text=sentences, encoder=encoder)])


def test_only_what_is_new_is_embedded_and_all_keeps_its_order(shelf):
    vectors(SENTENCES[::3])
    assert np.array_equal(vectors(), words(SENTENCES))
    assert sorted(each for batch in shelf.seen for each in batch) == sorted(SENTENCES)
    shelf.versions["toy/words"] = 1
    assert np.array_equal(vectors(), words(SENTENCES) + 1)


def test_an_interrupted_run_is_taken_up_again(shelf):
    shelf.fails_at = 2
    with pytest.raises(KeyboardInterrupt):
        vectors()
    shelf.fails_at, counts = None, []
    token = progress.WATCHER.set(lambda count: counts.append(str(count)))
    assert np.array_equal(vectors(), words(SENTENCES))
    progress.WATCHER.reset(token)
    assert shelf.count == 14
    assert [*dict.fromkeys(counts)] == [f"embedded {n} of 14 sentences" for n in (8, 12, 14)]


def test_a_picture_is_known_by_its_content_and_its_size_and_is_not_decoded_again(tmp_path, shelf):
    for at in range(6):
        (tmp_path / "a" / str(at)).mkdir(parents=True)
        Image.new("L", (8, 8), at).save(tmp_path / "a" / str(at) / "1.jpg")
    first = spanseek.read(tmp_path / "a", encoder="toy/corners", labels_from="folder")
    assert list(map(len, shelf.seen)) == [4, 2]
    shutil.move(tmp_path / "a", moved := tmp_path / "b")
    with patch("PIL.Image.open", side_effect=AssertionError):
        second = spanseek.read(moved, encoder="toy/corners", labels_from="folder")
    assert [each.originals for each in first] == [each.originals for each in second]
    Image.new("L", (8, 8), 99).save(moved / "0" / "1.jpg")
    assert spanseek.read(moved / "0", encoder="toy/corners")[0].samples[0, 0] == 99
    assert spanseek.read(moved / "0", encoder="toy/corners", size=5)[0].samples[0, 0] == 104


def test_a_clip_is_not_decoded_again_unless_it_is_damaged(tmp_path, shelf):
    film("ffv1", "gray", path := tmp_path / "a.mkv", FRAMES)
    first = spanseek.read(path, encoder="toy/corners", window=2)
    with patch("av.open", side_effect=AssertionError):
        second = spanseek.read(path, encoder="toy/corners", window=2)
    assert [(each.metadata, each.samples.tolist()) for each in first] == [
        (each.metadata, each.samples.tolist()) for each in second
    ]
    spanseek.read(path, encoder="toy/corners", frame_rate=1)
    assert shelf.count == 5
    path.write_bytes(path.read_bytes()[:-400])
    for _ in range(2):
        with pytest.warns(UserWarning, match="cut short|damaged"):
            spanseek.read(path, encoder="toy/corners")


def test_it_stays_within_its_size_and_keeps_what_was_used_last(shelf, cache, monkeypatch):
    monkeypatch.setenv("SPANSEEK_CACHE_BYTES", "200000")
    for hour in range(30):
        with patch("time.time", return_value=4000.0 * hour):
            vectors(["favourite", *(f"{hour} {at}" for at in range(100))])
        assert cache.stat().st_size <= 200_000
    assert shelf.count == 3001
    vectors(["29 0", "0 0"])
    assert shelf.seen[-1] == ["0 0"]


def test_a_changed_value_is_made_again(shelf, cache):
    vectors()
    with closing(sqlite3.connect(cache)) as db, db:
        db.execute("UPDATE entries SET value = zeroblob(length(value)) WHERE rowid = 3")
    assert np.array_equal(vectors(), words(SENTENCES))
    assert shelf.count == 15


def test_a_cache_that_cannot_be_used_stops_nothing(shelf, cache, monkeypatch):
    vectors()
    cache.write_bytes(b"no database" * 999)
    with pytest.warns(UserWarning, match="the next run starts a new one"):
        assert np.array_equal(vectors(), words(SENTENCES))
    assert (len(vectors()), len(vectors()), shelf.count) == (14, 14, 42)
    monkeypatch.setenv("SPANSEEK_CACHE_DIR", str(cache))
    with pytest.warns(UserWarning, match="SPANSEEK_CACHE_DIR names another"):
        assert np.array_equal(vectors(), words(SENTENCES))
