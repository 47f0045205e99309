"""The kinds of file that are read: their suffixes, their readers and the options that they take."""

import importlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from spanseek.readers.sets import Context, ReadOptions, VectorSet

Reader = Callable[[Path, str, Context], Iterator[VectorSet]]

_ALWAYS = {"label", "center", "dim", "max_bytes", "max_pixels"}
_FILES = {"labels_from", "label_pattern", "group_pattern", "include", "exclude"}
_SIGNALS = {"window", "lags", "hop", "missing"}
_ROWS = _SIGNALS | {"kind", "vectors", "group_column", "label_column", "each_row"}
_TABLES = _ROWS | {"columns", "column_names"}
_ENCODED = {"encoder", "originals"}
_SENTENCES = _TABLES | _ENCODED | {"text_column"}
_PICTURES = _ENCODED | {"size", "colour"}
_CLIPS = _PICTURES | {"window", "hop", "frame_rate"}


@dataclass(frozen=True)
class Format:
    suffixes: str
    reader: str
    """A module of this package and a function in it, which is imported only when it is needed."""
    options: Collection[str]

    def load(self) -> Reader:
        module, _, function = self.reader.rpartition(".")
        reader: Reader = getattr(importlib.import_module(f"spanseek.readers.{module}"), function)
        return reader


HEIF = (".heic", ".heif", ".hif")

_ARRAYS = _TABLES | _PICTURES | {"var"}
_CELLS = _SENTENCES | {"header", "skip_lines", "decimal"}

FORMATS = {
    "image": Format(
        f".png .jpg .jpeg .tif .tiff .gif .bmp .pgm .ppm .pbm .webp .avif {' '.join(HEIF)}",
        "",
        _PICTURES | {"each_row"},
    ),
    "sound": Format(
        ".wav .flac .mp3 .ogg .oga .opus .m4a .aac .aif .aiff .au .sph .w64 .caf",
        "sound.read_sound",
        _SIGNALS | {"sample_rate"},
    ),
    "NumPy": Format(".npy .npz", "arrays.numpy_files.read_numpy", _ARRAYS),
    "MATLAB": Format(".mat", "arrays.matlab.read_matlab", _ARRAYS),
    "table": Format(
        ".csv .tsv .tab .txt .dat", "tables.text.read_text", _CELLS | {"delimiter", "encoding"}
    ),
    "Parquet": Format(".parquet .pq", "tables.parquet.read_parquet", _SENTENCES | {"decimal"}),
    "JSON Lines": Format(
        ".jsonl .ndjson", "tables.json_lines.read_json_lines", _SENTENCES | {"decimal", "encoding"}
    ),
    "Excel": Format(".xlsx .xlsm", "tables.excel.read_excel", _CELLS | {"sheet"}),
    "HDF5": Format(".h5 .hdf5 .hdf .he5", "arrays.hdf5.read_hdf5", _ARRAYS),
    "video": Format(
        ".mp4 .m4v .mov .mkv .webm .avi .mpg .mpeg .ogv .wmv .flv .mts .m2ts .3gp",
        "clips.read_video",
        _CLIPS,
    ),
    "EDF": Format(".edf .bdf", "edf.read_edf", _TABLES | {"sample_rate"}),
    "time series": Format(".ts", "uea.read_uea", _SIGNALS | {"encoding"}),
    "ARFF": Format(".arff", "tables.arff.read_arff", _SENTENCES | {"encoding"}),
    "safetensors": Format(".safetensors", "arrays.tensors.read_safetensors", _ARRAYS),
    "animation": Format("", "clips.read_animation", _CLIPS),
    "DataFrame": Format("", "", _SENTENCES | {"decimal"}),
    "text": Format("", "", _ENCODED | {"each_row"}),
}
"""Of formats that are equally common in a folder, the earlier one is read."""

COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
"""Each with its module."""
ARCHIVES = (".zip", ".tar", ".tgz")
SUFFIXES = {suffix: name for name, each in FORMATS.items() for suffix in each.suffixes.split()}
KNOWN = f"{' '.join(SUFFIXES)}, or such files in {' '.join([*ARCHIVES, *COMPRESSIONS])}"


def plain_name(name: str) -> Path:
    """A file's name without the suffix of its compression."""
    stem, dot, suffix = name.rpartition(".")
    return Path(stem if dot + suffix.lower() in COMPRESSIONS and stem.strip(".") else name)


def format_of(name: str) -> str | None:
    """The format that a file's name gives, or "archive"."""
    suffix = plain_name(name).suffix.lower()
    return "archive" if suffix in ARCHIVES else SUFFIXES.get(suffix)


def check_options(formats: Collection[str], context: Context) -> None:
    """Refuse an option that none of the files can use, or that another option overrules."""
    options = context.options
    usable = _ALWAYS.union(*(FORMATS[name].options for name in formats))
    if set(formats) - {"DataFrame", "text"}:
        usable |= _FILES
    if options.kind == "images":
        usable -= {"kind"}
        if {"NumPy", "MATLAB", "HDF5", "safetensors", "image", "animation", "video"} & set(formats):
            usable |= {"kind"}
    elif options.kind == "samples":  # which is true of every format that has no choice
        usable |= {"kind"}
    unused = [name for name in ReadOptions.model_fields if name not in usable]
    context.refuse(f"to this input ({', '.join(formats)})", *unused)
    if options.encoder:
        context.refuse("with an encoder, which sees every picture in colour", "colour")
    else:
        context.refuse("without --encoder", "text_column", "frame_rate", "originals")
    for winner in ("label", "label_pattern", "label_column"):
        if winner in context.asked:
            others = {"label_pattern", "labels_from"} - {winner}
            context.refuse(f"beside --{winner.replace('_', '-')}", *sorted(others))
    if "each_row" in context.asked:
        context.refuse("beside --each-row", "group_column", "group_pattern", "window")
