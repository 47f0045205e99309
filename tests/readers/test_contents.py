"""A file is read for what it holds, or the error names the cause."""

import io
import re
import subprocess
import sys
import tarfile
import zipfile

import av
import edfio
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import safetensors.numpy
import scipy.io.arff
import soundfile
from PIL import Image

import spanseek
from spanseek.readers.tables import bulk, text
from spanseek.readers.tables.source import Need
from spanseek_client import InvalidRequestError, LimitError
from tests.readers import writers
from tests.readers.test_whole_or_cut import STEPS, rows_of
from tests.readers.writers import CLIP, NUMBERS, RATE, SIGNAL


@pytest.mark.parametrize(
    ("name", "container", "codec"),
    [("a.mp3", "mp3", "libmp3lame"), ("a.flac", "flac", "flac"), ("a.wav", "wav", "pcm_s16le")],
)
def test_sound_that_declares_no_length_is_read_to_its_end(tmp_path, name, container, codec):
    writers.by_ffmpeg(container, codec, tmp_path / name, piped=True)
    assert len(SIGNAL) <= len(rows_of(tmp_path / name, **STEPS)) < len(SIGNAL) + 2000


@pytest.mark.slow
def test_a_long_mp3_has_no_seams(tmp_path):
    soundfile.write(path := tmp_path / "a.mp3", np.tile(SIGNAL, 7), RATE)
    assert rows_of(path, **STEPS)[:, 0] == pytest.approx(32768 * soundfile.read(path)[0], abs=1)


@pytest.mark.parametrize("subtype", ["PCM_16", "ULAW"])
@pytest.mark.parametrize("declared", [0, 2000])
def test_a_wav_file_whose_header_is_stale_is_read_whole(tmp_path, subtype, declared):
    expected = writers.by_libsndfile("WAV", subtype, path := tmp_path / "a.wav")
    content = path.read_bytes()
    at = content.index(b"data") + 4
    path.write_bytes(content[:at] + declared.to_bytes(4, "little") + content[at + 4 :])
    with pytest.warns(UserWarning, match=f"declares {declared:,} bytes of sound"):
        assert (rows_of(path, **STEPS)[:, 0] == expected).all()
    path.write_bytes(content + b"LIST\4\0\0\0INFO")
    assert (rows_of(path, **STEPS)[:, 0] == expected).all()


def test_opus_has_the_rate_at_which_it_was_recorded(tmp_path):
    expected = writers.by_libsndfile("OGG", "OPUS", path := tmp_path / "a.opus")
    assert np.abs(np.corrcoef(rows_of(path, **STEPS)[:, 0], expected)[0, 1]) > 0.97


def test_damage_in_the_middle_of_a_sound_is_told_and_passed_over(tmp_path):
    writers.by_libsndfile("FLAC", "PCM_16", path := tmp_path / "a.flac")
    content = path.read_bytes()
    path.write_bytes(content[:30000] + bytes(500) + content[30500:])
    with pytest.warns(UserWarning, match="damaged"):
        assert len(rows_of(path, **STEPS)) > 0.6 * len(SIGNAL)  # the damage is at a third


def rewrite(path, pattern, replacement):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name)))


def test_a_sheet_is_read_past_its_declared_range(tmp_path):
    pd.DataFrame(NUMBERS, columns=list("xyz")).to_excel(path := tmp_path / "a.xlsx", index=False)
    rewrite(path, rb'(<dimension ref=")[^"]*', rb"\1A1:B5")
    with pytest.warns(UserWarning, match="declares 5 rows in 'Sheet1', but holds 41"):
        assert rows_of(path).tolist() == NUMBERS.tolist()
    rewrite(path, rb'r="C41"', b'r="XFD1048576"')
    with pytest.raises(LimitError, match="--max-bytes"):
        spanseek.read(path)


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    table = writers.frame().assign(id=range(40)).set_index(["label", "id"])
    table.to_excel(path := tmp_path / "a.xlsx")
    assert openpyxl.load_workbook(path).active.merged_cells.ranges
    sets = spanseek.read(path, columns="x,y,z", label_column="label")
    assert [(each.label, len(each.samples)) for each in sets] == [
        ("walk", 15),
        ("run fast", 15),
        ("çà", 10),
    ]


