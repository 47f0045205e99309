"""Reading paths of any format as one stream of sets."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from spanseek.readers.paths import File, find_files, name_of
from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek_client import InvalidRequestError

Paths = Sequence[str | os.PathLike[str]]


@contextmanager
def _naming(file: File) -> Iterator[None]:
    """Start any error with the file's name. Parsers have errors of every kind for broken files."""
    try:
        yield
    except InvalidRequestError as error:
        raise type(error)(f"{file.source}: {error}", code=error.code) from None
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        cause = cause.replace(str(file.path), file.source)
        raise unreadable(
            f"{file.source}: cannot be read as {file.format}: {cause[:300]}"
        ) from error


def _reader(format: str) -> Callable[[Path, str, Context], Iterator[VectorSet]]:
    """Each format's libraries are imported only when it is met."""
    if format == "numpy":
        from spanseek.readers.numpy_files import read_numpy

        return read_numpy
    if format == "matlab":
        from spanseek.readers.matlab import read_matlab

        return read_matlab
    from spanseek.readers.signals import read_wav
    from spanseek.readers.tables import read_table

    return read_wav if format == "wav" else read_table


def _folder_label(file: File, folder: Path) -> str | None:
    return name_of(folder) or None if file.in_folder else None


def _read_file(file: File, context: Context) -> Iterator[VectorSet]:
    with _naming(file):
        for each in _reader(file.format)(file.path, file.source, context):
            label = _folder_label(file, file.path.parent) if each.label is None else each.label
            yield dataclasses.replace(each, label=label)


def _read_images(
    files: list[File], id: str, label: str | None, context: Context
) -> Iterator[VectorSet]:
    from spanseek.readers.images import read_frames

    vectors: list[Any] = []
    for file in files:
        with _naming(file):
            vectors += read_frames(file.path, context)
            context.check_size((len(vectors), vectors[0].nbytes))
    yield VectorSet(id, np.array(vectors), None, label, {"source": id, "images": len(vectors)})


def _image_sets(files: list[File], context: Context) -> list[Iterator[VectorSet]]:
    """A clip is a set, and so are the pictures of one leaf folder."""
    from spanseek.readers.images import is_clip

    sets, folders = [], dict[Path, list[File]]()
    for file in files:
        with _naming(file):
            if is_clip(file.path):
                label = _folder_label(file, file.path.parent)
                sets.append(_read_images([file], file.source, label, context))
            else:
                folders.setdefault(file.path.parent, []).append(file)
    branches = {parent for folder in folders for parent in folder.parents}
    for folder, pictures in folders.items():
        first = pictures[0]
        if folder in branches and first.in_folder:
            context.skipped["images outside leaf folders"] += len(pictures)
            continue
        id = first.source.rpartition("/")[0] or first.source
        if first.in_folder and "/" not in id and folder.parent.name:
            id = f"{name_of(folder.parent)}/{id}"
        elif not first.in_folder and len(pictures) == 1:
            id = first.source
        sets.append(_read_images(pictures, id, _folder_label(first, folder.parent), context))
    return sets


def read_sets(
    paths: Paths, context: Context, progress: Callable[[int, int], object] = lambda *_: None
) -> Iterator[VectorSet]:
    """The sets in some files and folders, read as they are asked for. All have one dim."""
    files, options = find_files(paths, context), context.options
    images = [file for file in files if file.format == "image"]
    sources = _image_sets(images, context) if images else []
    sources += [_read_file(file, context) for file in files if file.format != "image"]
    count = 0
    for done, source in enumerate(sources):
        for each in source:
            options.dim = options.dim or each.dim
            if each.dim != options.dim:
                raise unreadable(f"{each.id} has dim {each.dim}, but {options.dim} is expected")
            count += 1
            progress(done, len(sources))
            yield each if options.label is None else dataclasses.replace(each, label=options.label)
    if not count:
        raise unreadable("; ".join(["there is no set to read", *context.report()]))
