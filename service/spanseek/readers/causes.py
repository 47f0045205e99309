"""Why a file cannot be read, where its reader would name some symptom."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

_SIGNATURES = {
    b"version https://git-lfs": ("a pointer of Git LFS, not the file itself; run git lfs pull", ()),
    b"<!doctype html": ("a web page; its download may have failed", ()),
    b"<html": ("a web page; its download may have failed", ()),
    b"pk\x03\x04": (
        "a zip archive or a workbook; give it the suffix .zip or .xlsx",
        ("an archive", "Excel", "NumPy"),
    ),
    b"\x1f\x8b": ("compressed with gzip; add .gz to its name", ("an archive",)),
    b"\xd0\xcf\x11\xe0": ("an old Excel workbook, or has a password; save it as plain .xlsx", ()),
    b"par1\x15": ("a Parquet file; give it the suffix .parquet", ("Parquet",)),
    b"\x89hdf": ("an HDF5 file; give it the suffix .h5", ("HDF5", "MATLAB")),
    b"\x93numpy": ("a NumPy file; give it the suffix .npy", ("NumPy",)),
}
"""In lower case: what a file that starts so is, and the formats in which that is no fault."""

_UNREAD = {
    ".cr2 .cr3 .nef .arw .dng .orf .raf .rw2": "a camera's raw picture; save it as TIFF or JPEG",
    ".jxl .jp2 .psd .svg .dcm .exr": "a kind of picture that is not read; save it as PNG or TIFF",
    ".xls .xlsb .ods .numbers": "a kind of workbook that is not read; save it as .xlsx",
    ".pkl .pickle .joblib": "a pickle, which is never loaded; save it with numpy.save",
    ".pt .pth .ckpt": "a pickle, which is never loaded; save it as .safetensors",
    ".7z .rar .zst": "packed in a way that is not read; unpack it first",
}
_BY_SUFFIX = {suffix: cause for suffixes, cause in _UNREAD.items() for suffix in suffixes.split()}


def by_content(path: Path, format: str | None) -> str | None:
    """What a file is, if that is not the format of its name."""
    with suppress(OSError), path.open("rb") as file:
        if not (start := file.read(64)):
            return "it is empty"
        for signature, (meaning, formats) in _SIGNATURES.items():
            if start.lstrip().lower().startswith(signature) and format not in formats:
                return f"it is {meaning}"
    return None


def by_suffix(paths: Collection[Path]) -> dict[str, str]:
    """What the files with each suffix are, for the well-known kinds that are not read."""
    suffixes = sorted({path.suffix.lower() for path in paths} & _BY_SUFFIX.keys())
    return {suffix: _BY_SUFFIX[suffix] for suffix in suffixes}
