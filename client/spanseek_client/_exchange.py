"""What the HTTP transports share: how calls become requests, and outcomes replies or retries."""

import functools
import random
from pathlib import Path
from typing import Any

import httpx
from pydantic import ValidationError

from spanseek_client._address import authorization, parse_url, proxy_for
from spanseek_client._errors import (
    ServerError,
    SpanseekError,
    UnavailableError,
    error_for,
)
from spanseek_client.protocol.arrays import to_body
from spanseek_client.protocol.replies import ErrorReply
from spanseek_client.protocol.routes import Call, R
from spanseek_client.protocol.wording import quoted

_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_CUT_OFF = (httpx.NetworkError, httpx.RemoteProtocolError)
_TURNED_AWAY = (408, 429, 503)
_GATEWAY_FAILED = (502, 504)
_LONGEST_PAUSE = 30.0

Outcome = httpx.Response | httpx.RequestError


_parsed = functools.lru_cache(maxsize=256)(httpx.URL)


def destination(call: Call[Any], response: httpx.Response) -> Path | None:
    """Where to save a reply that is the file asked for."""
    kind = call.route.downloads
    is_file = kind and response.is_success and response.headers.get("content-type") == kind
    return call.file if is_file else None


class Exchange:
    """Requests go straight to httpx's transports: its cookies and redirects would cost a query a
    tenth of its time."""

    def __init__(self, url: str, api_key: str | None, timeout: float | None, retries: int) -> None:
        self._arguments = (url, api_key, timeout, retries)
        parsed = parse_url(url)
        self._headers = authorization(parsed, api_key)
        self._password_unsent = bool(api_key and parsed.userinfo)
        self._address = parsed.copy_with(userinfo=b"")
        self._url = str(self._address).rstrip("/")
        self._proxy = proxy_for(parsed)
        self._retries = retries
        self._timeout = httpx.Timeout(timeout, connect=min(timeout or 10, 10)).as_dict()
        self._patience = {**self._timeout, "read": None}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has the same settings, and makes its own connections."""
        return type(self), self._arguments

    def _request(self, call: Call[Any], upload: Any = None) -> httpx.Request:
        route, content, parameters = call.route, upload, None
        path = route.path.format(name=call.name)
        if route.method == "GET" and call.request is not None:
            parameters = call.request.model_dump(exclude_none=True)
        elif call.request is not None:
            content = to_body(call.request)
        return httpx.Request(
            route.method,
            _parsed(self._url + path),
            params=parameters,
            content=content,
            headers={**self._headers, "content-type": route.uploads or "application/json"},
            extensions={"timeout": self._patience if route.lengthy else self._timeout},
        )

    def _pause(self, call: Call[Any], outcome: Outcome, attempt: int) -> float | None:
        """Seconds to wait before another try, or None if this outcome is final."""
        asked = ""
        if isinstance(outcome, httpx.Response):
            untouched = outcome.status_code in _TURNED_AWAY
            uncertain = outcome.status_code in _GATEWAY_FAILED
            asked = outcome.headers.get("retry-after", "")
        else:
            untouched, uncertain = isinstance(outcome, _NEVER_SENT), isinstance(outcome, _CUT_OFF)
        if attempt >= self._retries or not (untouched or (uncertain and call.route.repeatable)):
            return None
        pause = float(asked) if asked.isdecimal() else 0.1 * 2.0**attempt
        return min(pause, _LONGEST_PAUSE) * random.uniform(1, 1.5)

    def _reply(self, call: Call[R], outcome: Outcome) -> R:
        if not isinstance(outcome, httpx.Response):
            cause = str(outcome) or type(outcome).__name__
            hint = " Is `spanseek serve` running?" if isinstance(outcome, _NEVER_SENT) else ""
            if call.route.downloads and not hint:
                hint = " If the download was cut short, the server's log has the reason."
            raise UnavailableError(f"no answer from {self._url}: {cause}.{hint}") from outcome
        if not outcome.is_success:
            raise self._error(outcome)
        if destination(call, outcome):
            return call.route.reply()
        return self._read(call, outcome.status_code, outcome.content)

    def _read(self, call: Call[R], status: int, content: bytes) -> R:
        try:
            return call.route.reply.model_validate_json(content, extra="ignore")
        except ValidationError as error:
            message = self._stranger(httpx.Response(status, content=content))
            raise ServerError(message, code="unexpected_reply") from error

    def _error(self, response: httpx.Response) -> SpanseekError:
        try:
            detail = ErrorReply.model_validate_json(response.content).error
        except ValidationError:  # from a proxy, or from some other server
            return error_for(response.status_code, None, self._stranger(response))
        return error_for(response.status_code, detail.code, detail.message)

    def _stranger(self, response: httpx.Response) -> str:
        message = (
            f"{self._url} did not answer as Spanseek does: status {response.status_code}, "
            f"body {quoted(response.content.decode(errors='replace'))}"
        )
        if response.has_redirect_location:
            target = quoted(response.headers["location"])
            return f"{message}. It redirects to {target}, and redirects are not followed."
        if response.status_code == 401 and self._password_unsent:
            return f"{message}. The API key was sent in place of the URL's user and password."
        return message
