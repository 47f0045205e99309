"""Which of a model's files count, and which models are refused before anything is loaded."""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from spanseek.encoders.files import ModelFiles
from spanseek_client import InvalidRequestError

READER = {"config.json": {"model_type": "bert"}, "model.safetensors": "w", "vocab.txt": "a"}
SEER = {"preprocessor_config.json": {"image_mean": [0.5] * 3}}


def model(folder, files):
    for name, content in files.items():
        if content is not None:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
    return ModelFiles.of("m", folder)


def test_the_digest_is_that_of_sha256sum_over_the_files_that_count(tmp_path):
    """Collections store it, so it must never change."""
    counted = READER | {"1_Pooling/config.json": {}, "modules.json": []}
    beside = ["README.md", "run.py", "training_args.bin", "adapter_config.json", "onnx/config.json"]
    files = model(tmp_path, counted | dict.fromkeys(beside, "x"))
    sums = (
        f"{hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()}  {name}\n"
        for name in sorted(counted)
    )
    assert files.digest == hashlib.sha256("".join(sums).encode()).hexdigest()
    with files.alone() as folder:
        assert sorted(os.listdir(folder)) == ["1_Pooling", *sorted(counted)[1:]]


def test_a_tokenizer_is_not_shown_the_paths_in_its_settings(tmp_path):
    settings = {"vocab_file": "/elsewhere/vocab.txt", "do_lower_case": True}
    with model(tmp_path, READER | {"tokenizer_config.json": settings}).alone() as folder:
        assert json.loads(Path(folder, "tokenizer_config.json").read_text()) == {
            "do_lower_case": True
        }


def test_what_a_model_takes_is_told_by_its_files(tmp_path):
    usual = {"_attn_implementation_autoset": True, "cache_implementation": "hybrid"}
    assert model(tmp_path / "a", READER | {"config.json": usual}).medium == "sentences"
    assert model(tmp_path / "b", READER | SEER | {"vocab.txt": None}).medium == "pictures"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"model.safetensors": None, "pytorch_model.bin": "x"}, "only as a pickle"),
        ({"2_Dense/pytorch_model.bin": "x"}, "only as a pickle"),
        ({"model.safetensors.index.json": {"weight_map": {"w": "a.bin"}}}, "names a.bin"),
        ({"config.json": {"auto_map": {"AutoModel": "run.Model"}}}, "code of its own"),
        ({"tokenizer_config.json": {"auto_map": ["run.Tokenizer"]}}, "code of its own"),
        ({"config.json": {"inner": {"attn_implementation": "some/kernel"}}}, "code of its own"),
        ({"modules.json": [{"type": "run.Module"}]}, "code of its own"),
        ({"sentence_bert_config.json": {"tokenizer_name_or_path": "a/b"}}, "other than its own"),
        ({"sentence_bert_config.json": {"tokenizer_args": {"vocab": "/v"}}}, "other than its own"),
        ({"modules.json": [{"path": "../other"}]}, "other than its own"),
        ({"2_Dense/config.json": {"activation_function": "run.Layer"}}, "code of its own"),
        ({"router_config.json": {"types": {"a": "run.Module"}}}, "code of its own"),
        ({"model.safetensors": None}, "no model.safetensors"),
        ({"config.json": "{"}, "config.json cannot be read"),
        (SEER, "joins text and pictures"),
        ({"preprocessor_config.json": {"sampling_rate": 16000}}, "neither pictures nor sentences"),
    ],
)
def test_models_that_are_refused(tmp_path, files, message):
    with pytest.raises(InvalidRequestError, match=message):
        model(tmp_path, READER | files)


def test_without_the_extra_the_error_gives_the_install_command(tmp_path):
    (tmp_path / "t.txt").write_text("Hello there")
    script = "import sys; sys.modules['torch'] = None; from spanseek.cli import main; main()"
    for words in (["inspect", "t.txt", "--encoder"], ["serve", "--port", "0", "--encoders"]):
        command = [sys.executable, "-c", script, *words, "some/model"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert done.stderr.strip().endswith('run: pip install ".[encoders]"')
    assert [each.name for each in tmp_path.iterdir()] == ["t.txt"]
