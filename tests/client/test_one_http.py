"""Every way of sending a request does what a plain `httpx.Client` does."""

import asyncio
import gzip
import os
import random
import socket
import traceback

import httpx
import pytest

from spanseek_client import AsyncClient, Client, InvalidRequestError, SpanseekError
from spanseek_client.protocol.routes import QUERY, Call, Route
from tests.client.wire import BODY, listening, reply

# The same request and reply as a search, but not one of the routes that take the short cut.
SLOW_QUERY = Route("query", "POST", QUERY.path, QUERY.request, QUERY.reply)
PATH = "/collections/c/query"


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def wire():
    with listening() as wire:
        yield wire


def outcomes(url, times=1, **options):
    """What a search gives by the short cut, by httpx, and awaited: a rank, or an error."""
    options, found = {"retries": 0, "timeout": 30, **options}, []

    def attempt(send):
        try:
            found.append(send().rank)
        except SpanseekError as error:
            found.append(error)

    for route in (QUERY, SLOW_QUERY):
        with Client(url, **options) as client:
            for call in [Call(route, name="c")] * times:
                attempt(lambda: client._carry_out(call))  # noqa: B023
    client = AsyncClient(url, **options)
    for _ in range(times):
        attempt(lambda: asyncio.run(client._carry_out(Call(QUERY, name="c"))))
    asyncio.run(client.close())
    return found


def assert_sent_as_by_httpx(url, *wires):
    with httpx.Client(base_url=url, verify=False) as plain:
        plain.post(PATH)
    assert outcomes(url) == [3] * 3
    (wire,) = [wire for wire in wires if wire.requests]
    names = ("host", "authorization", "proxy-authorization")
    seen = [(target, *map(headers.get, names)) for target, headers in wire.requests]
    assert seen == seen[:1] * 4
    assert len({str(headers) for _, headers in wire.requests[1:]}) == 1
    return wire


@pytest.mark.parametrize(
    "form",
    [
        "http://{}/",
        "HTTP://{}/Some/Prefix",
        "http://{}/a/b/",
        "http://{}/two words/é/50%/%2F/{{x}}",
        "http://{}/a/../b/./c;d=1/e@f",
        "http://{}/#/things/items",
        "http://ann:secret@{}",
        "http://ann@{}",
        "http://:secret@{}",
        "http://a%40b:p%3A%2F%23%C3%A9%25@{}/prefix",
    ],
)
def test_urls_and_credentials(wire, form):
    assert_sent_as_by_httpx(form.format(f"127.0.0.1:{wire.port}"), wire)


def test_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("there is no IPv6 loopback")
    with listening("::1") as wire:
        assert_sent_as_by_httpx(wire.url, wire)


def test_a_key_goes_before_a_password_and_a_refusal_says_so(wire):
    wire.answer = lambda _: [reply(status=b"401 Unauthorized", body=b"who?")]
    errors = outcomes(wire.url.replace("//", "//ann:secret@"), api_key="key")
    assert [headers["authorization"] for _, headers in wire.requests] == ["Bearer key"] * 3
    assert all("in place of the URL's user and password" in str(error) for error in errors)


@pytest.mark.parametrize("answer", [None, reply(status=b"500 Oops"), reply(body=b"<html>")])
def test_no_error_shows_a_password(wire, answer):
    wire.answer, url = lambda _: [answer], wire.url.replace("//", "//ann:secret@")
    for error in outcomes(url):
        assert "secret" not in repr(error) + "".join(traceback.format_exception(error))


@pytest.mark.parametrize(
    "url",
    [
        "ftp://ann:secret@127.0.0.1",
        "ann:secret@127.0.0.1:8000",
        "http://ann:secret/x@127.0.0.1",
        "http://127.0.0.1/?token=secret",
        "http://127.0.0.1:99999",
    ],
)
@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_a_url_that_cannot_work_is_refused_without_its_secrets(kind, url):
    with pytest.raises(InvalidRequestError, match="expected a URL") as caught:
        kind(url)
    assert "secret" not in str(caught.value)


@pytest.fixture
def named(monkeypatch):
    """A server that any name leads to, with no look-up."""
    resolve = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda _, *a, **k: resolve("127.0.0.1", *a, **k))
    with listening() as wire:
        yield wire