def tar_of(path, names, **links):
    with tarfile.open(path, "w") as archive:
        for name in names:
            member = tarfile.TarInfo(name)
            member.size = 8
            archive.addfile(member, io.BytesIO(b"1,2\n3,5\n"))
        for name, (kind, target) in links.items():
            member = tarfile.TarInfo(name)
            member.type, member.linkname = kind, target
            archive.addfile(member)
    return path.read_bytes()


def test_a_damaged_tar_gives_all_that_is_left_and_says_so(tmp_path):
    content = tar_of(path := tmp_path / "a.tar", [f"s/{at}.csv" for at in range(6)])
    for changed, count in ((content[:2048] + b"t" + content[2049:], 5), (content[:3072], 3)):
        path.write_bytes(changed)
        with pytest.warns(UserWarning, match="damaged|cut short"):
            assert len(spanseek.read(path)) == count


def test_archives_that_stay_within_themselves_are_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("/", "")
        archive.writestr("cup/1.csv", "1,2\n3,5\n")
    assert [each.label for each in spanseek.read(tmp_path / "a.zip")] == ["cup"]
    links = {
        "s/b/soft.csv": (tarfile.SYMTYPE, "../a/1.csv"),
        "s/b/2.csv": (tarfile.LNKTYPE, "s/a/1.csv"),
    }
    tar_of(tmp_path / "a.tar", ["s/a/1.csv", "s/a/1.csv"], **links)
    with pytest.warns(UserWarning, match="links in archives: 1"):
        assert [each.label for each in spanseek.read(tmp_path / "a.tar")] == ["a", "b"]
    tar_of(tmp_path / "a.tar", ["1.csv"], out=(tarfile.SYMTYPE, "../secret"))
    with pytest.raises(InvalidRequestError, match="outside itself"):
        spanseek.read(tmp_path / "a.tar")


def test_arrays_that_hold_less_or_more_than_they_declare_say_so(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (40, 3), "f8", chunks=(10, 3))[:20] = NUMBERS[:20]
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, NUMBERS)
        np.save(file, NUMBERS)
    for name, message in (("a.h5", "4 written parts of x, but holds 2"), ("a.npy", "goes on")):
        with pytest.warns(UserWarning, match=message):
            spanseek.read(tmp_path / name, kind="samples")


def test_a_series_that_is_cut_is_no_series_with_a_strange_label(tmp_path):
    header = "@equalLength true\n@seriesLength 3\n@classLabel true a b\n@data\n1,2,3:4,5,6:a\n"
    (path := tmp_path / "a.ts").write_text(header + "1,2,3:4,5")
    with pytest.raises(InvalidRequestError, match="line 6 does not end with a label"):
        spanseek.read(path)
    path.write_text(header + "1,2:4,5:b")
    with pytest.warns(UserWarning, match="declares 3 steps in a series, but holds 2"):
        spanseek.read(path)


@pytest.mark.parametrize("last", ["0.123456,0.12", "0.123456,0.654321,wal"])
def test_a_table_that_ends_within_a_cell_is_questioned(tmp_path, last):
    row = "0.123456,0.654321,walk" if "w" in last else "0.123456,0.654321"
    (path := tmp_path / "a.csv").write_text(f"{row}\n" * 10 + last)
    with pytest.warns(UserWarning, match="cut short"):
        spanseek.read(path, label_column="3" if "w" in last else None)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", ",\r"])
def test_a_table_in_bulk_is_what_it_is_row_by_row(tmp_path, monkeypatch, random, delimiter):
    """Odd rows fall anywhere among the blocks. A delimiter with a return also ends each row."""
    mark, end = delimiter[0], delimiter + "\n" if delimiter[1:] else "\n"
    labels = random.choice(
        ["a", '"b c"', "7", "é", '"two\nlines"', "count"],
        3000,
        p=[0.4, 0.3, 0.2, 0.094, 0.003, 0.003],
    )
    numbers = random.normal(size=(3000, 3)).round(5)
    lines = [
        mark.join([label, "2024-01-02", *map(str, row)])
        for label, row in zip(labels, numbers, strict=True)
    ]
    lines = [line.replace(".", ",") if mark == ";" else line for line in lines]
    header = mark.join(["who", "day", *"xyz"])
    for odd in ("", "# a comment", header, mark.join(["a", "2024-01-02", "nan", "1", "2"])) * 3:
        lines.insert(random.integers(200, 2900), odd)
    (path := tmp_path / "a.csv").write_text(end.join([header, *lines, ""]), "utf-8", newline="")
    taken, chunk = [], bulk.BulkParser.chunk

    def read():
        with pytest.warns(UserWarning, match="skipped") as told:
            sets = spanseek.read(path, label_column="who", columns="z,x,y", missing="drop")
        return [(each.label, each.samples.tolist()) for each in sets], {
            str(each.message) for each in told
        }

    monkeypatch.setattr(text, "_STEP", 500)
    monkeypatch.setattr(text, "_BLOCK", 700)
    monkeypatch.setattr(
        bulk.BulkParser, "chunk", lambda *given: taken.append(chunk(*given)) or taken[-1]
    )
    quick = read()
    assert 0.5 < np.mean([each is not None for each in taken]) < 1
    monkeypatch.setattr(bulk.BulkParser, "chunk", lambda *_: None)
    assert quick == read()
    assert dict(quick[0])["é"] == numbers[labels == "é"][:, [2, 0, 1]].tolist()


