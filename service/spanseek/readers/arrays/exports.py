"""Sets from a collection's export, in which each column is either padded or packed.

An item goes back in as what it kept, or else as its stored basis with what is known of its samples.
Its `basis` shows it in the collection's dim: as vectors that the transform maps to the stored ones.
"""

import itertools
import json
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek_client.protocol.inputs.sets import Exported, stored_space
from spanseek_client.protocol.preparation import other_encoding
from spanseek_client.protocol.requests import CreateCollection

Load = Callable[[str], Any]


def is_export(names: Collection[str]) -> bool:
    return "labels_json" in names and ("bases" in names or "ranks" in names)


def _array(load: Load, name: str, kinds: str, ndim: int) -> NDArray[Any]:
    array = load(name)
    if not isinstance(array, np.ndarray) or array.dtype.kind not in kinds or array.ndim != ndim:
        raise unreadable(f"this export's {name} has the wrong type or shape")
    return array


def _texts(names: Collection[str], load: Load, name: str) -> list[str]:
    packed = f"{name}_utf8" if f"{name}_utf8" in names else name
    if packed not in names:
        raise unreadable(f"this export has no {name}")
    if packed == name and f"{name}_offsets" not in names:
        return [str(each) for each in _array(load, name, "Uiu", 1).tolist()]
    if f"{name}_offsets" not in names:
        raise unreadable(f"this export has no {name}_offsets")
    content = _array(load, packed, "u", 1).tobytes()
    offsets = _array(load, f"{name}_offsets", "iu", 1).tolist()
    if offsets[:1] != [0] or offsets[-1] != len(content) or offsets != sorted(offsets):
        raise unreadable(f"this export's {name}_offsets do not match its {packed}")
    return [content[start:end].decode() for start, end in itertools.pairwise(offsets)]


def _bases(names: Collection[str], load: Load) -> list[NDArray[Any]]:
    if "bases" not in names and "vectors" not in names:
        raise unreadable("this export has no bases, as its collection keeps none")
    if "ranks" not in names:
        raise unreadable("this export has no ranks")
    if not (ranks := _array(load, "ranks", "iu", 1).tolist()):
        raise unreadable("this export is empty")
    if "bases" in names:
        stack = _array(load, "bases", "fc", 3)
        if len(stack) == len(ranks) and 0 < min(ranks) <= max(ranks) <= stack.shape[2]:
            return [basis[:, :rank] for basis, rank in zip(stack, ranks, strict=True)]
    else:
        vectors = _array(load, "vectors", "fc", 2)
        if min(ranks) > 0 and sum(ranks) == len(vectors):
            return [rows.T for rows in np.split(vectors, np.cumsum(ranks[:-1], dtype=int))]
    raise unreadable("this export's ranks do not match its bases")


def _settings(names: Collection[str], load: Load) -> CreateCollection | None:
    """None for an export from before they were part of it."""
    if "settings" not in names:
        return None
    fields = json.loads(_texts(names, load, "settings")[0])
    arrays = {
        part: _array(load, f"transform_{part}", "fc", ndim)
        for part, ndim in (("offset", 1), ("matrix", 2))
        if f"transform_{part}" in names
    }
    settings = CreateCollection.parse({**fields, "transform": arrays or None}, within="settings")
    if (settings.transform and settings.transform.info.model_dump()) != fields.get("transform"):
        raise unreadable("this export's transform is not the one that its settings describe")
    return settings


def _column(names: Collection[str], load: Load, name: str, count: int, usual: Any) -> list[Any]:
    """A number for each item. An earlier export may lack it."""
    values = _array(load, name, "biuf", 1).tolist() if name in names else [usual] * count
    if len(values) != count:
        raise unreadable(f"this export's {name} do not match its ranks")
    return values


def _stretches(names: Collection[str], load: Load, name: str, count: int) -> list[Any]:
    """Each item's rows of an array, or None."""
    if name not in names:
        return [None] * count
    rows, offsets = (
        _array(load, name, "iufc", 2),
        _column(names, load, f"{name}_offsets", count + 1, -1),
    )
    if offsets[0] != 0 or offsets[-1] != len(rows) or offsets != sorted(offsets):
        raise unreadable(f"this export's {name}_offsets do not match its {name}")
    return [rows[start:end] if end > start else None for start, end in itertools.pairwise(offsets)]


