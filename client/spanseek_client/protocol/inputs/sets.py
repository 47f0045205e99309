"""A set from `spanseek.read` brings its own id, label and metadata, and says how it was read.

It is refused if it was read otherwise than the collection's items were. Its columns are matched to
theirs by name.
"""

import re
import unicodedata
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.requests import Moments
from spanseek_client.protocol.series import Series
from spanseek_client.protocol.transform import TransformInfo
from spanseek_client.protocol.wording import quoted


class Exported(NamedTuple):
    """An item as an export holds it."""

    fields: Mapping[str, Any]
    """Those of a request that give its subspace again."""
    transform: str | None
    """The `stored_space` of its basis."""
    appends: str = ""


def stored_space(transform: TransformInfo | None, series: Series | None) -> str | None:
    """Names all that a stored basis has been through. None if it is as it was given."""
    form = series.model_dump_json() if series and not series.is_plain else ""
    return form + (transform.sha256 if transform else "") or None


class Implied(NamedTuple):
    """The label and metadata that a set got from its file, and not from the user."""

    label: str | int | None
    metadata: Mapping[str, Any]


class Rescaled(NamedTuple):
    """How a set's numbers follow from those in its file: gain x those + shift."""

    gain: float
    shift: float = 0.0


class ReadSet(Protocol):
    """A `spanseek.VectorSet`, which the SDK cannot import."""

    @property
    def id(self) -> str: ...
    @property
    def samples(self) -> NDArray[Any] | None: ...
    @property
    def basis(self) -> NDArray[Any] | None: ...
    @property
    def label(self) -> str | int | None: ...
    @property
    def metadata(self) -> dict[str, Any]: ...
    @property
    def originals(self) -> Sequence[str] | None: ...
    @property
    def origin(self) -> str | None: ...
    @property
    def preparation(self) -> Mapping[str, Any] | None: ...
    @property
    def exported(self) -> Exported | None: ...
    @property
    def implied(self) -> Implied | None: ...
    @property
    def mean(self) -> NDArray[Any] | None: ...
    @property
    def moments(self) -> Moments | None: ...
    @property
    def rescaled(self) -> Rescaled | None: ...
    @property
    def guesses(self) -> frozenset[str]: ...


def is_read(value: Any) -> bool:
    """Whether this is a set from `spanseek.read`."""
    return hasattr(type(value), "centred")


def given_samples(each: ReadSet) -> NDArray[Any]:
    """A set's samples as its file has them. Centring is left to the engine."""
    assert each.samples is not None
    if each.mean is None or each.mean.shape != each.samples.shape[-1:]:
        return each.samples
    return np.asarray(each.samples + each.mean)


def twin_of(label: str | int | None) -> str | int | None:
    """The label that is written the same, but has the other type. "007" has none."""
    if isinstance(label, str):
        return int(label) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) else None
    return None if label is None else str(label)


def as_known(label: str | int | None, known: Container[Any]) -> str | int | None:
    """A label from a file, in the type that a collection has it in."""
    twin = twin_of(label)
    return twin if twin is not None and twin in known and label not in known else label


def name_key(name: str) -> str:
    """A column's name without its case, its margins or its way of writing accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def name_order(known: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Where each known name is among some names, or None unless each is there just once."""
    for spell in (str, name_key):
        places: dict[str, list[int]] = {}
        for at, name in enumerate(names):
            places.setdefault(spell(name), []).append(at)
        found = [places.get(spell(name), []) for name in known]
        if all(len(each) == 1 for each in found) and len({each[0] for each in found}) == len(found):
            return [each[0] for each in found]
    return None


def coordinates(own: Mapping[str, Any], kept: Mapping[str, Any], dim: int) -> NDArray[Any] | None:
    """The positions in a set's vectors that give the collection's order. None for all, as they are.

    Args:
        own: The set's preparation.
        kept: The collection's.
    """
    names, known, lags = own.get("column_names"), kept.get("column_names"), own.get("lags") or 1
    if not names or not known or names == known or dim != len(names) * lags:
        return None
    if order := name_order(known, names):
        return np.ravel(lags * np.array(order)[:, None] + np.arange(lags))
    if set(map(name_key, names)) & set(map(name_key, known)):
        raise InvalidRequestError(
            f"it has the columns {quoted(names)}, but the collection has {quoted(known)}; read it "
            "with like=collection, and with columns= to take others in their place"
        )
    return None
