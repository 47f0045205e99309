"""One set of numbers, saved in each format by that format's own library."""

import gzip
import json
import shutil
import sys
import tarfile
import warnings
import zipfile

import av
import edfio
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import soundfile

import spanseek
from spanseek_client import InvalidRequestError, LimitError

SETS = np.random.default_rng(3).integers(-99, 99, (3, 4, 6)).astype(float)
LABELS = ["ann", "bo", "çy"]
ROWS = {"label_column": "who"}


def frame():
    return pd.DataFrame(SETS.reshape(12, 6), columns=list("abcdef")).assign(
        who=np.repeat(LABELS, 4)
    )


def embeddings():
    return pd.DataFrame({"who": np.repeat(LABELS, 4), "vector": list(SETS.reshape(12, 6))})


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/data"], file["run/labels"] = SETS, LABELS


def hdf5_datasets(path):
    with h5py.File(path, "w") as file:
        for at, label in enumerate(LABELS):
            file.create_dataset(f"set{at}", data=SETS[at]).attrs["label"] = label


def struct_array(path):
    trials = np.array(list(zip(SETS, LABELS, strict=True)), [("data", "O"), ("label", "O")])
    scipy.io.savemat(path, {"trials": trials})


def uea(path):
    cases = (":".join(",".join(map(str, row)) for row in each.T) for each in SETS)
    lines = (f"{case}:{label}" for case, label in zip(cases, LABELS, strict=True))
    path.write_text("\n".join(["# Made up", "@classLabel true ann bo çy", "@data", *lines]))


WRITERS = {
    "t.csv": (lambda path: frame().to_csv(path), ROWS),
    "t.csv.gz": (lambda path: frame().to_csv(path, index=False), ROWS),
    "t.csv.zip": (lambda path: frame().to_csv(path, index=False), ROWS),
    "t.parquet": (lambda path: frame().set_axis(range(30, 6, -2)).to_parquet(path), ROWS),
    "t.jsonl": (lambda path: frame().to_json(path, orient="records", lines=True), ROWS),
    "t.xlsx": (lambda path: frame().to_excel(path, startrow=2), ROWS),
    "e.parquet": (lambda path: embeddings().to_parquet(path), ROWS),
    "e.jsonl.gz": (lambda path: embeddings().to_json(path, orient="records", lines=True), ROWS),
    "e.csv": (lambda path: embeddings().to_csv(path, index=False), ROWS),
    "a.h5": (hdf5, {"kind": "samples"}),
    "many.hdf5": (hdf5_datasets, {"kind": "samples", "var": "set*"}),
    "struct.mat": (lambda path: scipy.io.savemat(path, {"s": {"X": SETS.T, "labels": LABELS}}), {}),
    "structs.mat": (struct_array, {"kind": "samples"}),
    "rows.npz": (
        lambda path: np.savez(path, X=SETS.reshape(12, 6), y=np.repeat(LABELS, 4)),
        {"label_column": "y"},
    ),
    "a.ts": (uea, {}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_sets(tmp_path, name):
    write, options = WRITERS[name]
    write(tmp_path / name)
    sets = spanseek.read(tmp_path / name, **options)
    assert [(each.label, each.samples.tolist()) for each in sets] == list(
        zip(LABELS, SETS.tolist(), strict=True)
    )


@pytest.mark.parametrize(
    "table", [frame, embeddings, lambda: frame().set_index("who").convert_dtypes()]
)
def test_a_data_frame_gives_the_same_sets(table):
    sets = spanseek.read(table(), **ROWS)
    assert [(each.id, each.samples.tolist()) for each in sets] == list(
        zip(LABELS, SETS.tolist(), strict=True)
    )


def test_an_edf_recording_is_a_table_of_its_channels(tmp_path):
    steps, whole = SETS.reshape(12, 6), (-32768, 32767)
    signals = [
        edfio.EdfSignal(steps[:, at], 4, label=f"C{at}", physical_range=whole) for at in range(6)
    ]
    edfio.Edf([*signals, edfio.EdfSignal(np.arange(3.0), 1, label="pulse")]).write(
        tmp_path / "r.edf"
    )
    with pytest.warns(UserWarning, match=r"'pulse' \(at 1 Hz, not 4\)"):
        assert spanseek.read(tmp_path / "r.edf")[0].samples == pytest.approx(steps)
    second = spanseek.read(tmp_path / "r.edf", columns="c2", window=4, lags=4)[1]
    assert (second.metadata["seconds"], second.samples.tolist()) == (1, [steps[4:8, 2].tolist()])


@pytest.mark.parametrize("suffix", ["flac", "mp3", "ogg"])
def test_compressed_sound_finds_its_own_tone(tmp_path, embedded, suffix):
    tones = {
        hz: (9000 * np.sin(np.arange(8000) * hz * np.pi / 4000)).astype(np.int16)
        for hz in (300, 700, 1500)
    }
    for hz, tone in tones.items():
        soundfile.write(tmp_path / f"{hz}.wav", tone, 8000)
    soundfile.write(tmp_path / f"q.{suffix}", tones[700], 8000)
    collection = embedded.create_collection("c", 64, rank=2)
    collection.add(spanseek.read(*tmp_path.glob("*.wav"), labels_from="name"))
    query = spanseek.read(tmp_path / f"q.{suffix}")[5]
    assert collection.query(query).hits[0].label == "700"
    assert suffix != "flac" or (query.samples[0] == tones[700][2000:2064]).all()


def film(path, frames, codec):
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, rate=10)
        stream.width, stream.height, stream.pix_fmt = (
            32,
            32,
            "gray" if codec == "ffv1" else "yuv420p",
        )
        for pixels in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "gray")))
        file.mux(stream.encode())