def test_a_fault_deep_in_a_large_table_keeps_its_row(tmp_path):
    lines = [f"{at % 7},{at % 11},{at % 13}" for at in range(300_000)]
    lines[200_000] = "1,oops,3"
    (tmp_path / "a.csv").write_text("\n".join(["x,y,z", *lines]))
    with pytest.raises(InvalidRequestError, match="row 200002, column 2"):
        spanseek.read(tmp_path / "a.csv")


def test_frames_keep_their_depth_and_lie_on_white_as_stills_do(tmp_path):
    deep, clear = 1000 + CLIP.astype("u2") // 2, np.stack([CLIP] * 4, axis=3)
    for frames, pixels in ((deep, "gray16le"), (clear, "bgra")):
        writers.film("ffv1", pixels, tmp_path / "a.mkv", frames)
        Image.fromarray(frames[3]).save(tmp_path / "a.png")
        assert (rows_of(tmp_path / "a.mkv")[3] == rows_of(tmp_path / "a.png")[0]).all()


@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_clip_is_turned_and_mirrored_as_it_is_shown(tmp_path, degrees, mirrored):
    def prepare(_, stream):
        stream.set_display_rotation(degrees, hflip=mirrored)

    if not hasattr(av.VideoStream, "set_display_rotation"):
        pytest.skip("this PyAV cannot write the flag")
    writers.film("png", "rgb24", tmp_path / "a.mov", prepare=prepare)
    shown = np.rot90(CLIP, degrees // 90, (1, 2))[:, :, :: -1 if mirrored else 1]
    assert (rows_of(tmp_path / "a.mov") == shown.reshape(12, -1)).all()


def test_a_clips_tags_may_have_any_encoding_and_its_rate_is_compared(tmp_path):
    def prepare(file, _):
        file.metadata["title"] = "cafX"

    writers.film("mjpeg", "yuvj420p", path := tmp_path / "a.avi", prepare=prepare)
    content = path.read_bytes().replace(b"cafX", b"caf\xe9")
    path.write_bytes(content)
    assert len(rows_of(path)) == 12
    at = content.index(b"vids") + 24
    (tmp_path / "b.avi").write_bytes(content[:at] + (50).to_bytes(4, "little") + content[at + 4 :])
    with pytest.warns(UserWarning, match="25 and 50 frames a second"):
        spanseek.read(tmp_path, window=4)


def test_heic_pictures_are_read_or_named(tmp_path, monkeypatch):
    writers.save_heic(tmp_path / "1.HEIC")
    Image.fromarray(CLIP[0]).save(tmp_path / "2.png")
    assert rows_of(tmp_path) == pytest.approx(np.tile(CLIP[0].ravel(), (2, 1)), abs=2)
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.warns(UserWarning, match=r"1 HEIC.*\[heif\]|stray") as told:
        assert len(rows_of(tmp_path)) == 1
    assert "HEIC" in str(told[0].message)
    with pytest.raises(InvalidRequestError, match=r"HEIC.*\[heif\]"):
        spanseek.read(tmp_path / "1.HEIC")


def test_hdf5_names_a_compression_that_it_lacks(tmp_path):
    writers.TABLES["zstd.h5"](path := tmp_path / "a.h5")
    program = "import sys, spanseek; {}print(len(spanseek.read(sys.argv[1])))"
    without = program.format("sys.modules['hdf5plugin'] = None; ")
    done = subprocess.run([sys.executable, "-c", without, path], capture_output=True, text=True)
    assert re.search(r"compressed with zstd.*\[hdf5\]", done.stderr)
    assert subprocess.check_output([sys.executable, "-c", program.format(""), path]).strip() == b"3"


@pytest.mark.parametrize(("dtype", "mark"), [("f4", -9999.9), ("i2", -32768)])
@pytest.mark.parametrize("attribute", ["_FillValue", "missing_value"])
def test_a_value_that_hdf5_marks_as_missing_is_missing(tmp_path, dtype, mark, attribute):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["x"] = NUMBERS.astype(dtype)
        file["x"][3, 1], file["x"].attrs[attribute] = mark, mark
    with pytest.raises(InvalidRequestError, match="row 4, column 2; --missing drop"):
        spanseek.read(path, kind="samples")
    with pytest.warns(UserWarning, match="missing values: 1"):
        rows = rows_of(path, kind="samples", missing="drop")
    assert (rows == np.delete(NUMBERS.astype(dtype), 3, 0)).all()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        *(
            (f"a.{each}", b"", "it is empty")
            for each in ["wav", "mp4", "png", "npy", "h5", "xlsx", "zip", "edf", "mat"]
        ),
        ("a.parquet", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.npz", b"\n<!DOCTYPE html><p>404", "web page"),
        ("a.cr2", b"II*\0", "raw picture"),
        ("a.pt", b"PK\3\4", ".safetensors"),
        ("a.csv", b"message,topic\nI was charged twice,billing\nHello,other\n", "embed"),
        ("a.jsonl", b'{"text": "Hello there"}\n', "embed"),
    ],
)
def test_the_true_cause_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InvalidRequestError, match=cause):
        spanseek.read(tmp_path / name)


