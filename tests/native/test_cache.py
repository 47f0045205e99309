"""The cache of machine code, on one tiny kernel."""

import errno
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

from spanseek.native import cache

SOURCE = """
from numba import int64
from spanseek.native.jit import kernel

@kernel(int64)
def scaled(number):
    return 3 * number
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "first"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "second"))
    cache._folders.cache_clear()
    (tmp_path / "tiny.py").write_text(SOURCE)
    yield tmp_path / "tiny.py"
    cache._folders.cache_clear()
    sys.modules.pop("tiny", None)


def start(source, answer=21):
    """Run the module afresh, check its kernel, and say where the code came from."""
    module = sys.modules["tiny"] = importlib.util.module_from_spec(
        importlib.util.spec_from_file_location("tiny", source)
    )
    exec(compile(source.read_text(), source, "exec"), vars(module))
    assert module.scaled(7) == answer
    return "cache" if module.scaled.stats.cache_hits else "compiler"


def files(source, root="first"):
    return [path for path in (source.parent / root).rglob("*") if path.is_file()]


def test_a_damaged_file_is_compiled_afresh_and_repaired(source, random):
    assert [start(source), start(source)] == ["compiler", "cache"]
    (path,) = files(source)
    whole = path.read_bytes()
    flipped = [
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
        for at in random.integers(len(whole), size=4)
    ]
    for damaged in (b"", whole[:9], whole[:-1], bytes(len(whole)), random.bytes(999), *flipped):
        path.write_bytes(damaged)
        assert [start(source), start(source)] == ["compiler", "cache"]


def test_an_edited_kernel_is_not_served_from_the_cache(source):
    start(source)
    source.write_text(SOURCE.replace("3 *", "4 *"))
    assert start(source, answer=28) == "compiler"


def test_an_unusable_folder_gives_way_to_the_next(source):
    (source.parent / "first").touch()
    assert [start(source), start(source)] == ["compiler", "cache"]
    assert len(files(source, "second")) == 1


def test_a_full_disk_gives_one_hint_and_leaves_no_files(source, monkeypatch, caplog):
    def fill(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert [start(source), start(source)] == ["compiler", "compiler"]
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1
    assert "No space left" in caplog.text
    assert files(source) == files(source, "second") == []


@pytest.mark.slow
def test_processes_that_start_at_once_repair_one_file(source):
    start(source)
    files(source)[0].write_bytes(b"")
    command = [sys.executable, "-c", "import tiny; assert tiny.scaled(7) == 21"]
    processes = [subprocess.Popen(command, cwd=source.parent) for _ in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]
    assert len(files(source)) == 1
    assert start(source) == "cache"
