"""The sets in a table of sentences. All of it is checked before the long work of embedding."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.embedding import Sample, embedder_for, set_of
from spanseek.readers.labels import typed_labels
from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek.readers.tables import cells
from spanseek.readers.tables.keys import Keys, group_name
from spanseek.readers.tables.roles import Roles
from spanseek.readers.tables.source import Table

_OF_NUMBERS = ("columns", "decimal", "kind", "vectors", "window", "lags", "hop")


def _gathered(
    table: Table, column: int, keys: Keys, context: Context
) -> tuple[list[str], NDArray[Any]]:
    """Each row's sentence, and its group's number, which is −1 if the row is left out."""
    sentences, groups = list[str](), list[NDArray[Any]]()
    for chunk in table.chunks(True):
        numbers = keys.groups(chunk)
        for row, cell in enumerate(cells.as_keys(chunk.columns[column])):
            if not isinstance(cell, str | bytes) and cells.content(cell) in ("lists", "vectors"):
                raise unreadable(f"{table.place(chunk.lines[row], column)} is a list, not text")
            sentences.append(text := cells.as_text(cell))
            if not text and numbers[row] >= 0:
                if context.options.missing != "drop":
                    place = table.place(chunk.lines[row], column)
                    raise unreadable(f"{place} is empty; --missing drop leaves out such rows")
                context.skipped["rows with no sentence"] += 1
                numbers[row] = -1
        groups.append(numbers)
    if table.check_texts:
        table.check_texts([*keys.labels, *keys.names, *sentences])
    return list(map(cells.as_sentence, sentences)), np.concatenate(groups)


def _is_by_row(roles: Roles, context: Context) -> bool:
    """Where nothing groups the rows, each is worth finding by itself."""
    options = context.options
    if options.each_row is not None:
        return options.each_row
    by_names = options.labels_from or options.label_pattern or options.group_pattern
    if roles.is_grouped or by_names or context.has_folder_labels or options.label is not None:
        return False
    context.note(
        "made a set of each sentence; --label-column or --group-column groups them, and "
        "--no-each-row takes them all together"
    )
    return True


def sentence_sets(
    table: Table, roles: Roles, source: str, context: Context, bare_ids: bool
) -> Iterator[VectorSet]:
    assert roles.text is not None
    context.refuse("to a table of sentences", *_OF_NUMBERS)
    embedder, keys = embedder_for(context, "sentences"), Keys(table, roles, context)
    sentences, groups = _gathered(table, roles.text, keys, context)
    roles.report(source)
    labels, by_row = typed_labels(keys.labels), _is_by_row(roles, context)
    context.settle(each_row=by_row)
    order = np.flatnonzero(groups >= 0)
    rows = (order if by_row else order[np.argsort(groups[order], kind="stable")]).tolist()
    if len(context.files) == 1:
        embedder.count.total = len(rows)

    def in_turn() -> Iterator[tuple[int, Sample]]:
        samples = embedder.of_sentences([sentences[row] for row in rows])
        for done, pair in enumerate(zip(rows, samples, strict=True)):
            if not done % 64:
                context.advance(0.5 + done / len(rows) / 2)
            yield pair

    if by_row:
        for row, sample in in_turn():
            metadata = {"source": source, "position": row}
            yield set_of([sample], f"{source}#{row}", labels[groups[row]], metadata, context)
        return
    for number, pairs in itertools.groupby(in_turn(), lambda pair: groups[pair[0]]):
        id, metadata = source, {"source": source}
        if roles.is_grouped:
            id, metadata = group_name("" if bare_ids else source, keys.names[number])
        yield set_of((sample for _, sample in pairs), id, labels[number], metadata, context)