def test_a_recording_of_annotations_alone_does_not_stop_its_folder(tmp_path):
    writers.edf(tmp_path / "night.edf")
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 10, "awake")]).write(tmp_path / "stages.edf")
    with pytest.warns(UserWarning, match="annotations alone: 1"):
        assert len(spanseek.read(tmp_path, window=200)) == 14


def test_arff_is_read_as_its_header_states(tmp_path):
    header = "@relation r\n@attribute x numeric\n@attribute 'y y' real\n@attribute sex {0,1}\n"
    header += "@attribute kind {1,2}\n@data\n"
    (path := tmp_path / "a.arff").write_text(header + "1.5,2,0,1\n0,-4e1,1,2\n3,0,0,2\n")
    records = scipy.io.arff.loadarff(path)[0]
    expected = [(1, [list(records[0])[:2]]), (2, [list(each)[:2] for each in records[1:]])]
    for rows in (
        None,
        "1.5 2 0 '1' % note\n0\t,-4e1,1,2\n3,0,0,2,\n",
        "{0 1.5, 1 2}\n% note\n{1 -4e1,2 1,3 '2'}\n3, 0, 0, 2, {5}\n",
    ):
        if rows:
            path.write_text(header + rows)
        with pytest.warns(UserWarning, match=r"'sex' \(categories\)"):
            assert [(each.label, each.samples.tolist()) for each in spanseek.read(path)] == expected
    for row, cause in (
        ("1,2,0", "line 7 has 3 values"),
        ("1,2,0,9", "no value of 'kind'"),
        ("?,2,0,1", "is empty"),
    ):
        path.write_text(header + row + "\n1,2,0,1\n")
        with pytest.raises(InvalidRequestError, match=cause):
            spanseek.read(path)


def test_series_in_arff_are_those_of_the_same_ts_file(tmp_path):
    steps = "".join(f"@attribute att{at} numeric\n" for at in (1, 2, 3))
    nested = f"@attribute channels relational\n{steps}@end channels\n@attribute kind {{a,b}}\n"
    for arff, ts in (
        (nested + "@data\n'1,2,3\\n4,5,7',a\n\"3,1,?\\n0,2,?\",b\n", "1,2,3:4,5,7:a\n3,1:0,2:b"),
        (steps + "@attribute target {1,2}\n@data\n1,2,4,1\n5,3,1,2\n", "1,2,4:1\n5,3,1:2"),
    ):
        (tmp_path / "a.arff").write_text("@relation r\n" + arff)
        (tmp_path / "a.ts").write_text("@classLabel true\n@data\n" + ts)
        ours, theirs = (
            [
                (each.label, each.samples.tolist(), each.preparation)
                for each in spanseek.read(tmp_path / name)
            ]
            for name in ("a.arff", "a.ts")
        )
        assert ours == theirs


