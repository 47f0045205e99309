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
from spanseek.readers.paths import File, find_files, naming, origin_of
from spanseek.readers.previews import with_preview
from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek.readers.typed import Typed, read_typed
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.inputs.foreign import is_table, kind_of

Paths = Sequence[Any]
"""Files, folders, data frames and typed sentences."""

_STEPS = 1000  # of progress within one file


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
            origin = None if each.exported else origin_of(file, each.id)
            yield replace(each, label=label, origin=origin, rescaled=context.rescaled)


def _read_joined(group: Group, context: Context) -> Iterator[VectorSet]:
    """One set from files that each hold some of its samples."""
    first, parts, originals, scales = group.files[0], list[Any](), list[str](), set[Any]()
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
            originals += sets[0].originals or [""] * len(parts[-1])
            scales.add(context.rescaled)
            context.check_size((len(parts), parts[0].nbytes))
    label, metadata = label_for(first, None, context, group.name), {"source": group.id}
    joined = VectorSet.of(group.id, context.options.kind, np.concatenate(parts), label, metadata)
    joined = replace(joined, origin=origin_of(first, group.id))
    rescaled = scales.pop() if len(scales) == 1 else None
    yield replace(joined, originals=originals if any(originals) else None, rescaled=rescaled)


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
    sources += clips
    if groups:
        from spanseek.readers.stills import still_sources

        sources += still_sources(groups, context)
    return sources + [_read_file(file, context) for file in others if file.format != "animation"]


def _stop_embedding(context: Context) -> None:
    if context.embedder:
        context.embedder.close()
        context.embedder = None


def read_sets(
    paths: Paths, context: Context, progress: Callable[..., object] = lambda *_: None
) -> Generator[VectorSet]:
    """The sets in some files and folders, read as they are asked for. All have one dim.

    `progress` takes the work that is done, all the work, and the number of sets so far.
    """
    for each in paths:
        if not isinstance(each, str | os.PathLike | Typed) and not is_table(each):
            raise InvalidRequestError(f"expected a path or a DataFrame, got a {kind_of(each)}")
    named = [each for each in paths if isinstance(each, str | os.PathLike)]
    frames = [each for each in paths if is_table(each)]
    typed = [each for each in paths if isinstance(each, Typed)]
    with ExitStack() as cleanup:
        cleanup.callback(_stop_embedding, context)
        found = find_files(named, context, cleanup)
        files = with_datasets(list(_with_animations(found)), context)
        folders = {file.place.parent for file in files if file.in_folder}
        context.has_folder_labels = (
            len({each.name for each in folders if not is_no_label(each)}) > 1
        )
        context.files |= {file.source: file.format for file in files}
        context.files |= {f"DataFrame {at + 1}": "DataFrame" for at in range(len(frames))}
        context.files |= {"text": "text"} if typed else {}
        if context.files:
            check_options(list(dict.fromkeys(context.files.values())), context)
        sources = _sources(files, context) + [_read_frame(frame, context) for frame in frames]
        sources += [read_typed(each, context) for each in typed]
        checks = Checks(context, list(map(Path, named)))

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
