"""Progress for a client that asks for it, as lines of JSON before the reply.

The lines travel on the request's own connection, so they need no state that workers would have to
share, and closing it cancels the work. Once one has gone, the status is 200 whatever follows, and
the last line is the reply or the error.
"""

import asyncio

from pydantic_core import to_json
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_LINES = b"application/x-ndjson"
_HEADERS = [
    (b"content-type", _LINES),
    (b"x-content-type-options", b"nosniff"),
    (b"x-accel-buffering", b"no"),  # or nginx would hold the lines back
]
_PAUSE = 0.1  # seconds


class Following:
    """It stands outside the gate, which therefore logs and counts the true status."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_ours = scope["type"] == "http" and scope["path"].startswith("/console/")
        if not (is_ours and (b"accept", _LINES) in scope["headers"]):
            return await self._app(scope, receive, send)
        has_begun, is_answering, turn = False, False, asyncio.Lock()

        async def tell() -> None:
            nonlocal has_begun
            context = scope["context"]
            if is_answering or not context.meter.progress:
                return
            if not has_begun:
                has_begun, headers = True, [*_HEADERS, (b"x-request-id", context.id.encode())]
                await send({"type": "http.response.start", "status": 200, "headers": headers})
            line = to_json({"progress": context.meter.progress}) + b"\n"
            await send({"type": "http.response.body", "body": line, "more_body": True})

        async def answer(message: Message) -> None:
            nonlocal is_answering
            async with turn:
                await tell()  # so that a quick reply has the same form as a slow one
                is_answering = True
                if not (has_begun and message["type"] == "http.response.start"):
                    await send(message)

        work = asyncio.ensure_future(self._app(scope, receive, answer))
        try:
            while not (await asyncio.wait([work], timeout=_PAUSE))[0]:
                async with turn:
                    await tell()
            return work.result()
        finally:
            work.cancel()
