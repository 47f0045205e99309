"""Telling from the names of folders which are labels, and which hold one table."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from spanseek.readers.paths import File, name_of
from spanseek.readers.sets import Context

_PARTS = {"train", "training", "test", "testing", "val", "valid", "validation", "dev", "eval"}
_WHOLES = {
    "data",
    "dataset",
    "datasets",
    "images",
    "imgs",
    "photos",
    "pictures",
    "faces",
    "classes",
}
_WHOLES |= {"categories", "gallery", "people"}


def _words(folder: Path) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", name_of(folder).casefold()))


def is_part(folder: Path) -> bool:
    """Whether it is named as a part of a data set is, such as `train`."""
    return bool(_words(folder) & _PARTS)


def _are_examples(folders: Collection[Path], parent: Path) -> bool:
    """Whether their names only count examples of their parent: cup1 and cup2, or a and b."""
    words = [{word for word in _words(each) if len(word) > 1} for each in folders]
    own = name_of(parent).casefold()
    return all(each == words[0] for each in words) or all(
        own in name_of(each).casefold() for each in folders
    )


def are_classes(folders: Collection[Path], context: Context) -> bool:
    """Whether each of some folders of pictures is a label, and not an example of its parent's."""
    parents = {folder.parent for folder in folders}
    if context.has_items:
        known = set(map(str, context.labels))
        own, above = (known.intersection(map(name_of, each)) for each in (folders, parents))
        return bool(own) and not above
    if any(map(is_part, folders)):
        return False
    if all(map(is_part, parents)):
        return True
    if len(parents) > 1 or len(folders) < 2:
        return False
    (parent,) = parents
    return bool(_words(parent) & _WHOLES) or not _are_examples(folders, parent)


def _levels_to_dataset(file: File) -> int:
    """How far above a Parquet file the folder of its table is, or 0 if it is a table by itself."""
    if file.format != "Parquet" or not file.in_folder:
        return 0
    levels = 1
    while levels < file.depth - 1 and "=" in file.place.parents[levels - 1].name[1:]:
        levels += 1
    return levels if levels > 1 or file.place.parent.suffix.lower() == ".parquet" else 0


def with_datasets(files: list[File], context: Context) -> list[File]:
    """The parts of a partitioned Parquet folder, such as move=walk/0.parquet, become one table.

    A collection that was filled with a set for each part goes on so.
    """
    options = context.options
    by_names = options.labels_from or options.label_pattern or options.group_pattern
    if by_names or (context.has_items and not (options.label_column or options.group_column)):
        return files
    tables: dict[Path, list[File]] = {}
    for file in files:
        levels = _levels_to_dataset(file) if file.path.name == file.place.name else 0
        tables.setdefault(file.place.parents[levels - 1] if levels else file.place, []).append(file)
    joined = []
    for place, parts in tables.items():
        if levels := len((first := parts[0]).place.parts) - len(place.parts):
            top, paths = first.path.parents[levels - 1], tuple(part.path for part in parts)
            depth = first.depth - levels
            first = replace(
                first, path=top, place=place, depth=depth, in_folder=depth > 1, parts=paths
            )
        joined.append(first)
    return joined
