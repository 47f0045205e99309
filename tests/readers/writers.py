"""One signal, one clip and one table, saved in many forms by each format's own library.

Each entry writes a file, and gives what a reader other than Spanseek's finds in it.
"""

import functools
import types

import av
import edfio
import h5py
import hdf5plugin
import numpy as np
import openpyxl
import pandas as pd
import pillow_heif
import safetensors.numpy
import scipy.io
import soundfile
from PIL import Image, ImageSequence

_random = np.random.default_rng(24)
RATE = 16000
SIGNAL = 0.4 * np.sin(0.1 * np.arange(3 * RATE)) + 0.05 * _random.normal(size=3 * RATE)
CLIP = _random.integers(30, 220, (12, 4, 6), np.uint8).repeat(8, 1).repeat(8, 2)
NUMBERS = _random.integers(-9999, 9999, (40, 3)) / 8
LABELS = np.repeat(["walk", "run fast", "çà"], [15, 15, 10])


def by_libsndfile(format, subtype, path, channels=1, **options):
    soundfile.write(
        path, np.tile(SIGNAL[:, None], channels), RATE, subtype, format=format, **options
    )
    return 32768 * soundfile.read(path, always_2d=True)[0].mean(axis=1)


def by_ffmpeg(container, codec, path, piped=False, **options):
    """Only for what loses nothing, or little."""
    steps = (32768 * SIGNAL).astype("i2")
    with path.open("wb") as file:
        target = types.SimpleNamespace(write=file.write) if piped else file
        with av.open(target, "w", container, options=options) as out:
            stream = out.add_stream(codec, rate=RATE, layout="mono")
            frame = av.AudioFrame.from_ndarray(steps[None], "s16", "mono")
            frame.sample_rate, frame.pts = RATE, 0
            out.mux(stream.encode(frame))
            out.mux(stream.encode())
    return steps


SOUNDS = {
    f"{format}-{subtype}.{suffix}": functools.partial(by_libsndfile, format, subtype)
    for format, suffix, subtypes in (
        ("WAV", "wav", "PCM_U8 PCM_16 PCM_24 PCM_32 FLOAT DOUBLE ULAW ALAW IMA_ADPCM"),
        ("WAVEX", "wav", "PCM_24"),
        ("RF64", "wav", "PCM_16"),
        ("NIST", "wav", "PCM_16 ULAW"),
        ("W64", "w64", "PCM_24"),
        ("AIFF", "aiff", "PCM_S8 PCM_24"),
        ("AU", "au", "PCM_16"),
        ("FLAC", "flac", "PCM_S8 PCM_16 PCM_24"),
        ("OGG", "ogg", "VORBIS"),
        ("MP3", "mp3", "MPEG_LAYER_III"),
    )
    for subtype in subtypes.split()
} | {
    "stereo.wav": functools.partial(by_libsndfile, "WAV", "PCM_24", channels=2),
    "stereo.flac": functools.partial(by_libsndfile, "FLAC", "PCM_16", channels=2),
    "big-endian.wav": functools.partial(by_libsndfile, "WAV", "PCM_16", endian="BIG"),
    "flac.ogg": functools.partial(by_ffmpeg, "ogg", "flac"),
    "alac.m4a": functools.partial(by_ffmpeg, "ipod", "alac"),
}


def film(codec, pixels, path, frames=CLIP, prepare=lambda file, stream: None, **options):
    with av.open(str(path), "w", options=options) as file:
        stream = file.add_stream(codec, rate=25)
        (stream.height, stream.width), stream.pix_fmt = frames.shape[1:3], pixels
        stream.codec_context.qmin = stream.codec_context.qmax = 2
        prepare(file, stream)
        given = "rgba" if frames.ndim == 4 else "gray" if frames.itemsize == 1 else "gray16le"
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame, given)))
        file.mux(stream.encode())
    return frames


def animate(path, frames=CLIP, **options):
    first, *rest = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=rest, **options)
    with Image.open(path) as image:
        return np.array([np.asarray(each.convert("F")) for each in ImageSequence.Iterator(image)])


CLIPS = {
    "grey.mkv": functools.partial(film, "ffv1", "gray"),
    "16-bit.mkv": functools.partial(film, "ffv1", "gray16le"),
    "10-bit.mkv": functools.partial(film, "ffv1", "gray10le"),
    "10-bit-colour.mkv": functools.partial(film, "ffv1", "yuv444p10le"),
    "clip.mp4": functools.partial(film, "mpeg4", "yuv420p"),
    "streamed.mp4": functools.partial(film, "mpeg4", "yuv420p", movflags="faststart"),
    "clip.avi": functools.partial(film, "mjpeg", "yuvj420p"),
    "clip.mov": functools.partial(film, "png", "rgb24"),
    "clip.wmv": functools.partial(film, "wmv2", "yuv420p"),
    "clip.flv": functools.partial(film, "flv", "yuv420p"),
    "clip.gif": animate,
    "clip.tif": animate,
    "clip.png": animate,
    "clip.webp": functools.partial(animate, lossless=True),
}


