"""Where requests go and whose they are: the URL, its credentials and the environment's proxy."""

import base64
import re
from urllib.request import getproxies, getproxies_environment, proxy_bypass

import httpx

from spanseek_client._errors import InvalidRequestError

_LOOPBACK = ("127.0.0.1", "::1", "localhost")


def _without_secrets(url: str) -> str:
    """Even if a password holds a character that should have been escaped."""
    return re.sub(r"\?.*", "?...", re.sub(r"(?s)^(\w+://)?.*@", r"\1", url))


def parse_url(url: str) -> httpx.URL:
    """A server's URL. A fragment, as in the console's address, is dropped."""
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        parsed = httpx.URL()
    usable = parsed.scheme in ("http", "https") and parsed.host and 0 <= (parsed.port or 0) < 2**16
    if not usable or parsed.query:
        raise InvalidRequestError(
            "expected a URL like http://127.0.0.1:8000 or https://user:password@host/prefix, "
            f"with no query; got {_without_secrets(url)!r}"
        )
    return parsed.copy_with(query=None, fragment=None)


def authorization(url: httpx.URL, api_key: str | None) -> dict[str, str]:
    """The header has room for one credential, and the key goes before the URL's password."""
    if api_key:
        if not (api_key.isascii() and api_key.isprintable() and api_key.strip()):
            raise InvalidRequestError("an API key is printable ASCII, and this one is not")
        return {"authorization": f"Bearer {api_key.strip()}"}
    if url.username or url.password:
        pair = base64.b64encode(f"{url.username}:{url.password}".encode())
        return {"authorization": f"Basic {pair.decode()}"}
    return {}


def _exempts(entry: str, url: httpx.URL) -> bool:
    """Whether an entry of NO_PROXY covers a URL, by the rules of `httpx.Client`."""
    if entry == "*":
        return True
    if "://" not in entry:
        is_bare_ipv6 = entry.count(":") > 1 and "[" not in entry
        entry = f"all://[{entry.partition('/')[0]}]" if is_bare_ipv6 else f"all://{entry}"
        with_subdomains = True
    else:
        with_subdomains = False
    try:
        rule = httpx.URL(entry)
    except httpx.InvalidURL:
        return False
    if rule.scheme not in ("all", url.scheme) or rule.port not in (None, url.port):
        return False
    name = rule.host.removeprefix("*")
    if not name:
        return True
    if name.startswith("."):
        return url.host.endswith(name)
    with_subdomains |= name != rule.host
    return url.host == name or (with_subdomains and url.host.endswith(f".{name}"))


def proxy_for(url: httpx.URL) -> str | None:
    """The environment's proxy, but none for this machine's loopback, which it could not reach."""
    proxies = getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or url.host in _LOOPBACK:
        return None
    if getproxies_environment():
        entries = filter(None, map(str.strip, proxies.get("no", "").split(",")))
        exempt = any(_exempts(entry, url) for entry in entries)
    else:  # the settings of macOS or Windows, which have their own list
        exempt = bool(proxy_bypass(url.host))
    return None if exempt else proxy if "://" in proxy else f"http://{proxy}"
