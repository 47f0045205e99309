"""Every form of a file beside an independent reader, whole and then cut at random points."""

import warnings

import numpy as np
import pytest
import soundfile

import spanseek
from spanseek_client import InvalidRequestError
from tests.readers import writers
from tests.readers.writers import CLIP, CLIPS, LABELS, NUMBERS, SOUNDS, TABLES

STEPS = {"window": 100, "lags": 1}


def rows_of(path, **options):
    return np.concatenate([each.samples for each in spanseek.read(path, **options)])


def cuts_of(path, random, count=12, **options):
    """For each cut that is not refused: the bytes left, the rows read, and the warnings."""
    content = path.read_bytes()
    ends = [*random.integers(1, len(content), count), len(content) - 40, len(content) - 1]
    for end in ends:
        path.write_bytes(content[:end])
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                rows = rows_of(path, **options)
            except InvalidRequestError as error:
                assert path.name in str(error) or "no set to read" in str(error)  # noqa: PT017
                continue
        yield content[:end], rows, [str(each.message) for each in caught]


@pytest.mark.parametrize("name", SOUNDS)
@pytest.mark.slow
def test_a_sound(tmp_path, random, name):
    expected = SOUNDS[name](path := tmp_path / name)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "skipped silent")  # ADPCM fills its last block with zeros
        whole = rows_of(path, **STEPS)[:, 0]
    assert len(writers.SIGNAL) <= len(whole) <= len(expected)
    # An older FFmpeg rounds ADPCM otherwise, and drops the last packet of a cut NIST file.
    assert np.abs(whole - expected[: len(whole)]).max() < (64 if "ADPCM" in name else 1)
    for _, rows, told in cuts_of(path, random, **STEPS):
        assert told or len(rows) == len(whole)
        good = max(0, len(rows) - 1200)  # the frame that was cut may be garbled
        assert (rows[:good, 0] == whole[:good]).all()
        if name.endswith(".wav") and "ADPCM" not in name:
            assert len(rows) > soundfile.info(path).frames - (1200 if "NIST" in name else 100)


@pytest.mark.parametrize("name", CLIPS)
def test_a_clip(tmp_path, random, name):
    expected = CLIPS[name](path := tmp_path / name)
    whole = rows_of(path)
    assert np.abs(whole.reshape(CLIP.shape) - expected.astype(float)).mean() < 2
    for _, rows, told in cuts_of(path, random):
        assert told or len(rows) == len(whole)
        assert (rows[:-1] == whole[: len(rows) - 1]).all()


@pytest.mark.parametrize("name", TABLES)
def test_a_table(tmp_path, random, name):
    expected = TABLES[name](path := tmp_path / name)
    sets = spanseek.read(path)
    assert [each.label for each in sets for _ in each.samples] == list(LABELS)
    assert np.concatenate([each.samples for each in sets]).tolist() == expected.tolist()
    for left, rows, told in cuts_of(path, random, label_column="label" if "csv" in name else None):
        if name.endswith((".csv", ".tsv", ".jsonl", ".arff")):  # which declare no length
            header = {".jsonl": 0, ".arff": 7}.get(path.suffix, 1)
            assert len(rows) >= left.count(b"\n") - header
        else:
            assert told or len(rows) == len(expected)
        assert rows[:-1].tolist() == expected[: len(rows) - 1].tolist()


@pytest.mark.parametrize("suffix", ["edf", "bdf"])
@pytest.mark.parametrize(
    ("unit", "rate", "record"), [("uV", 200, 1), ("mV", 100, 0.07), ("V", 62.5, 2), ("uV", 500, 1)]
)
def test_a_recording_takes_the_unit_and_the_rate_of_the_first(
    tmp_path, random, embedded, suffix, unit, rate, record
):
    first = spanseek.read(writers.edf(tmp_path / "first.edf"), **STEPS)
    (collection := embedded.create_collection("c", 2)).add(first)
    path = writers.edf(tmp_path / f"later.{suffix}", unit, rate, record)
    whole = rows_of(path, like=collection)
    wave = 50 * np.sin(2 * np.pi * np.arange(14 * 200) / 200)
    assert whole[50:-50, 0] == pytest.approx(wave[50:-50], abs=0.2)
    for _, _, told in cuts_of(path, random, 4, like=collection):
        assert any("records" in each for each in told)


@pytest.mark.parametrize("name", ["a.npy", "a.safetensors"])
def test_an_array_that_is_cut_is_refused(tmp_path, random, name):
    path = tmp_path / name
    np.save(path, NUMBERS) if name == "a.npy" else writers.tensors(path)
    assert rows_of(path, kind="samples").tolist() == NUMBERS.tolist()
    assert not list(cuts_of(path, random, kind="samples"))
