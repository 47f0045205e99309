"""Which pictures form a set: those of one folder, or those in it that share a name."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from spanseek.readers.layouts import are_classes
from spanseek.readers.naming import matching, name_before_view
from spanseek.readers.paths import File, name_of
from spanseek.readers.sets import Context, some_of

_DERIVED = re.compile(
    r"maps?|masks?|thumb(nail)?s?|previews?|depth|annotations?|labels|seg(mentations?)?|contours?"
    r"|ground.?truth|gt|@eadir",
    re.IGNORECASE,
)

Folders = dict[Path, list[File]]


@dataclass(frozen=True)
class Group:
    """Files that form one set."""

    id: str
    files: list[File]
    name: str | None = None
    """What their names share, or their folder's name, if that is their label."""


def _accompanies(folder: Path, pictures: list[File], main: list[File]) -> bool:
    """Whether a subfolder holds something made from the pictures beside it, such as their masks."""
    between = folder.relative_to(main[0].place.parent).parts
    if any(map(_DERIVED.fullmatch, between)):
        return True
    if len(main) < 2 or len(pictures) > len(main):
        return False
    stems = {file.stem for file in main}
    # "7-map" and "mask_7" are both made from "7".
    made_from = (
        {file.stem[: cut.start()], file.stem[cut.end() :], file.stem} & stems
        for file in pictures
        for cut in re.finditer(r"[-_. ]|$", file.stem)
    )
    return len(pictures) == len(main) or 2 * len(set().union(*made_from)) > len(main)


def _without_companions(folders: Folders, context: Context) -> Folders:
    """Where a folder has pictures and also subfolders with pictures, only one side is read."""
    below: dict[Path, list[Path]] = {}
    for folder, pictures in folders.items():
        for parent in folder.parents:
            if parent in folders and folders[parent][0].in_folder and pictures[0].in_folder:
                below.setdefault(parent, []).append(folder)
    kept, companions, passed = dict(folders), Counter[str](), list[str]()
    for parent in sorted(below, key=lambda folder: -len(folder.parts)):
        own, inner = folders[parent], [folder for folder in below[parent] if folder in kept]
        total = sum(len(kept[folder]) for folder in inner)
        derived = all(_accompanies(folder, kept[folder], own) for folder in inner)
        if inner and (derived or len(own) > total):
            for folder in inner:
                companions[f"{name_of(folder)}/"] += 1
                context.skipped["images in subfolders of a set"] += len(kept.pop(folder))
        elif inner:
            passed.append(own[0].source.rpartition("/")[0])
            context.skipped["images outside leaf folders"] += len(kept.pop(parent))
    if companions:
        context.doubt(
            f"left out the subfolders {some_of(list(companions))} and read the pictures beside "
            f"them; --include {next(iter(companions))[:-1]!r} reads those instead"
        )
    if passed:
        context.note(f"read the subfolders of {some_of(passed)}, and not the pictures beside them")
    derived_names = {name_of(folder) for folder in kept if _DERIVED.fullmatch(folder.name)}
    if derived_names and not all(_DERIVED.fullmatch(folder.name) for folder in kept):
        name = min(derived_names)
        context.doubt(f"read the folders called {name} as sets; --exclude {name} leaves them out")
    return kept


def _hint_at_names(pictures: list[File], alone: bool, context: Context) -> None:
    """Warn where the names in one folder suggest several sets."""
    stems = [file.stem for file in pictures]
    ways = {"--labels-from name": [name_before_view(file) for file in pictures]}
    if alone:
        ways["--group-pattern '(.+)[-_]'"] = [re.sub(r"[-_][^-_]*$", "", stem) for stem in stems]
    for way, names in ways.items():
        sizes = Counter(names)
        if len(sizes) > 1 and None not in sizes and 2 * len(sizes) <= len(names):
            if not any("their names suggest" in each for each in context.doubts):
                context.doubt(
                    f"the pictures in {name_of(pictures[0].place.parent)} form one set, but their "
                    f"names suggest {len(sizes):,} ({some_of(list(map(str, sizes)), 3)}); {way} "
                    "makes a set of each"
                )
            return


def by_name(files: list[File], names: dict[Path, str], context: Context) -> list[Group]:
    """A group for each name in each folder."""
    groups: dict[tuple[str, str], list[File]] = {}
    for file in files:
        if file.place in names:
            groups.setdefault((file.source.rpartition("/")[0], names[file.place]), []).append(file)
        else:
            context.skipped["files whose names do not match --group-pattern"] += 1
    return [Group(f"{folder}#{name}", some, name) for (folder, name), some in groups.items()]


def _has_a_folder_for_each_class(folders: Folders, context: Context) -> bool:
    options, searched = context.options, all(files[0].in_folder for files in folders.values())
    is_open = not (context.labels_are_chosen or options.labels_from or options.label_pattern)
    if not (searched and is_open and are_classes(folders, context)):
        return False
    context.note("took each folder's name as its label; --labels-from parent takes the one above")
    context.settle(labels_from="folder")
    if not context.has_items:
        options.labels_from = "folder"
        context.guesses.add("labels_from")
    return True


def picture_groups(files: list[File], context: Context) -> list[Group]:
    """The sets among still pictures."""
    folders: Folders = {}
    for file in files:
        folders.setdefault(file.place.parent, []).append(file)
    folders = _without_companions(folders, context)
    files = [file for pictures in folders.values() for file in pictures]
    if names := matching("group_pattern", files, context):
        return by_name(files, names, context)
    if context.options.labels_from == "name" and (
        "labels_from" in context.asked or all(map(name_before_view, files))
    ):
        context.note("made a set of the pictures whose names start alike; see --group-pattern")
        names = {file.place: name_before_view(file) or file.stem for file in files}
        context.groups_by_label = True
        return by_name(files, names, context)
    if names := matching("label_pattern", files, context):  # a set can have but one label
        labels = {file.place: names.get(file.place, file.stem) for file in files}
        if any(len({labels[file.place] for file in some}) > 1 for some in folders.values()):
            context.groups_by_label = True
            return by_name(files, labels, context)
    groups, by_class = [], _has_a_folder_for_each_class(folders, context)
    context.groups_by_label |= by_class or context.options.labels_from in ("folder", "name")
    for folder, pictures in folders.items():
        first = pictures[0]
        id = first.source.rpartition("/")[0] or first.source
        if first.in_folder and "/" not in id and folder.parent.name:
            id = f"{name_of(folder.parent)}/{id}"
        elif not first.in_folder and len(pictures) == 1:
            id = first.source
        if not context.options.each_row:
            _hint_at_names(pictures, len(folders) == 1, context)
        groups.append(Group(id, pictures, name_of(folder) if by_class else None))
    return groups
