"""The HTTP transports. Both use one description of requests, replies and retries."""

import asyncio
import itertools
import random
import time
from typing import Any
from urllib.parse import quote

import httpx
from pydantic import ValidationError
from pydantic_core import to_json

from spanseek_client._errors import (
    InvalidRequestError,
    ServerError,
    SpanseekError,
    UnavailableError,
    error_for,
)
from spanseek_client._replies import ErrorReply
from spanseek_client._routes import Call, R
from spanseek_client._wording import quoted

_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_CUT_OFF = (httpx.NetworkError, httpx.RemoteProtocolError)
_TURNED_AWAY = (429, 503)
_GATEWAY_FAILED = (502, 504)
_LONGEST_PAUSE = 30.0

Outcome = httpx.Response | httpx.RequestError


def _segment(text: str) -> str:
    # Dots too, or the ids "." and ".." would be resolved as a path.
    return quote(text, safe="").replace(".", "%2E")


class _Protocol:
    def __init__(self, url: str, api_key: str | None, timeout: float | None, retries: int) -> None:
        try:
            parsed = httpx.URL(url)
        except httpx.InvalidURL:
            parsed = httpx.URL()
        if parsed.scheme not in ("http", "https") or not parsed.host:
            raise InvalidRequestError(f"expected a URL like http://127.0.0.1:8000, got {url!r}")
        self._url = url.rstrip("/")
        self._shown_url = str(parsed.copy_with(userinfo=b""))
        self._retries = retries
        self._headers = {"content-type": "application/json"}
        if api_key:
            self._headers["authorization"] = f"Bearer {api_key}"
        self._timeout = httpx.Timeout(timeout, connect=min(timeout or 10, 10))
        self._options: dict[str, Any] = {
            # Far below the server's 75 s, so that it never closes a socket as we reuse it.
            "limits": httpx.Limits(max_connections=100, keepalive_expiry=4),
            # A proxy from the environment cannot reach this machine's loopback.
            "trust_env": parsed.scheme == "https"
            or parsed.host not in ("127.0.0.1", "::1", "localhost"),
        }

    def _request(self, call: Call[Any]) -> httpx.Request:
        route, content, parameters = call.route, None, None
        path = route.path.format(name=call.name, id=_segment(call.id or ""))
        if route.method == "GET" and call.request is not None:
            parameters = call.request.model_dump(exclude_none=True)
        elif call.request is not None:
            content = to_json(call.request.model_dump(exclude_unset=True, mode="json"))
        return httpx.Request(
            route.method,
            self._url + path,
            params=parameters,
            content=content,
            headers=self._headers,
            extensions={"timeout": self._timeout.as_dict()},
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
            raise UnavailableError(f"no answer from {self._shown_url}: {cause}.{hint}") from outcome
        if not outcome.is_success:
            raise self._error(outcome)
        try:
            return call.route.reply.model_validate_json(outcome.content)
        except ValidationError as error:
            raise ServerError(self._stranger(outcome), code="unexpected_reply") from error

    def _error(self, response: httpx.Response) -> SpanseekError:
        try:
            detail = ErrorReply.model_validate_json(response.content).error
        except ValidationError:  # from a proxy, or from some other server
            return error_for(response.status_code, None, self._stranger(response))
        return error_for(response.status_code, detail.code, detail.message)

    def _stranger(self, response: httpx.Response) -> str:
        return (
            f"{self._shown_url} did not answer as Spanseek does: "
            f"status {response.status_code}, body {quoted(response.text)}"
        )


class HttpTransport(_Protocol):
    """Blocking HTTP with retries."""

    def __init__(self, url: str, api_key: str | None, timeout: float | None, retries: int) -> None:
        super().__init__(url, api_key, timeout, retries)
        self._http = httpx.Client(**self._options)

    def send(self, call: Call[R]) -> R:
        request = self._request(call)
        outcome: Outcome
        for attempt in itertools.count():
            try:
                outcome = self._http.send(request)
            except httpx.RequestError as error:
                outcome = error
            if (pause := self._pause(call, outcome, attempt)) is None:
                break
            time.sleep(pause)
        return self._reply(call, outcome)

    def close(self) -> None:
        self._http.close()


class AsyncHttpTransport(_Protocol):
    """Awaited HTTP with retries."""

    def __init__(self, url: str, api_key: str | None, timeout: float | None, retries: int) -> None:
        super().__init__(url, api_key, timeout, retries)
        self._http = httpx.AsyncClient(**self._options)

    async def send(self, call: Call[R]) -> R:
        request = self._request(call)
        outcome: Outcome
        for attempt in itertools.count():
            try:
                outcome = await self._http.send(request)
            except httpx.RequestError as error:
                outcome = error
            if (pause := self._pause(call, outcome, attempt)) is None:
                break
            await asyncio.sleep(pause)
        return self._reply(call, outcome)

    async def close(self) -> None:
        await self._http.aclose()
