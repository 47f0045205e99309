"""Telling from the names of folders which are labels, and which hold one table."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from spanseek.readers.paths import File, name_of
from spanseek.readers.sets import Context

_PARTS = {"train", "training", "test", "testing", "val", "valid", "validation", "dev", "eval"}
_WHOLES = {"data", "dataset", "datasets", "set", "images", "imgs", "photos", "pictures", "faces"}
_WHOLES |= {"classes", "categories", "people", "gallery", "probe", "reference", "query", "queries"}
_WHOLES |= {"known", "unknown", "old", "new"}
_VIEWS = {"front", "back", "side", "left", "right", "top", "bottom", "near", "far"}
_VIEWS |= {"indoor", "outdoor", "day", "night", "first", "second", "one", "two", "three"}


def _words(folder: Path) -> set[str]:
    found = re.findall(r"[^\W\d_]+", name_of(folder).casefold())
    return {word for word in found if len(word) > 1 or not word.isascii()}


def is_no_label(folder: Path) -> bool:
    """Whether it is named as a data set or a part of one is, such as `train_images`."""
    return bool(words := _words(folder)) and words <= _PARTS | _WHOLES


def _has_a_twin(parent: Path, folders: Collection[Path]) -> bool:
    """Whether a neighbour has folders of the same names, as when each person has `indoor`."""
    with suppress(OSError):
        others = (each for each in parent.parent.iterdir() if not _words(each) & (_PARTS | _WHOLES))
        return any(
            other != parent and all((other / each.name).is_dir() for each in folders)
            for other in others
        )
    return False


def _are_examples(folders: Collection[Path], parent: Path) -> bool:
    """Whether their names only tell examples of their parent apart: cup1 and cup2, or a and b."""
    words, own = list(map(_words, folders)), name_of(parent).casefold()
    return (
        (all(each == words[0] for each in words) and not words[0] & {"class", "label"})
        or all(each <= _VIEWS | _PARTS for each in words)
        or all(own in name_of(each).casefold() for each in folders)
        or _has_a_twin(parent, folders)
    )


def are_classes(folders: Collection[Path], context: Context) -> bool:
    """Whether each of some folders of pictures is a label, and not an example of its parent's."""
    parents = {folder.parent for folder in folders}
    if context.has_items:
        known = set(map(str, context.labels))
        own, above = (known.intersection(map(name_of, each)) for each in (folders, parents))
        return bool(own) and not above
    if all(map(is_no_label, folders)):
        return False
    if len(folders) == 1:
        return all(is_no_label(each) and _words(each) & _PARTS for each in parents)
    parts = [frozenset(_words(each) & _PARTS) for each in parents]
    if all(map(is_no_label, parents)) or (all(parts) and len(set(parts)) > 1):
        return True
    parent, *others = parents
    return not others and bool(_words(parent) & _WHOLES or not _are_examples(folders, parent))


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

    Under the old rules they do so only if an option names such a column.
    """
    options = context.options
    keys = {part.partition("=")[0] for file in files for part in file.place.parts if "=" in part}
    names_a_key = keys & {options.label_column, options.group_column}
    by_names = options.labels_from or options.label_pattern or options.group_pattern
    if by_names or (context.follows_old_rules and not names_a_key):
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
            context.guesses |= set() if names_a_key else {"layout"}
            first = replace(
                first, path=top, place=place, depth=depth, in_folder=depth > 1, parts=paths
            )
        joined.append(first)
    return joined
