"""The Compose file's proxy configuration, in a real nginx in front of a replica."""

import shutil
import socket
import subprocess
import time
from pathlib import Path

import httpx
import numpy as np
import pytest

from spanseek_client import Client

NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
CONFIGURATION = Path(__file__).parents[2] / "docker" / "proxy.conf"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@pytest.fixture
def proxy(replica, on_milvus, tmp_path):
    """A list of addresses stands in for Docker's DNS. Nothing listens at one of them."""
    if not NGINX:
        pytest.skip("nginx is not installed")
    port, alive = free_port(), replica.url.removeprefix("http://")
    server = CONFIGURATION.read_text().replace("listen 8000", f"listen 127.0.0.1:{port}")
    server = server.replace("spanseek:8000", "spanseek").replace("resolver ", "# resolver ")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    folders = "".join(f"{kind}_temp_path {tmp_path / kind};" for kind in kinds)
    replicas = f"upstream spanseek {{ server 127.0.0.1:{free_port()}; server {alive}; }}"
    (tmp_path / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {tmp_path / 'pid'}; error_log stderr; events {{}}\n"
        f"http {{ access_log off; {folders} {replicas}\n{server} }}"
    )
    with subprocess.Popen([NGINX, "-e", "stderr", "-c", tmp_path / "nginx.conf"]) as nginx:
        while nginx.poll() is None and not (tmp_path / "pid").exists():
            time.sleep(0.01)
        yield f"http://127.0.0.1:{port}"
        nginx.terminate()


def test_the_proxy_passes_large_bodies_odd_ids_and_origins_around_a_dead_replica(proxy, tmp_path):
    with Client(proxy, retries=0) as db:
        collection, ids = db.create_collection("c", 100_000), ["..", "a//b", "50%"]
        collection.add(bases=list(np.eye(3, 100_000)), ids=ids)
        assert [collection.get(id).id for id in ids] == ids
        collection.snapshot(tmp_path / "s.tar")
        assert db.restore("again", tmp_path / "s.tar").count() == 3
    assert httpx.get(f"{proxy}/collections", headers={"origin": proxy}, trust_env=False).is_success
