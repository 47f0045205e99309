"""Reading paths of any format, and data frames, as one stream of sets."""

import functools
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spanseek.readers import causes
from spanseek.readers.checks import Checks
from spanseek.readers.folders import Group, by_name, picture_groups
from spanseek.readers.formats import FORMATS, check_options
from spanseek.readers.labels import with_one_type
from spanseek.readers.layouts import is_no_label, with_datasets
from spanseek.readers.naming import label_for, matching
from spanseek.readers.paths import File, find_files, naming
from spanseek.readers.previews import a_few, side_by_side, with_preview
from spanseek.readers.sets import PREVIEW, Context, VectorSet, unreadable
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.inputs.foreign import is_table, kind_of

Paths = Sequence[Any]
"""Files, folders and data frames."""

_STEPS = 1000  # of progress within one file


def _origin(file: File, id: str) -> str | None:
    """The folder at which an id's path starts, unless the file gave an id of the user's own."""
    folder = file.source.rpartition("/")[0]
    if id.startswith(folder):
        above = file.depth
    elif file.format == "image":  # a lone folder's id has its parent's name as well
        above = file.depth + 1
    else:
        return None
    parents = file.place.parents
    return os.path.realpath(parents[min(above, len(parents)) - 1])


def _sets_in(file: File, context: Context) -> Iterator[VectorSet]:
    context.rescaled = None
    if file.parts:
        from spanseek.readers.tables.parquet import read_dataset

        return read_dataset(file.path, file.parts, file.source, context)
    if cause := causes.by_content(file.path, file.format):
        raise unreadable(cause)
    return FORMATS[file.format].load()(file.path, file.source, context)


def _read_file(file: File, context: Context) -> Iterator[VectorSet]:
    with naming(file.source, file.format, file.path):
        for each in _sets_in(file, context):
            label = label_for(file, each.label, context)
            origin = None if each.exported else _origin(file, each.id)
            yield replace(each, label=label, origin=origin, rescaled=context.rescaled)


def _read_pictures(group: Group, context: Context) -> Iterator[VectorSet]:
    from spanseek.readers.images import original, read_frames

    vectors: list[Any] = []
    for done, file in enumerate(group.files):
        with naming(file.source, file.format, file.path):
            context.advance(done / len(group.files))
            vectors += read_frames(file.path, context)
            context.check_size((len(vectors), vectors[0].nbytes))
    first, metadata = group.files[0], {"source": group.id, "images": len(vectors)}
    if context.previews:
        metadata[PREVIEW] = side_by_side([original(file.path) for file in a_few(group.files)])
    label = label_for(first, None, context, group.name)
    yield VectorSet(group.id, np.array(vectors), None, label, metadata, _origin(first, group.id))


def _read_joined(group: Group, context: Context) -> Iterator[VectorSet]:
    """One set from files that each hold some of its samples."""
    first, parts = group.files[0], list[Any]()
    for file in group.files:
        with naming(file.source, file.format, file.path):
            sets = list(_sets_in(file, context))
            if len(sets) != 1 or sets[0].label is not None:
                raise unreadable(
                    "--group-pattern joins files that each hold one unlabelled set; "
                    "--label-pattern takes a label from a name"
                )
            context.options.dim = context.options.dim or sets[0].dim
            if sets[0].dim != context.options.dim:
                raise unreadable(f"it has dim {sets[0].dim}, but {context.options.dim} is expected")
            parts.append(sets[0].vectors)
            context.check_size((len(parts), parts[0].nbytes))
    label, metadata = label_for(first, None, context, group.name), {"source": group.id}
    joined = VectorSet.of(group.id, context.options.kind, np.concatenate(parts), label, metadata)
    yield replace(joined, origin=_origin(first, group.id))


def _read_frame(frame: Any, context: Context) -> Iterator[VectorSet]:
    from spanseek.readers.tables.frames import read_frame

    label = context.options.label
    with naming(f"the {kind_of(frame)}", "a table"):
        for each in read_frame(frame, context):
            yield each if label is None else replace(each, label=label)


def _with_animations(files: list[File]) -> Iterator[File]:
    for file in files:
        if file.format == "image":
            from spanseek.readers.images import is_clip

            with naming(file.source, file.format, file.path):
                file = replace(file, format="animation") if is_clip(file.path) else file
        yield file


def _sources(files: list[File], context: Context) -> list[Iterator[VectorSet]]:
    pictures = [file for file in files if file.format == "image"]
    others = [file for file in files if file.format != "image"]
    sources, singly = [], context.options.each_row
    if others and not singly and (names := matching("group_pattern", others, context)):
        sources = [_read_joined(group, context) for group in by_name(others, names, context)]
        others = []
    clips = [_read_file(file, context) for file in others if file.format == "animation"]
    groups = picture_groups(pictures, context) if pictures else []
    if singly:
        groups = [
            Group(file.source, [file], group.name) for group in groups for file in group.files
        ]
    sources += clips + [_read_pictures(group, context) for group in groups]
    return sources + [_read_file(file, context) for file in others if file.format != "animation"]


def read_sets(
    paths: Paths, context: Context, progress: Callable[..., object] = lambda *_: None
) -> Generator[VectorSet]:
    """The sets in some files and folders, read as they are asked for. All have one dim.

    `progress` takes the work that is done, all the work, and the number of sets so far.
    """
    for each in paths:
        if not isinstance(each, str | os.PathLike) and not is_table(each):
            raise InvalidRequestError(f"expected a path or a DataFrame, got a {kind_of(each)}")
    frames = [each for each in paths if is_table(each)]
    with ExitStack() as cleanup:
        found = find_files([each for each in paths if not is_table(each)], context, cleanup)
        files = with_datasets(list(_with_animations(found)), context)
        folders = {file.place.parent for file in files if file.in_folder}
        context.has_folder_labels = (
            len({each.name for each in folders if not is_no_label(each)}) > 1
        )
        context.files |= {file.source: file.format for file in files}
        context.files |= {f"DataFrame {at + 1}": "DataFrame" for at in range(len(frames))}
        if context.files:
            check_options(list(dict.fromkeys(context.files.values())), context)
        sources = _sources(files, context) + [_read_frame(frame, context) for frame in frames]
        checks = Checks(context, [Path(each) for each in paths if not is_table(each)])

        def advance(done: int, share: float) -> None:
            progress(int(_STEPS * (done + min(share, 1))), _STEPS * len(sources), checks.count)

        unwatched = context.advance
        cleanup.callback(setattr, context, "advance", unwatched)

        def in_turn() -> Iterator[VectorSet]:
            for done, source in enumerate(sources):
                context.advance = functools.partial(advance, done)
                advance(done, 0)
                for each in source:
                    checks.see(each)
                    yield with_preview(each, context.options) if context.previews else each
                advance(done, 1)

        yield from with_one_type(in_turn(), context, len(sources) > 1)
        checks.finish()
