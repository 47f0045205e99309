"""Who may call: API keys, and for a server without one, the checks that keep web pages out."""

import hashlib
import hmac
import ipaddress
from collections.abc import Iterable, Mapping
from urllib.parse import urlsplit

from spanseek_client import AccessError, InvalidRequestError
from spanseek_client.protocol.wording import quoted

Headers = Mapping[bytes, bytes]


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()  # of one length, so a comparison does not reveal the key's


def _host_name(host: str) -> str:
    try:
        return (urlsplit(f"//{host}").hostname or "").rstrip(".")
    except ValueError:
        return ""


def _cannot_be_rebound(name: str) -> bool:
    """A page can point a DNS name of its own at this machine, but not an address or localhost."""
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name == "localhost" or name.endswith(".localhost")
    return True


class Access:
    """The rules of one server. Only digests of the keys are kept."""

    def __init__(
        self,
        api_key: str | None = None,
        read_only_key: str | None = None,
        allowed_hosts: Iterable[str] = (),
        allowed_origins: Iterable[str] = (),
    ) -> None:
        keys = [
            (key, may_write) for key, may_write in ((api_key, True), (read_only_key, False)) if key
        ]
        if any(not (key.isascii() and key.isprintable() and key == key.strip()) for key, _ in keys):
            raise InvalidRequestError("an API key is printable ASCII with no space at either end")
        if api_key and api_key == read_only_key:
            raise InvalidRequestError("the API key and the read-only key must differ")
        self._keys = [(_digest(key.encode()), may_write) for key, may_write in keys]
        self._hosts = {_host_name(host) for host in allowed_hosts}
        self.origins = [origin.lower().rstrip("/") for origin in allowed_origins]
        self._last_good_host = b"localhost"

    @property
    def has_key(self) -> bool:
        return bool(self._keys)

    def check_caller(self, headers: Headers) -> None:
        """Refuse a request that a web page of another origin may have made."""
        host = headers.get(b"host", b"localhost")
        if host != self._last_good_host and (self._hosts or not self.has_key):
            name = _host_name(host.decode("latin-1"))
            if not (_cannot_be_rebound(name) or self._hosts & {name, "*"}):
                raise AccessError(
                    f"the Host {quoted(name)} is not allowed; see SPANSEEK_ALLOWED_HOSTS",
                    code="host_not_allowed",
                    status=403,
                )
            self._last_good_host = host
        if b"origin" in headers and not self.has_key:
            origin, own = (
                headers[b"origin"].decode("latin-1").lower(),
                host.decode("latin-1").lower(),
            )
            if (
                origin not in (f"http://{own}", f"https://{own}", *self.origins)
                and "*" not in self.origins
            ):
                raise AccessError(
                    f"the Origin {quoted(origin)} is not allowed; see SPANSEEK_ALLOWED_ORIGINS",
                    code="origin_not_allowed",
                    status=403,
                )

    def may_write(self, headers: Headers) -> bool:
        """Whether the caller's key allows writes. Raises if it allows nothing."""
        if not self._keys:
            return True
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() != b"bearer":
            raise AccessError("this server needs an API key: send `Authorization: Bearer <key>`")
        given = _digest(token.strip())
        rights = [
            may_write for digest, may_write in self._keys if hmac.compare_digest(given, digest)
        ]
        if not rights:
            raise AccessError("the API key is wrong")
        return rights[0]
