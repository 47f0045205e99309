"""`spanseek serve` and the Dockerfile's health check, under the variables that containers get."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import trustme
import typer

from benchmarks.server import Server
from spanseek.cli import app, health

DOCKERFILE = Path(__file__).parents[2] / "docker" / "Dockerfile"
LINK = "tcp://10.0.0.1:8443"


def injected(service):
    """The variables that Kubernetes sets for a Service."""
    values = {"SERVICE_HOST": "10.0.0.1", "SERVICE_PORT": "8443", "SERVICE_PORT_HTTP": "8443"}
    values |= {"PORT": LINK, "PORT_8443_TCP": LINK, "PORT_8443_TCP_PROTO": "tcp"}
    values |= {"PORT_8443_TCP_PORT": "8443", "PORT_8443_TCP_ADDR": "10.0.0.1"}
    return {f"{service.upper().replace('-', '_')}_{name}": text for name, text in values.items()}


@pytest.fixture
def settings(monkeypatch):
    """What `serve` makes of some variables and flags."""
    serve = typer.main.get_command(app).commands["serve"]

    def parse(variables, *flags):
        with monkeypatch.context() as patch:
            for name, text in variables.items():
                patch.setenv(name, text)
            return serve.make_context("serve", list(flags)).params

    parse.variables = [option.envvar for option in serve.params if option.envvar]
    return parse


def test_no_service_and_no_empty_variable_changes_a_setting(settings):
    usual = settings({})
    assert usual["port"] == 8000
    for name in ["SPANSEEK", "SPANSEEK_SERVICE", *settings.variables]:
        assert settings(injected(name)) == usual
    for link in ("tcp://[fd00::1]:80", "udp://10.0.0.1:53"):
        assert settings({"SPANSEEK_PORT": link}) == usual
    assert settings(dict.fromkeys(settings.variables, "")) == usual
    assert settings({"SPANSEEK_PORT": "81"})["port"] == 81
    assert settings(injected("spanseek"), "--port", "82")["port"] == 82


@pytest.mark.parametrize("text", ["80a", "-1", "65536", "tcp://", "http://10.0.0.1:80", "a:80"])
def test_a_mistaken_port_is_still_an_error(settings, text):
    with pytest.raises(typer.BadParameter, match="0 to 65535"):
        settings({"SPANSEEK_PORT": text})


def test_only_the_variable_may_hold_a_service_address(settings):
    with pytest.raises(typer.BadParameter, match="0 to 65535"):
        settings({}, "--port", LINK)


def check_health(variables):
    python, *arguments = json.loads(
        re.search(r"HEALTHCHECK.*?CMD (\[.*?\])\n", DOCKERFILE.read_text(), re.DOTALL)[1]
    )
    assert python == "python"
    command, environment = [sys.executable, *arguments], {**os.environ, **variables}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.slow
def test_a_pod_that_serves_tls_starts_and_is_healthy(tmp_path, monkeypatch):
    pem = tmp_path / "pem"
    trustme.CA().issue_cert("search.example").private_key_and_cert_chain_pem.write_to_path(pem)
    variables = {"SPANSEEK_SSL_CERTFILE": str(pem), "SPANSEEK_ALLOWED_HOSTS": "search.example"}
    variables |= {"SPANSEEK_API_KEY": "secret"}
    with (
        socket.socket() as deaf,
        Server(tmp_path / "data", environment=variables | injected("spanseek")) as server,
    ):
        assert f"SPANSEEK_PORT is {LINK}" in server.log
        deaf.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        variables |= {"https_proxy": proxy, "http_proxy": proxy, "no_proxy": ""}
        port = server.url.rpartition(":")[2]
        variables |= {"SPANSEEK_HOST": "0.0.0.0", "SPANSEEK_PORT": port}
        done = check_health(variables)
        assert done.returncode == 0, done.stderr

        monkeypatch.setenv("SPANSEEK_PORT", LINK)  # and TLS as if it came from a flag
        monkeypatch.setattr("spanseek.cli.listening.DEFAULT_PORT", int(port))
        assert health.fault() is None

        done = check_health(variables | {"SPANSEEK_PORT": str(deaf.getsockname()[1])})
        assert done.returncode == 1
        assert "no answer from 127.0.0.1" in done.stderr


def test_a_plain_server_is_healthy(server):
    assert check_health({"SPANSEEK_PORT": server.url.rpartition(":")[2]}).returncode == 0
