"""Errors that the engine and every backend word alike."""

from spanseek_client import (
    ConflictError,
    DamagedDataError,
    InvalidRequestError,
    NotFoundError,
    UnavailableError,
)
from spanseek_client.protocol.wording import quoted

FORMAT = 3
"""The version of new data folders, snapshots and Milvus tables. All earlier ones are read."""


def damaged(collection: str, what: str) -> DamagedDataError:
    """The error for stored data that is not as it was written."""
    return DamagedDataError(f"collection {collection!r} is damaged: {what}")


def require_known_format(found: object, what: str) -> None:
    """Refuse data in a format that this version does not know."""
    if type(found) is not int or not 1 <= found <= FORMAT:
        raise ConflictError(
            f"{what} has format version {found}, but this Spanseek reads versions up to "
            f"{FORMAT}; upgrade Spanseek. Nothing was changed",
            code="unknown_format",
        )


def name_taken(name: str) -> ConflictError:
    """The error for a collection that cannot be made because one exists."""
    return ConflictError(f"collection {name!r} already exists", code="collection_exists")


def no_such_item(id: str, collection: str, place: str = "") -> NotFoundError:
    """The error for an id that is not stored."""
    message = f"{place}no item with id {quoted(id)} in collection {collection!r}"
    return NotFoundError(message, code="item_not_found")


def no_bases(what: str, collection: str) -> InvalidRequestError:
    """The error for a request that needs the bases of a collection that has none."""
    return InvalidRequestError(
        f"{what} needs the bases, but collection {collection!r} was made with keep_bases false and "
        "stores features only",
        code="bases_not_kept",
    )


def no_samples(what: str, collection: str) -> InvalidRequestError:
    """The error for a request that needs the samples of a collection that keeps none."""
    return InvalidRequestError(
        f"{what} needs the samples, but collection {collection!r} keeps none; add the data to a "
        "collection that is made with keep_samples, or with no rank",
        code="samples_not_kept",
    )


def settings_changed(collection: str) -> UnavailableError:
    """The error on which the engine starts a request again, under the new settings."""
    message = (
        f"the settings of collection {collection!r} changed during this request; send it again"
    )
    return UnavailableError(message, code="collection_changed")


def rebuild_cancelled(collection: str, how: str = "was cancelled") -> ConflictError:
    """The error for a change of settings that was stopped."""
    message = f"the change of settings {how}, and collection {collection!r} is as it was"
    return ConflictError(message, code="rebuild_cancelled")
