"""Which encoder a run uses: the one that it names, if that is the collection's own."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from spanseek.encoders import functions, models
from spanseek.encoders.encoder import Encoder, Medium, Wanted, refused, unavailable
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.preparation import Preparation, other_encoding

FINDER = ContextVar[Callable[[Wanted], Encoder]]("finder", default=models.find)
"""A server puts one in its place that knows only the models of its operator."""


def _require_same(own: dict[str, Any], kept: dict[str, Any]) -> None:
    if other := other_encoding(own, kept):
        is_namesake = own["encoder"] == kept["encoder"]
        found = "the files of that name are now another model's" if is_namesake else ""
        raise InvalidRequestError(
            f"the collection {other}, and {found or own['encoder'] + ' is another'}. Vectors of "
            "two encoders cannot be compared; use its own, or another collection",
            code="other_encoder",
        )


def _wanted(name: str, own: str | None, kept: dict[str, Any]) -> Wanted:
    revision, digest = kept.get("encoder_revision"), kept.get("encoder_digest")
    if name == own and name.startswith(functions.PREFIX):
        raise unavailable(
            f"the collection's encoder is the Python {name}; give that to spanseek.read as encoder="
        )
    if name == own and digest:
        return Wanted(name, revision, digest)
    wanted = models.as_wanted(name)
    if own and revision and wanted.name.casefold() == own.casefold():
        return Wanted(own, wanted.revision or revision, digest)
    # Only a folder and a model of the hub may be one model under two names.
    may_be_copy = digest and not (revision and not models.is_folder(wanted))
    if own and name != own and not may_be_copy:
        _require_same({"encoder": wanted.name, "size": kept.get("size")}, kept)
    return wanted


def choose(
    options: Preparation, own: str | None, function: Callable[..., Any] | None, medium: Medium
) -> Encoder:
    """Find the encoder, and complete the options with what a collection must remember of it.

    Args:
        options: The user's, over the collection's.
        own: The name of the collection's encoder.
        function: The user's encoder, if it is no model.
        medium: What there is to embed.
    """
    assert options.encoder
    kept = options.model_copy(update={"encoder": own}).model_dump(exclude_none=True)
    if function:
        encoder = functions.from_function(function)
    else:
        encoder = FINDER.get()(_wanted(options.encoder, own, kept))
    if encoder.medium not in (None, medium):
        raise refused(f"the encoder {encoder.name} takes {encoder.medium}, and these are {medium}")
    if own and (options.encoder_digest or options.encoder != own):
        found = {"encoder": encoder.name, "encoder_digest": encoder.digest, "size": options.size}
        _require_same({name: value for name, value in found.items() if value}, kept)
    if not options.encoder_digest:
        options.encoder_revision, options.encoder_digest = encoder.revision, encoder.digest
    options.encoder, options.medium = own or encoder.name, options.medium or medium
    return encoder