@pytest.mark.parametrize(
    ("settings", "is_proxied"),
    [
        ("HTTP_PROXY={proxy}", True),
        ("http_proxy=http://ann:p%40ss@{proxy}", True),
        ("ALL_PROXY=http://{proxy}", True),
        ("HTTPS_PROXY={proxy}", False),
        ("all_proxy={proxy} no_proxy=db.spanseek.test", False),
        *[
            (f"HTTP_PROXY={{proxy}} NO_PROXY={rule}", False)
            for rule in (
                *("*", "a.test,*", "db.spanseek.test:{port}", "spanseek.test:{port}"),
                *(".spanseek.test", "a.test,,SPANSEEK.test", "http://db.spanseek.test"),
            )
        ],
        *[
            (f"HTTP_PROXY={{proxy}} NO_PROXY={rule}", True)
            for rule in (
                *("db.spanseek.test:1", "seek.test", ".db.spanseek.test", "::1,127.0.0.0/8"),
                *("https://db.spanseek.test", "http://spanseek.test"),
            )
        ],
    ],
)
def test_proxies(wire, named, monkeypatch, settings, is_proxied):
    for setting in settings.format(proxy=f"127.0.0.1:{wire.port}", port=named.port).split():
        monkeypatch.setenv(*setting.split("="))
    url = f"http://ann:secret@DB.spanseek.test:{named.port}/prefix"
    assert assert_sent_as_by_httpx(url, wire, named) is (wire if is_proxied else named)


def test_loopback_is_never_proxied(wire, monkeypatch):
    with listening() as proxy:
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
        assert outcomes(wire.url) == [3] * 3
    assert (len(wire.requests), proxy.requests) == (3, [])


OK, LENGTH = b"HTTP/1.1 200 OK\r\n", b"content-length: %d\r\n" % len(BODY)
CHUNKS = b"transfer-encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY)
ANSWERS = {
    "plain": [reply(b"Connection: keep-alive", b"X-Other: 1")],
    "long": [reply(body=BODY + b" " * 300_000)],
    "gzip": [reply(b"Content-Encoding: gzip", body=gzip.compress(BODY))],
    "bad gzip": [reply(b"content-encoding: gzip")],
    "chunked": [OK + CHUNKS],
    "chunked with a length": [OK + LENGTH + CHUNKS],
    "hints": [b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\n\r\n", reply()],
    "closing": [reply(b"connection: close"), None],
    "ended by closing": [b"HTTP/1.0 200 OK\r\n\r\n" + BODY, None],
    "two lengths": [reply(b"content-length: 1")],
    "cut short": [reply()[:-5], None],
    "silent": [None],
    "not http": [b"SSH-2.0\r\n\r\n", None],
    "redirect": [reply(b"location: /elsewhere", status=b"307 Temporary Redirect")],
    "gzipped refusal": [
        reply(b"content-encoding: gzip", body=gzip.compress(b"no"), status=b"403 Forbidden")
    ],
}


@pytest.mark.parametrize("name", ANSWERS)
def test_replies(wire, name):
    wire.answer, expected = lambda _: ANSWERS[name], []
    with httpx.Client(verify=False) as plain:
        for _ in range(2):
            try:
                expected.append(plain.post(wire.url).status_code)
            except httpx.RequestError as error:
                expected.append(type(error))
    found = outcomes(wire.url, times=2)
    assert [
        200 if each == 3 else type(each.__cause__) if each.__cause__ else each.status
        for each in found
    ] == expected * 3
    assert len(set(map(str, found))) == 1
    reuses = [wire.ports[at] == wire.ports[at + 1] for at in range(0, 8, 2)]
    assert name == "bad gzip" or len(set(reuses)) == 1  # httpx stops reading at the fault


def test_a_redirect_says_where_to(wire):
    wire.answer = lambda _: ANSWERS["redirect"]
    assert all("redirects to '/elsewhere'" in str(error) for error in outcomes(wire.url))


def test_a_reply_may_arrive_in_any_pieces(wire, monkeypatch):
    chance, receive = random.Random(1), socket.socket.recv
    monkeypatch.setattr(socket.socket, "recv", lambda s, _: receive(s, chance.randint(1, 120)))
    assert outcomes(wire.url, times=30) == [3] * 90
    assert len(set(wire.ports)) == 3


def test_a_refused_connection_is_the_same_error():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        errors = outcomes(f"http://127.0.0.1:{deaf.getsockname()[1]}")
    assert [type(error.__cause__) for error in errors] == [httpx.ConnectError] * 3
