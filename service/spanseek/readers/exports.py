"""Sets from a collection's export, in which each column is either padded or packed."""

import itertools
import json
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.sets import VectorSet, unreadable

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
        stack = _array(load, "bases", "f", 3)
        if len(stack) == len(ranks) and 0 < min(ranks) <= max(ranks) <= stack.shape[2]:
            return [basis[:, :rank] for basis, rank in zip(stack, ranks, strict=True)]
    else:
        vectors = _array(load, "vectors", "f", 2)
        if min(ranks) > 0 and sum(ranks) == len(vectors):
            return [rows.T for rows in np.split(vectors, np.cumsum(ranks[:-1], dtype=int))]
    raise unreadable("this export's ranks do not match its bases")


def read_export(names: Collection[str], load: Load) -> Iterator[VectorSet]:
    """The items of the export whose arrays have these names."""
    bases = _bases(names, load)
    columns = [_texts(names, load, name) for name in ("ids", "labels_json", "metadata")]
    if any(len(column) != len(bases) for column in columns):
        raise unreadable("an export needs ids, labels_json and metadata to match its bases")
    for basis, id, label, metadata in zip(bases, *columns, strict=True):
        yield VectorSet(id, None, basis, json.loads(label), json.loads(metadata))
