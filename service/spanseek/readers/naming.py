"""Labels and groups that come from the names of files and folders."""

import re
from pathlib import Path
from typing import Any

from spanseek.readers.paths import File, name_of
from spanseek.readers.sets import Context, flag
from spanseek_client import InvalidRequestError

# "obj1__0", "subject01.happy", and "apple1-022-090" or "ann_7": the name, then which view it is.
_NAME_AND_VIEW = re.compile(r"(.+?)(?:__.+|\.\D+|(?:[-_. ]+\(?\d+\)?)+)")


def name_before_view(file: File) -> str | None:
    """What a picture shows, if its name goes on to say which view of that it is."""
    parts = _NAME_AND_VIEW.fullmatch(file.stem)
    return parts[1] if parts else None


def find_in_name(option: str, file: File, context: Context) -> str | None:
    """What an option's pattern finds in a file's name: its groups, or else all of its match."""
    pattern = getattr(context.options, option)
    try:
        match = re.search(pattern, file.stem) or re.search(pattern, name_of(file.place))
    except re.error as error:
        message = f"{flag(option)} {pattern!r} is not a regular expression: {error}"
        raise InvalidRequestError(message) from None
    if not match:
        return None
    return ("_".join(filter(None, match.groups())) if match.groups() else match[0]) or None


def matching(option: str, files: list[File], context: Context) -> dict[Path, str] | None:
    """What a pattern finds in each name that it matches, or None if it is not in force.

    One that a collection remembers is in force only if it matches, as a query has any name.
    """
    if (pattern := getattr(context.options, option)) is None:
        return None
    found = {file.place: text for file in files if (text := find_in_name(option, file, context))}
    if not found and option not in context.remembered:
        raise InvalidRequestError(
            f"{flag(option)} {pattern!r} matches no name, such as {name_of(files[0].place)!r}",
            code="unused_option",
        )
    return found or None


def label_for(file: File, own: Any, context: Context, group: str | None = None) -> Any:
    """A set's label: what the user chose, else the file's `own`, else what its path gives.

    Args:
        file: The set's file, or the first of them.
        group: The name that several files share, if that is what makes them a set.
    """
    options, folder = context.options, file.place.parent
    if options.label is not None:
        return options.label
    if own is not None and not context.asked & {"labels_from", "label_pattern"}:
        return own
    if options.label_pattern and "labels_from" not in context.asked:
        if label := find_in_name("label_pattern", file, context):
            return label
        if "label_pattern" in context.asked:
            raise InvalidRequestError(
                f"--label-pattern {options.label_pattern!r} does not match {file.source}; "
                "--exclude leaves files out"
            )
    way = options.labels_from
    if way is None and group:
        return group
    if way is None and file.in_folder:
        way = "parent" if file.format == "image" else "folder"
    context.settle(labels_from=way)
    if way == "name":
        context.groups_by_label |= not options.group_column
        return group or (name_of(folder) if file.format == "image" else file.stem)
    return (name_of(folder.parent if way == "parent" else folder) or None) if way else None
