"""What the HTTP transports share: how calls become requests, and outcomes replies or retries."""

import functools
import random
from pathlib import Path
from typing import Any
from urllib.request import getproxies, proxy_bypass

import httpx
from pydantic import ValidationError

from spanseek_client._arrays import to_body
from spanseek_client._direct import KEEP_ALIVE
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
_TURNED_AWAY = (408, 429, 503)
_GATEWAY_FAILED = (502, 504)
_LONGEST_PAUSE = 30.0

Outcome = httpx.Response | httpx.RequestError


_parsed = functools.lru_cache(maxsize=256)(httpx.URL)


def _proxy_for(url: httpx.URL) -> str | None:
    """The environment's proxy, which could not reach this machine's loopback."""
    if url.host in ("127.0.0.1", "::1", "localhost") or proxy_bypass(url.host):
        return None
    proxies = getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    return f"http://{proxy}" if proxy and "://" not in proxy else proxy


def destination(call: Call[Any], response: httpx.Response) -> Path | None:
    """Where to save a reply that is the file asked for."""
    is_file = response.is_success and response.headers.get("content-type") == call.route.downloads
    return call.file if is_file else None


class Exchange:
    """Requests go straight to httpx's transports: its cookies and redirects would cost a query a
    tenth of its time."""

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
        if api_key and not (api_key.isascii() and api_key.isprintable()):
            raise InvalidRequestError("an API key is printable ASCII, and this one is not")
        self._headers = {"authorization": f"Bearer {api_key.strip()}"} if api_key else {}
        self._timeout = httpx.Timeout(timeout, connect=min(timeout or 10, 10)).as_dict()
        self._patience = {**self._timeout, "read": None}
        self._proxy = _proxy_for(parsed)
        self._options: dict[str, Any] = {
            "limits": httpx.Limits(max_connections=100, keepalive_expiry=KEEP_ALIVE),
            "proxy": self._proxy,
        }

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
            raise UnavailableError(f"no answer from {self._shown_url}: {cause}.{hint}") from outcome
        if not outcome.is_success:
            raise self._error(outcome)
        if destination(call, outcome):
            return call.route.reply()
        return self._parsed_reply(call, outcome.status_code, outcome.content)

    def _parsed_reply(self, call: Call[R], status: int, content: bytes) -> R:
        try:
            return call.route.reply.model_validate_json(content, extra="ignore")
        except ValidationError as error:
            raise ServerError(self._stranger(status, content), code="unexpected_reply") from error

    def _error(self, response: httpx.Response) -> SpanseekError:
        try:
            detail = ErrorReply.model_validate_json(response.content).error
        except ValidationError:  # from a proxy, or from some other server
            message = self._stranger(response.status_code, response.content)
            return error_for(response.status_code, None, message)
        return error_for(response.status_code, detail.code, detail.message)

    def _stranger(self, status: int, content: bytes) -> str:
        return (
            f"{self._shown_url} did not answer as Spanseek does: "
            f"status {status}, body {quoted(content.decode(errors='replace'))}"
        )
