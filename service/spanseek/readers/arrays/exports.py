"""Sets from a collection's export, in which each column is either padded or packed.

Items go back in by the usual way, through the collection's transform. So each is given as vectors
that the transform maps to the stored ones, and one with singular values s as the samples sᵢuᵢ.
"""

import itertools
import json
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek_client.protocol.inputs.sets import Exported
from spanseek_client.protocol.requests import CreateCollection, Transform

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


def _singular_values(
    names: Collection[str], load: Load, ranks: list[int]
) -> list[NDArray[Any] | None]:
    """None for an item that was given as a basis."""
    if "singular_values" not in names or "sample_counts" not in names:
        return [None] * len(ranks)
    every, counts = _array(load, "singular_values", "f", 1), _array(load, "sample_counts", "iu", 1)
    if len(every) != sum(ranks) or len(counts) != len(ranks) or not (every > 0).all():
        raise unreadable("this export's singular_values and sample_counts do not match its ranks")
    parts = np.split(every, np.cumsum(ranks[:-1], dtype=int))
    return [part if count else None for part, count in zip(parts, counts, strict=True)]


def way_back(transform: Transform | None) -> tuple[NDArray[Any] | None, NDArray[Any] | float]:
    """A matrix and an offset that undo a transform, as far as its results go."""
    if transform is None:
        return None, 0.0
    inverse = None if transform.matrix is None else np.linalg.pinv(transform.matrix)
    return inverse, 0.0 if transform.offset is None else transform.offset


def read_export(names: Collection[str], load: Load, context: Context) -> Iterator[VectorSet]:
    """The items of the export whose arrays have these names."""
    unused = ["vectors", "window", "lags", "hop", "missing", "columns", "each_row"]
    unused += ["group_column", "label_column"] + ["center"] * bool(context.options.center)
    context.refuse("to an export, whose items are ready-made", *unused)
    if context.options.kind != "basis":
        context.refuse("to an export, whose items are bases", "kind")
    bases, settings = _bases(names, load), _settings(names, load)
    columns = [_texts(names, load, name) for name in ("ids", "labels_json", "metadata")]
    if any(len(column) != len(bases) for column in columns):
        raise unreadable("an export needs ids, labels_json and metadata to match its bases")
    transform = settings.transform if settings else None
    if settings and len(bases[0]) != settings.transformed_dim:
        raise unreadable("this export's bases do not match its settings")
    if settings and not context.settings:
        context.settings = settings.model_dump(
            exclude={"name", "dim", "transform"}, exclude_none=True
        )
        context.settings |= {"transform": transform.arrays()} if transform else {}
    inverse, offset = way_back(transform)
    weights = _singular_values(names, load, [basis.shape[1] for basis in bases])
    for at, (basis, sizes, id, label, metadata) in enumerate(
        zip(bases, weights, *columns, strict=True)
    ):
        context.advance(at / len(bases))
        basis = basis if inverse is None else inverse.T @ basis
        samples = None if sizes is None else (basis * sizes).T + offset
        exported = Exported(samples, transform.info.sha256 if transform else None)
        yield VectorSet(id, None, basis, json.loads(label), json.loads(metadata), exported=exported)
