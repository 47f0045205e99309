"""Models by name and by folder, with and without a network."""

import os
import re
import shutil
import socket
import subprocess
import sys

import pytest

from spanseek.encoders.encoder import FOR_PICTURES, FOR_SENTENCES, Wanted
from spanseek.encoders.models import locate


@pytest.fixture(scope="module")
def minilm():
    return locate(Wanted(FOR_SENTENCES))


@pytest.fixture
def deaf_hub():
    """A port that takes connections and never answers."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener


def command(*words, hub, **variables):
    """Also prints whether torch was imported."""
    script = "import atexit, sys; from spanseek.cli import main\n"
    script += "atexit.register(lambda: print('torch' in sys.modules)); main()"
    variables["HF_ENDPOINT"] = f"http://127.0.0.1:{hub.getsockname()[1]}"
    words = [sys.executable, "-c", script, *map(str, words)]
    return subprocess.run(
        words, env=os.environ | variables, capture_output=True, text=True, timeout=90
    )


def test_a_second_run_needs_neither_torch_nor_the_network(run, table, tmp_path, deaf_hub, minilm):
    run("add", table, "--encoder", FOR_SENTENCES, "--data", tmp_path / "data")
    known = run("info", "--json", "--data", tmp_path / "data")["preparation"]
    assert re.fullmatch("[0-9a-f]{40}", known["encoder_revision"])
    done = command("classify", table, "--data", tmp_path / "data", hub=deaf_hub)
    assert done.stdout.endswith("9 of 9 agree with the labels that the files give.\nFalse\n")
    deaf_hub.setblocking(False)
    with pytest.raises(BlockingIOError):
        deaf_hub.accept()
    done = command("inspect", table, "--encoder", FOR_SENTENCES, hub=deaf_hub, HF_HUB_OFFLINE="1")
    assert f"revision {minilm.revision[:7]}" in done.stdout


def test_with_no_network_and_no_copy_the_error_says_so(table, tmp_path, deaf_hub):
    empty = {"HF_HUB_CACHE": str(tmp_path / "empty")}
    done = command("inspect", table, "--encoder", FOR_SENTENCES, hub=deaf_hub, **empty)
    assert "has not been downloaded, and Hugging Face cannot be reached" in done.stderr
    assert done.stdout == "False\n"


def test_a_folder_is_the_same_model_until_its_files_change(run, table, tmp_path, minilm):
    run("add", table, "--encoder", f"{FOR_SENTENCES}@{minilm.revision}")
    copy = shutil.copytree(minilm.folder, tmp_path / "copy")
    (copy / "adapter_config.json").write_text('{"base_model_name_or_path": "/nowhere"}')
    query = "classify", "--text", "Snow is forecast", "--encoder", copy
    assert run(*query, "--json")["results"][0]["label"] == "weather"
    pooling = copy / "1_Pooling" / "config.json"
    pooling.write_text(pooling.read_text().replace('cls_token": false', 'cls_token": true'))
    assert "copy is another" in run(*query, fails=True)
    assert "there is no folder" in run(*query[:-1], "./nowhere", fails=True)


def test_photographs_in_two_commands(run, photos):
    run("add", photos / "train", "--encoder", FOR_PICTURES, "--size", 112)
    assert "2 of 2 agree" in run("classify", photos / "test")
    assert "takes pictures" in run("query", "--text", "a flower", fails=True)