def save_heic(path):
    pillow_heif.from_pillow(Image.fromarray(CLIP[0]).convert("RGB")).save(path, quality=-1)


def frame():
    return pd.DataFrame(NUMBERS, columns=list("xyz")).assign(label=LABELS)


def _by_pandas(write, read):
    def writer(path):
        write(frame(), path)
        return read(path)[list("xyz")].to_numpy(float)

    return writer


def _text(**options):
    reading = {
        key: value for key, value in options.items() if key in ("sep", "decimal", "encoding")
    }
    return _by_pandas(
        lambda table, path: table.to_csv(path, **options), lambda path: pd.read_csv(path, **reading)
    )


def _parquet(types, **options):
    return _by_pandas(
        lambda table, path: table.astype(types).to_parquet(path, **options), pd.read_parquet
    )


_read_sheet = functools.partial(pd.read_excel, engine="openpyxl")


def _sheet(path):
    book = openpyxl.Workbook()
    for row in [
        ["Moves"],
        [],
        ["x", "y", "z", "label"],
        ["(m)", "(m)", "(m)"],
        *frame().to_numpy().tolist(),
    ]:
        book.active.append(row)
    book.save(path)
    return _read_sheet(path, header=None, skiprows=4).iloc[:, :3].to_numpy(float)


def _arff(path):
    lines = ["% Moves", "@RELATION moves", *(f"@ATTRIBUTE {name} REAL" for name in "xyz")]
    lines += ["@ATTRIBUTE move {walk,'run fast',çà}", "@DATA"]
    lines += [f"{x},{y},{z},'{label}'" for x, y, z, label in frame().to_numpy()]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return NUMBERS


def _hdf5(path, dtype="f8", **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=NUMBERS.astype(dtype), **options)
        file["labels"] = LABELS.astype(object)
    return NUMBERS


def _packed(path):
    with h5py.File(path, "w") as file:
        file["x"], file["labels"] = (8 * (NUMBERS - 10)).astype("i2"), LABELS.astype(object)
        file["x"].attrs.update(scale_factor=0.125, add_offset=10.0)
    return NUMBERS


def _saved(save):
    return lambda path: (save(path), NUMBERS)[1]


TABLES = {
    "t.csv": _text(index=False),
    "indexed.csv": _text(lineterminator="\r\n", quoting=1),
    "german.csv": _text(sep=";", decimal=",", index=False, encoding="utf-8-sig"),
    "wide.tsv": _text(sep="\t", index=False, encoding="utf-16"),
    "t.csv.gz": _text(index=False),
    "t.csv.bz2": _text(index=False),
    "t.csv.xz": _text(index=False),
    "t.csv.zip": _text(index=False),
    "t.csv.tar": _text(index=False),
    "t.jsonl": _by_pandas(
        lambda table, path: table.to_json(path, orient="records", lines=True),
        lambda path: pd.read_json(path, lines=True),
    ),
    "t.parquet": _parquet({}),
    "typed.parquet": _parquet({"x": "f4", "y": "Float64", "label": "category"}, row_group_size=7),
    "t.xlsx": _by_pandas(lambda table, path: table.to_excel(path), _read_sheet),
    "titled.xlsx": _sheet,
    "t.arff": _arff,
    "t.h5": functools.partial(_hdf5, dtype=">f4", compression="gzip"),
    "zstd.h5": functools.partial(_hdf5, **hdf5plugin.Zstd()),
    "packed.he5": _packed,
    "t.npz": _saved(lambda path: np.savez_compressed(path, x=NUMBERS, labels=LABELS)),
    "t.mat": _saved(lambda path: scipy.io.savemat(path, {"x": NUMBERS, "labels": LABELS})),
}


def edf(path, unit="uV", rate=200, record=1, seconds=14, channels=2):
    """A slow wave of 50 µV."""
    factor = {"uV": 1, "mV": 1e-3, "V": 1e-6}[unit]
    wave = 50 * factor * np.sin(2 * np.pi * np.arange(round(rate * seconds)) / rate)
    signal, whole = (
        (edfio.BdfSignal, edfio.Bdf) if path.suffix == ".bdf" else (edfio.EdfSignal, edfio.Edf)
    )
    signals = [
        signal(
            wave,
            rate,
            label=f"E{at}",
            physical_dimension=unit,
            physical_range=(-100 * factor, 100 * factor),
        )
        for at in range(channels)
    ]
    whole(signals, data_record_duration=record).write(path)
    return path


def tensors(path):
    safetensors.numpy.save_file({"x": NUMBERS.astype("f4")}, path)