def _summaries(names: Collection[str], load: Load, ranks: list[int]) -> list[Any]:
    """None for an item that was given as a basis."""
    if "singular_values" not in names or "sample_counts" not in names:
        return [None] * len(ranks)
    every, counts = _array(load, "singular_values", "f", 1), _array(load, "sample_counts", "iu", 1)
    if len(every) != sum(ranks) or len(counts) != len(ranks) or not (every > 0).all():
        raise unreadable("this export's singular_values and sample_counts do not match its ranks")
    columns = {
        "singular_values": [
            part.tolist() for part in np.split(every, np.cumsum(ranks[:-1], dtype=int))
        ],
        "count": counts.tolist(),
        "retained": _column(names, load, "retained", len(ranks), 1.0),
        "centred": _column(names, load, "centred", len(ranks), False),
    }
    summaries = (
        dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    )
    return [summary if summary["count"] else None for summary in summaries]


def _subspaces(
    names: Collection[str], load: Load, bases: list[NDArray[Any]], is_transformed: bool
) -> Iterator[dict[str, Any]]:
    """The fields of a request for each item: what it kept, or else its stored basis."""
    count = len(bases)
    for basis, summary, kept, moments, rank, tolerance in zip(
        bases,
        _summaries(names, load, [basis.shape[1] for basis in bases]),
        _stretches(names, load, "samples", count),
        _stretches(names, load, "moments", count),
        _column(names, load, "own_ranks", count, 0),
        _column(names, load, "own_tolerances", count, math.nan),
        strict=True,
    ):
        if kept is None:
            optional = {"summary": summary, "transformed": is_transformed}
            yield {"basis": basis, **{name: value for name, value in optional.items() if value}}
        elif summary is None:
            yield {"basis": kept.T}
        else:
            fields = {"samples": kept, "center": summary["centred"], "rank": rank or None}
            if not math.isnan(tolerance):
                fields["tolerance"] = tolerance
            if moments is not None:
                fields["moments"] = {
                    "count": summary["count"],
                    "mean": moments[0],
                    "root": moments[1:],
                }
            yield fields


def _inherited(settings: CreateCollection) -> dict[str, Any]:
    """What `create_collection` needs to make one like the export's."""
    left_out = {"name", "dim", "transform", "chosen"} | ({"metric"} - {*(settings.chosen or ())})
    fields = settings.model_dump(exclude=left_out, exclude_none=True)
    return fields | ({"transform": settings.transform.arrays()} if settings.transform else {})


def read_export(names: Collection[str], load: Load, context: Context) -> Iterator[VectorSet]:
    """The items of the export whose arrays have these names."""
    unused = ["vectors", "window", "lags", "hop", "missing", "columns", "each_row"]
    unused += ["group_column", "label_column", "encoder"] + ["center"] * bool(
        context.options.center
    )
    context.refuse("to an export, whose items are ready-made", *unused)
    if context.options.kind != "basis":
        context.refuse("to an export, whose items are bases", "kind")
    bases, settings = _bases(names, load), _settings(names, load)
    columns = [_texts(names, load, name) for name in ("ids", "labels_json", "metadata")]
    for name in ("appends", "originals"):
        is_there = name in names or f"{name}_utf8" in names
        columns.append(_texts(names, load, name) if is_there else [""] * len(bases))
    if any(len(column) != len(bases) for column in columns):
        raise unreadable("an export needs ids, labels_json and metadata to match its bases")
    transform = settings.transform if settings else None
    if settings and len(bases[0]) != settings.transformed_dim:
        raise unreadable("this export's bases do not match its settings")
    own = (
        settings.preparation.model_dump(exclude_none=True)
        if settings and settings.preparation
        else {}
    )
    kept = context.options.model_dump(exclude_none=True)
    if "encoder" in own.keys() | kept.keys() and (other := other_encoding(own, kept)):
        raise unreadable(f"its items were made in another way, as the collection {other}")
    if settings and not context.settings:
        context.settings = _inherited(settings)
    matrix = transform.matrix if transform else None
    series = settings.series if settings and settings.reshapes_steps else None
    space = stored_space(transform.info if transform else None, series)
    way_back = None if matrix is None or series else np.linalg.pinv(matrix).T
    subspaces = _subspaces(names, load, bases, space is not None)
    for at, (basis, fields, id, label, metadata, appends, texts) in enumerate(
        zip(bases, subspaces, *columns, strict=True)
    ):
        context.advance(at / len(bases))
        steps, shown = None, basis if way_back is None else way_back @ basis
        if series and settings:  # a basis of runs or of lifted windows has no form in channels
            steps, shown = fields.get("samples", np.ones((1, settings.dim))), None
        exported = Exported(fields, space, appends)
        each = VectorSet(id, steps, shown, json.loads(label), json.loads(metadata))
        yield replace(each, exported=exported, originals=json.loads(texts or "null"))
