"""A real nginx on loopback."""

import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
LISTEN = "listen 127.0.0.1:PORT;"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def under_prefix(prefix, url, more=""):
    """With a path after `proxy_pass`, nginx decodes and normalises the path of each request."""
    return f"""server {{
        {LISTEN}
        client_max_body_size 0;
        proxy_set_header Host $http_host;
        location {prefix}/ {{ proxy_pass {url}/; }}
        {more}
    }}"""


@contextmanager
def nginx(servers):
    """Runs the inside of an `http` block that has LISTEN in it, and gives its URL."""
    if not NGINX:
        pytest.skip("nginx is not installed")
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        folders = "".join(f"{kind}_temp_path {folder / kind};" for kind in kinds)
        servers = servers.replace(":PORT", f":{port}")
        (folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {folder / 'pid'}; error_log stderr; events {{}}\n"
            f"http {{ access_log off; {folders}\n{servers} }}"
        )
        with subprocess.Popen([NGINX, "-e", "stderr", "-c", folder / "nginx.conf"]) as process:
            try:
                while not (folder / "pid").exists():
                    assert process.poll() is None, "nginx did not start"
                    time.sleep(0.01)
                yield f"http://127.0.0.1:{port}"
            finally:
                process.terminate()