def test_a_models_matrices_become_bases(tmp_path, random):
    weights = {
        f"layers.{at}.{part}": random.normal(size=shape).astype("f2")
        for at in range(3)
        for part, shape in (("q.weight", (16, 4)), ("q.bias", 16), ("k.weight", (16, 4)))
    }
    safetensors.numpy.save_file(weights, path := tmp_path / "model.safetensors")
    with pytest.raises(InvalidRequestError, match=r"--var 'layers\.\*\.[qk]\.weight'"):
        spanseek.read(path)
    sets = spanseek.read(path, var="*.q.weight", kind="basis")
    assert {each.id.partition("#")[2]: each.basis.tolist() for each in sets} == {
        name: each.tolist() for name, each in weights.items() if "q.w" in name
    }


def test_bfloat16_is_the_upper_half_of_a_float(tmp_path):
    upper = np.array([[0x3F80, 0xC000], [0x3E80, 0x4049]], "u2")
    content = safetensors.numpy.save({"w": upper}).replace(b'"dtype":"U16",', b'"dtype":"BF16",')
    size = int.from_bytes(content[:8], "little") + 1
    (tmp_path / "a.safetensors").write_bytes(size.to_bytes(8, "little") + content[8:])
    assert rows_of(tmp_path / "a.safetensors", kind="samples").tolist() == [
        [1, -2],
        [0.25, 3.140625],
    ]


def test_a_sheets_errors_are_missing_values(tmp_path):
    book = openpyxl.Workbook()
    for row in [list("xy"), [1, 2], ["#N/A", "#DIV/0!"], [3, 5]]:
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    for formula in (b"", b"<f>1/0</f>"):
        rewrite(path, rb"<v>#", formula + b"<v>#")
        with pytest.raises(InvalidRequestError, match=r"row 3, column 1.*#N/A"):
            spanseek.read(path)
    with pytest.warns(UserWarning, match="missing values: 1"):
        assert rows_of(path, missing="drop").tolist() == [[1, 2], [3, 5]]


def test_damage_anywhere_in_an_ogg_file_is_told(tmp_path):
    writers.by_libsndfile("OGG", "VORBIS", path := tmp_path / "a.ogg")
    content = path.read_bytes()
    for at in range(len(content) // 3, len(content) - 50, len(content) // 12):
        path.write_bytes(content[:at] + bytes(50) + content[at + 50 :])
        with pytest.warns(UserWarning, match="damaged|cut short"):
            spanseek.read(path)


def test_deep_colour_frames_keep_their_levels(tmp_path):
    writers.film("ffv1", "yuv444p16le", tmp_path / "a.mkv", deep := 1000 + CLIP.astype("u2"))
    assert rows_of(tmp_path / "a.mkv") == pytest.approx(deep.reshape(12, -1) / 257, abs=0.1)


@pytest.mark.parametrize("decimal", ["point", "comma"])
def test_numbers_in_bulk_are_those_of_python_to_the_last_bit(random, decimal):
    values = random.normal(size=4000) * 10.0 ** random.integers(-40, 40, 4000)
    forms = random.choice(
        ["{!r}", "{:.9g}", "{:+.18e}", "{:.3f}", "{:.0f}", "{:.15E}"], len(values)
    )
    cells = [form.format(value) for form, value in zip(forms, values.tolist(), strict=True)]
    cells += [".5", "5.", "007", "9007199254740993", "1e22", "1e23", "4.9e-324", "1e-999"]
    parser = bulk.BulkParser(Need([1], [0], decimal), 2, 0, ";", lambda _: True)
    block = "".join(f'é; "{cell}"\r\n' for cell in cells)
    chunk = parser.chunk(block.replace(".", ",") if decimal == "comma" else block, 0)
    assert chunk.numbers[:, 0].tolist() == list(map(float, cells))
    assert set(chunk.columns[0]) == {"é"}
    for odd in (
        "",
        "-",
        ".",
        "1e",
        "e5",
        "1e+",
        "1 2",
        "1.2.3",
        "1,2,3",
        "0x1",
        "nan",
        "1e999",
        '"1',
        "1;2",
    ):
        assert parser.chunk(f"a;1\na;{odd}\n", 0) is None, odd
