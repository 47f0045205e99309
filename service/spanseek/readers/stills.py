"""The sets that still pictures form, as their pixels or as an encoder's vectors."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from spanseek.readers.embedding import Input, Sample, digest_of, embedder_for, set_of
from spanseek.readers.folders import Group
from spanseek.readers.images import frames_in, original, picture_of, vector_of
from spanseek.readers.naming import label_for
from spanseek.readers.paths import File, naming, origin_of
from spanseek.readers.previews import a_few, side_by_side
from spanseek.readers.sets import PREVIEW, Context, VectorSet


def _in_turn(group: Group, context: Context) -> Iterator[File]:
    for done, file in enumerate(group.files):
        context.advance(done / len(group.files))
        yield file


def _of_pixels(group: Group, label: Any, context: Context) -> VectorSet:
    vectors: list[Any] = []
    for file in _in_turn(group, context):
        with naming(file.source, file.format, file.path):
            vectors += (vector_of(frame, context) for frame in frames_in(file.path, context))
            context.check_size((len(vectors), vectors[0].nbytes))
    metadata = {"source": group.id, "images": len(vectors)}
    if context.previews:
        metadata[PREVIEW] = side_by_side([original(file.path) for file in a_few(group.files)])
    return VectorSet(group.id, np.array(vectors), None, label, metadata)


def _picture(file: File, context: Context) -> Image.Image:
    with naming(file.source, file.format, file.path):
        (picture,) = (picture_of(frame, context) for frame in frames_in(file.path, context))
    return picture


def _input(file: File, context: Context) -> Input:
    """A file is known by its bytes, so a cached one need not be decoded."""
    with naming(file.source, file.format, file.path):
        return Input(digest_of(file.path), functools.partial(_picture, file, context))


def _samples(groups: list[Group], context: Context) -> Iterator[Sample]:
    """One stream for all the groups, so that small ones share a batch."""
    embedder, files = embedder_for(context, "pictures"), [f for one in groups for f in one.files]
    if set(context.files.values()) == {"image"}:
        embedder.count.total = len(files)
    yield from embedder.samples(_input(file, context) for file in files)


def still_sources(groups: list[Group], context: Context) -> list[Iterator[VectorSet]]:
    """For each group, what gives its set. They must be read in their order."""
    samples = _samples(groups, context)

    def read(group: Group) -> Iterator[VectorSet]:
        first = group.files[0]
        label = label_for(first, None, context, group.name)
        if context.options.encoder:
            own = itertools.islice(samples, len(group.files))
            counted = (each for _, each in zip(_in_turn(group, context), own, strict=True))
            metadata = {"source": group.id, "images": len(group.files)}
            each = set_of(counted, group.id, label, metadata, context)
        else:
            each = _of_pixels(group, label, context)
        yield replace(each, origin=origin_of(first, group.id))

    return list(map(read, groups))
