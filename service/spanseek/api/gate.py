"""What every request passes first and last: its id, the access rules, the metrics and the log."""

import itertools
import logging
import re
import secrets
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from spanseek.api.access import Access
from spanseek.api.context import RequestContext
from spanseek.api.errors import error_response
from spanseek.api.metrics import Traffic
from spanseek.model.meter import Meter
from spanseek_client import Limits, SpanseekError

log = logging.getLogger("spanseek")

_HEALTH = ("/healthz", "/readyz")
_PAGES = re.compile(r"/|/docs|/openapi\.json|/static(-offline-docs)?/.*")  # these hold no data
_REQUEST_ID = re.compile(rb"[\w.:-]{1,64}")


class Gate:
    """Plain ASGI middleware: Starlette's own kind would add a task and a stream to each request."""

    def __init__(self, app: ASGIApp, access: Access, limits: Limits, traffic: Traffic) -> None:
        self._app, self._access, self._limits, self._traffic = app, access, limits, traffic
        prefix = secrets.token_hex(4)
        self._ids = (f"{prefix}-{number:x}" for number in itertools.count(1))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        start, headers = time.perf_counter(), dict(scope["headers"])
        given = headers.get(b"x-request-id", b"")
        id = given.decode() if _REQUEST_ID.fullmatch(given) else next(self._ids)
        context = scope["context"] = RequestContext(id, headers, Meter(self._limits))

        async def watched(message: Message) -> None:
            if message["type"] == "http.response.start":
                context.status = message["status"]
                ours = (b"x-request-id", id.encode()), (b"x-content-type-options", b"nosniff")
                message["headers"] = [*message["headers"], *ours]
            context.sent += len(message.get("body", b""))
            await send(message)

        try:
            self._admit(scope["path"], context)
            await self._app(scope, receive, watched)
        except Exception as error:
            await self._fail(error, context, scope, receive, watched)
        finally:
            if not context.forwarded:
                self._record(scope, context, time.perf_counter() - start)

    def _admit(self, path: str, context: RequestContext) -> None:
        if path not in _HEALTH:
            self._access.check_caller(context.headers)
            if not _PAGES.fullmatch(path):
                context.meter.may_write = self._access.may_write(context.headers)

    async def _fail(
        self, error: Exception, context: RequestContext, scope: Scope, receive: Receive, send: Send
    ) -> None:
        extra = {"request_id": context.id}
        if not isinstance(error, SpanseekError):
            log.error("unexpected failure", exc_info=error, extra=extra)
            message = f"the server failed unexpectedly; its log has the details under {context.id}"
            error = SpanseekError(message, code="internal_error")
        elif error.status >= 500:
            log.error("%s", error, extra=extra)
        # A reply that has begun is left unfinished, which makes the server cut the connection.
        if not context.status:
            await error_response(error)(scope, receive, send)

    def _record(self, scope: Scope, context: RequestContext, seconds: float) -> None:
        self._traffic.record(context, seconds)
        level = logging.DEBUG if scope["path"] in (*_HEALTH, "/metrics") else logging.INFO
        if log.isEnabledFor(level):
            # The path as it was sent, so that no character in it can forge a line. No headers.
            path = scope["raw_path"][:200].decode("ascii", "backslashreplace")
            fields = {"method": scope["method"], "path": path, "status": context.status}
            fields["ms"] = round(1000 * seconds, 2)
            template = "%(method)s %(path)s %(status)d %(ms).2f ms"
            log.log(level, template, fields, extra={"request_id": context.id})