def test_a_clip_or_a_run_of_its_frames_is_a_set(tmp_path, embedded, random):
    clips = random.integers(0, 255, (3, 7, 4, 4), np.uint8).repeat(8, 2).repeat(8, 3)
    collection = embedded.create_collection("c", 1024)
    collection.add(samples=clips.reshape(3, 7, -1), ids=range(3))
    film(tmp_path / "lossy.mp4", clips[1], "mpeg4")
    film(tmp_path / "exact.mkv", clips[2], "ffv1")
    assert collection.query(spanseek.read(tmp_path / "lossy.mp4")).hits[0].id == "1"
    runs = spanseek.read(tmp_path / "exact.mkv", window=3, hop=2)
    assert [each.metadata["seconds"] for each in runs] == [0, 0.2, 0.4]
    assert (runs[1].samples == clips[2, 2:5].reshape(3, -1)).all()


def test_a_playlist_is_not_followed_to_another_file(tmp_path):
    film(tmp_path / "other.mkv", np.ones((2, 32, 32), np.uint8), "ffv1")
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile other.mkv\n")
    with pytest.raises(InvalidRequestError, match="cannot be read as video"):
        spanseek.read(tmp_path / "list.mp4")


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [
        ("parquet", "pyarrow.parquet", "parquet"),
        ("xlsx", "python_calamine", "excel"),
        ("mp4", "av", "video"),
        ("mp3", "av", "sound"),
        ("edf", "edfio", "edf"),
    ],
)
def test_a_missing_extra_gives_its_install_command(tmp_path, monkeypatch, suffix, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / f"f.{suffix}").write_text("x")
    with pytest.raises(InvalidRequestError, match=rf'pip install "\.\[{extra}\]"'):
        spanseek.read(tmp_path / f"f.{suffix}")


@pytest.mark.parametrize("format", ["zip", "gztar"])
def test_an_archive_reads_as_its_folder(tmp_path, format):
    for label, matrix in zip(LABELS, SETS, strict=True):
        (tmp_path / "sets" / label).mkdir(parents=True)
        np.savetxt(tmp_path / "sets" / label / "1.csv", matrix)
    packed = shutil.make_archive(tmp_path / "packed", format, tmp_path, "sets")
    plain, unpacked = (
        [(each.id, each.label, each.samples.tolist()) for each in spanseek.read(path)]
        for path in (tmp_path / "sets", packed)
    )
    assert (len(plain), unpacked) == (3, plain)


@pytest.mark.parametrize("name", ["../out.csv", "/out.csv", "a/../../out.csv", "..\\out.csv"])
def test_an_archive_that_names_a_path_outside_itself_is_refused(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(name, "1,2")
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        archive.addfile(tarfile.TarInfo(name))
    for path in ("a.zip", "a.tar"):
        with pytest.raises(InvalidRequestError, match="outside itself"):
            spanseek.read(tmp_path / path)


def test_an_archive_that_unpacks_past_the_limit_is_refused(tmp_path):
    half = gzip.compress(b"1,2\n" * 150_000)
    (tmp_path / "two-members.csv.gz").write_bytes(half + half)
    with zipfile.ZipFile(tmp_path / "nested.zip", "w") as archive:
        archive.writestr("a.csv.gz", half)
        archive.writestr("b.csv.gz", half)
    with zipfile.ZipFile(tmp_path / "plain.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"1,2\n" * 300_000)
    for path in tmp_path.iterdir():
        with pytest.raises(LimitError, match="--max-bytes"):
            spanseek.read(path, max_bytes=1_000_000)


def test_embeddings_win_over_other_columns_and_each_row_can_be_a_set(tmp_path):
    lines = [
        {"n": at, "text": "hi", "ids": [1] * at, "v": [at, 1, 2], "who": "x"} for at in range(1, 4)
    ]
    (tmp_path / "e.jsonl").write_text("\n".join(map(json.dumps, lines)))
    with pytest.warns(UserWarning, match="left out 'n'"):
        sets = spanseek.read(tmp_path / "e.jsonl", each_row=True, **ROWS)
    assert [(each.label, each.samples.tolist()) for each in sets] == [
        ("x", [line["v"]]) for line in lines
    ]
    lines[2]["v"] = [1]
    (tmp_path / "e.jsonl").write_text("\n".join(map(json.dumps, lines)))
    with (
        warnings.catch_warnings(action="ignore"),
        pytest.raises(InvalidRequestError, match=r"row 3.*1 numbers"),
    ):
        spanseek.read(tmp_path / "e.jsonl")
