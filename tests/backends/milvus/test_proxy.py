"""The Compose file's proxy configuration, in a real nginx in front of a replica."""

from pathlib import Path

import httpx
import numpy as np
import pytest

from spanseek_client import Client
from tests.nginx import LISTEN, free_port, nginx

CONFIGURATION = Path(__file__).parents[3] / "docker" / "proxy.conf"


@pytest.fixture
def proxy(replica, on_milvus):
    """A list of addresses stands in for Docker's DNS. Nothing listens at one of them."""
    alive = replica.url.removeprefix("http://")
    server = CONFIGURATION.read_text().replace("listen 8000;", LISTEN)
    server = server.replace("spanseek:8000", "spanseek").replace("resolver ", "# resolver ")
    replicas = f"upstream spanseek {{ server 127.0.0.1:{free_port()}; server {alive}; }}"
    with nginx(f"{replicas}\n{server}") as url:
        yield url


def test_the_proxy_passes_large_bodies_odd_ids_and_origins_around_a_dead_replica(proxy, tmp_path):
    with Client(proxy, retries=0) as db:
        collection, ids = db.create_collection("c", 100_000), ["..", "a//b", "50%"]
        collection.add(bases=list(np.eye(3, 100_000)), ids=ids)
        assert [collection.get(id).id for id in ids] == ids
        collection.snapshot(tmp_path / "s.tar")
        assert db.restore("again", tmp_path / "s.tar").count() == 3
    assert httpx.get(f"{proxy}/collections", headers={"origin": proxy}, trust_env=False).is_success
