"""Taking requests in: how many at once, and how large."""

import asyncio
from collections.abc import Iterator

from starlette.types import Receive

from spanseek.api.board import Board
from spanseek.api.context import RequestContext
from spanseek_client import InvalidRequestError, Limits, UnavailableError
from spanseek_client.protocol.limits import enforce
from spanseek_client.protocol.wording import quoted

SILENCE = 60  # seconds that a body or a reply may stall
_BODIES_AT_ONCE = 4  # of the largest size
_EARLY_AT_ONCE = 2
_SMALL_BODY = 1 << 18  # always welcome, so that uploads cannot shut queries out
_SHORT_PIECE = 1 << 12


def client_gone() -> InvalidRequestError:
    """The error that ends the work of a client that no longer waits for it."""
    return InvalidRequestError("the client went away", code="disconnected", status=400)


def overloaded(reason: str) -> UnavailableError:
    """The error that asks a client to come back soon."""
    return UnavailableError(f"the server is busy: {reason}", code="overloaded", status=429)


def require_media_type(context: RequestContext, expected: str, *others: str) -> None:
    """A page of another origin can send forms and plain text unasked, but not these types."""
    given = context.headers.get(b"content-type", b"").partition(b";")[0].strip().lower()
    if given.decode("latin-1") not in (expected, *others):
        raise InvalidRequestError(
            f"expected `Content-Type: {expected}`, got {quoted(given.decode('latin-1'))}",
            code="unsupported_media_type",
            status=415,
        )


class Body:
    """A request's body, refused as soon as it is known to pass a limit, chunked or not."""

    def __init__(self, receive: Receive, context: RequestContext, limit: str) -> None:
        self._receive, self._context, self._limit = receive, context, limit
        self._more = True
        declared = context.headers.get(b"content-length", b"")
        self._declared = int(declared) if declared.isdigit() else 0
        self._check(self._declared)

    @property
    def lacks_one_byte(self) -> bool:
        return self._context.received == self._declared - 1

    def _check(self, size: int) -> None:
        enforce(self._context.meter.limits, self._limit, size, "the size of the body in bytes", 413)

    async def piece(self) -> bytes | None:
        """The next piece, or None at the end."""
        if not self._more:
            return None
        try:
            async with asyncio.timeout(SILENCE):
                message = await self._receive()
        except TimeoutError:
            text = f"the body stalled for {SILENCE} seconds"
            raise InvalidRequestError(text, code="timeout", status=408) from None
        if message["type"] == "http.disconnect":
            raise client_gone()
        self._more = message.get("more_body", False)
        piece: bytes = message.get("body", b"")
        self._context.received += len(piece)
        self._check(self._context.received)
        return piece

    def pieces(self, loop: asyncio.AbstractEventLoop) -> Iterator[bytes]:
        """The pieces, for a worker thread."""
        return iter(lambda: asyncio.run_coroutine_threadsafe(self.piece(), loop).result(), None)


class Load:
    """Requests in progress that share one budget, in all workers. Only the event loop calls it."""

    def __init__(self, limits: Limits, board: Board, is_backup: bool, may_write: bool) -> None:
        self._limits, self._place = limits, board.place
        self._pending, self._bytes = board.loads[is_backup, may_write]
        self._held: dict[int, int] = {}
        self._early: set[int] = set()

    def enter(self, context: RequestContext) -> None:
        self._pending[self._place] += 1  # first, or two workers could both take the last place
        if sum(self._pending) > self._limits.max_pending:
            self._pending[self._place] -= 1
            raise overloaded(f"it has reached the limit max_pending of {self._limits.max_pending}")
        self._held[id(context)] = 0

    def leave(self, context: RequestContext) -> None:
        self._pending[self._place] -= 1
        self._bytes[self._place] -= self._held.pop(id(context))
        self._early.discard(id(context))

    def may_start_early(self, context: RequestContext) -> bool:
        """Few uploads may wait in encoded form, which can be far larger than their bodies."""
        if len(self._early) < _EARLY_AT_ONCE:
            self._early.add(id(context))
        return id(context) in self._early

    def _hold(self, context: RequestContext, size: int) -> None:
        self._held[id(context)] += size
        self._bytes[self._place] += size

    def _require_room(self, size: int) -> None:
        if size > _SMALL_BODY and sum(self._bytes) > _BODIES_AT_ONCE * self._limits.max_body_bytes:
            raise overloaded("too many large requests are in progress")

    def hold_reply(self, context: RequestContext, size: int) -> None:
        """Count a reply against the memory for bodies, as its client may be slow to take it."""
        self._require_room(size)
        self._hold(context, size)

    async def read(
        self, body: Body, context: RequestContext, *, until_held: bool = False
    ) -> list[bytes]:
        """The rest of a body, which counts against the memory for bodies until its request leaves.

        With `until_held`, it does not wait for a last byte that comes alone.
        """
        pieces: list[bytes] = []
        while (
            not (until_held and body.lacks_one_byte) and (piece := await body.piece()) is not None
        ):
            if pieces and len(pieces[-1]) < _SHORT_PIECE:  # a trickle would be mostly overhead
                pieces[-1] += piece
            elif piece:
                pieces.append(piece)
            self._hold(context, len(piece))
            self._require_room(context.received)
        return pieces
