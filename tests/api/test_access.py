import json
import ssl

import httpx
import pytest
import trustme
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.server import Server
from spanseek.api.routes import all_paths
from spanseek_client import AccessError, Client

WRITER, READER = "writer-secret", "reader-secret"
ITEMS = {"items": [{"id": "a", "basis": [1, 0, 0]}]}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    keys = {"SPANSEEK_API_KEY": WRITER, "SPANSEEK_READ_ONLY_API_KEY": READER}
    folder = tmp_path_factory.mktemp("guarded")
    with Server(folder, "--log-format", "json", environment=keys) as server:
        yield server


def ask(server, method, path, key=None, **options):
    headers = {"authorization": f"Bearer {key}".encode()} if key else {}
    headers |= options.pop("headers", {})
    return httpx.request(method, server.url + path, headers=headers, trust_env=False, **options)


def test_every_route_needs_a_key_and_only_writes_need_the_full_one(guarded):
    writes = {"add", "patch", "delete", "delete_one", "restore", "remember", "update_item"}
    writes |= {"create_collection", "delete_collection", "copy_collection", "set_metadata"}
    writes |= {"configure", "tune_collection", "cancel_rebuild"}
    with httpx.Client(base_url=guarded.url, trust_env=False) as http:
        for path, route in all_paths():
            statuses = [
                http.request(
                    route.method, path.format(name="x", id="x"), headers=headers
                ).status_code
                for headers in (
                    *({}, {"authorization": "Bearer wrong"}, {"authorization": WRITER}),
                    {"authorization": f"Bearer {READER}"},
                )
            ]
            assert statuses[:3] == [401] * 3
            assert statuses[3] != 401
            assert (statuses[3] == 403) == (route.operation in writes)
    assert ask(guarded, "GET", "/metrics").status_code == 401
    assert ask(guarded, "GET", "/limits", key="é").status_code == 401
    for path in ("/healthz", "/readyz", "/docs", "/openapi.json"):
        assert ask(guarded, "GET", path).status_code == 200


def test_the_sdk_sends_its_key_and_the_log_never_shows_one(guarded):
    with Client(guarded.url, api_key=WRITER) as db:
        db.collection().add(bases=[[1, 0, 0]], ids=["a"])
        db.create_collection("unsettled", 3, feature_map="periodic")
    with Client(guarded.url, api_key=READER) as db:
        assert db.collection().query(basis=[1, 1, 0]).hits[0].id == "a"
        with pytest.raises(AccessError, match="read-only"):
            db.collection().delete("a")
        with pytest.raises(AccessError, match="omega"):
            db.collection("unsettled").embed(bases=[[1, 0, 0]])
    reply = ask(guarded, "GET", f"/limits?key={WRITER}", WRITER, headers={"x-request-id": "mine-1"})
    assert reply.headers["x-request-id"] == "mine-1"
    ask(guarded, "GET", "/healthz")  # by now the request before it is in the log
    assert "secret" not in guarded.log
    (line,) = [
        e for e in map(json.loads, guarded.log.splitlines()) if e.get("request_id") == "mine-1"
    ]
    assert (line["method"], line["path"], line["status"]) == ("GET", "/limits", 422)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"origin": "http://evil.example"}, 403),
        ({"origin": "null"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"host": "rebound.example", "origin": "http://rebound.example"}, 403),
        ({"host": "localhost.evil.example"}, 403),
        ({"content-type": "text/plain"}, 415),
        ({"content-type": "application/x-www-form-urlencoded"}, 415),
        ({"content-type": "text/plain; application/json"}, 415),
    ],
)
def test_a_page_of_another_origin_cannot_reach_a_keyless_server(http, headers, status):
    reply = http.post("/subspaces", json=ITEMS, headers=headers)
    assert reply.status_code == status
    assert "access-control-allow-origin" not in reply.headers
    assert http.get("/collections").json()["collections"] == []
    assert http.get("/healthz", headers=headers).status_code == 200


def test_the_servers_own_origin_is_welcome(http):
    for host in ("localhost:8000", "[::1]:8000", "127.0.0.1"):
        headers = {"host": host, "origin": f"http://{host}"}
        assert http.post("/subspaces", json=ITEMS, headers=headers).status_code == 200


def test_tls_with_allowed_hosts_and_origins(tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    flags = ["--ssl-certfile", str(tmp_path / "pem"), "--allowed-hosts", "one.example,two.example"]
    with Server(tmp_path / "data", *flags, "--allowed-origins", "https://app.example") as server:
        assert server.url.startswith("https://")
        headers = {"host": "two.example", "origin": "https://app.example"}
        reply = ask(server, "POST", "/subspaces", json=ITEMS, headers=headers, verify=trust)
        assert reply.status_code == 200
        assert reply.headers["access-control-allow-origin"] == "https://app.example"
        headers["host"] = "three.example"
        assert ask(server, "GET", "/limits", headers=headers, verify=trust).status_code == 403
        with authority.cert_pem.tempfile() as file, pytest.MonkeyPatch.context() as patch:
            patch.setenv("SSL_CERT_FILE", file)
            with Client(server.url) as db:
                assert db.collection().count() == 1


def test_serving_beyond_loopback_without_a_key_warns(server, tmp_path):
    assert "no API key" not in server.log
    with Server(tmp_path, "--host", "0.0.0.0") as exposed:
        assert "no API key" in exposed.log


def test_metrics_count_requests_stages_items_and_bytes(http):
    def scrape():
        families = text_string_to_metric_families(http.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    before = scrape()
    http.post("/subspaces", json=ITEMS)
    reply = http.post("/query", json={"basis": [1, 0, 0]})
    after = scrape()

    def grown(*key):
        return after[key] - before.get(key, 0)

    assert grown("spanseek_requests_total", "query", "200") == 1
    assert grown("spanseek_stage_seconds_count", "rerank") == 1
    assert grown("spanseek_stage_seconds_count", "write") == 1
    assert grown("spanseek_shortlist_size_sum") == after["spanseek_items", "default"] == 1
    assert grown("spanseek_received_bytes_total") > len(reply.request.content)
    assert after["spanseek_disk_bytes", "default"] > 256
