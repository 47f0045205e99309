import re
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from spanseek.cli import app
from spanseek_client import Client

SPANSEEK = [sys.executable, "-m", "spanseek"]


@pytest.mark.slow
def test_the_demo_classifies_digits_and_can_keep_serving():
    command = [*SPANSEEK, "demo", "--serve", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            output = ""
            for line in demo.stdout:
                output += line
                if "console is at" in line:
                    break
            assert float(re.search(r"Accuracy: ([\d.]+)%", output)[1]) > 95
            ours, means = map(float, re.findall(r"(?:subspaces|cosine) +([\d.]+)%", output))
            assert ours > means + 5
            with Client(re.search(r"console is at (\S+)", output)[1]) as db:
                assert db.collection("digits").count() == 1000
        finally:
            demo.send_signal(signal.SIGTERM)
    assert demo.returncode == 0


def test_the_server_listens_on_loopback_by_default(server):
    assert server.url.startswith("http://127.0.0.1:")


def test_a_port_in_use_is_one_clear_line(server, tmp_path):
    port = server.url.rpartition(":")[2]
    command = [*SPANSEEK, "serve", "--data", tmp_path, "--port", port]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert f"error: cannot listen on 127.0.0.1 port {port}" in done.stderr
    assert "Traceback" not in done.stderr


def test_copy_cuts_items_to_a_rank(server, remote, random):
    remote.create_collection("wide", 12, rank=9).add(samples=random.normal(size=(3, 9, 12)))
    command = [*SPANSEEK, "copy", "wide", "narrow", "--rank", "2", "--url", server.url]
    subprocess.run(command, check=True)
    assert [item.rank for item in remote.collection("narrow").items()] == [2, 2, 2]
    command = [*SPANSEEK, "copy", "narrow", "again", "--rank", "5", "--url", server.url]
    done = subprocess.run(command, check=True, capture_output=True, text=True)
    assert "note: items of rank 2 (3) stay" in done.stderr


def test_a_flag_does_not_look_as_if_it_took_a_value():
    for words in ([], ["add"]):
        text = CliRunner().invoke(app, [*words, "--help"]).output
        assert re.search(r"--help +-h +Show", text)
        assert "bool" not in text.lower()
