"""Real servers in processes of their own, on loopback or a Unix socket. The tests use them too."""

import importlib.util
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self


class Server:
    """Starts when made, and stops at the end of a `with` block."""

    def __init__(
        self,
        data: Path,
        *flags: str,
        environment: Mapping[str, str] | None = None,
        prefix: Sequence[str] = (),
    ) -> None:
        self.data = data
        descriptor, name = tempfile.mkstemp(prefix="spanseek-", suffix=".log")
        self._log = Path(name)
        inherited = {key: text for key, text in os.environ.items() if "SPANSEEK_" not in key}
        command = [sys.executable, "-m", "spanseek", "serve", "--data", str(data), "--port", "0"]
        self.process = subprocess.Popen(
            [*prefix, *command, *flags],
            env={**inherited, **(environment or {})},
            stdout=descriptor,
            stderr=descriptor,
        )
        os.close(descriptor)
        deadline = time.monotonic() + 180
        while not (ready := re.search(r"ready at (https?://\S+)", self.log)):
            if self.process.poll() is not None or time.monotonic() > deadline:
                log = self.log
                self.__exit__()
                raise RuntimeError(f"the server did not start:\n{log}")
            time.sleep(0.01)
        self.url = ready[1]

    @property
    def log(self) -> str:
        """All that the server has printed."""
        return self._log.read_text()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(60)
        finally:
            self.process.kill()
            self._log.unlink(missing_ok=True)


class Replica(Server):
    """A server on Milvus. It inherits the variables that hold Milvus's token and the like."""

    def __init__(self, uri: str, *flags: str) -> None:
        access = {key: text for key, text in os.environ.items() if "SPANSEEK_MILVUS_" in key}
        super().__init__(Path(os.devnull), "--milvus", uri, *flags, environment=access)


class MilvusLite:
    """Milvus's core on a Unix socket that several processes can share, and that can be stopped."""

    def __init__(self, contents: Path | None = None) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="milvus-"))  # a socket's path must be short
        self.file, self._socket = self._folder / "milvus.db", self._folder / "socket"
        self.uri = f"unix:{self._socket}"
        if contents:
            shutil.copyfile(contents, self.file)
        self.start()

    def start(self) -> None:
        package = importlib.util.find_spec("milvus_lite")
        assert package
        library = Path(package.origin or "").parent / "lib"
        paths = dict.fromkeys(("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"), str(library))
        # Two that start at once would fail over the cache that each makes afresh in its home.
        paths |= dict.fromkeys(("HOME", "TMPDIR"), str(self._folder))
        self.process = subprocess.Popen(
            [library / "milvus", self.file, self.uri, "ERROR"],
            env={**os.environ, **paths},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket(socket.AF_UNIX) as probe:
                if probe.connect_ex(str(self._socket)) == 0:
                    return
            time.sleep(0.01)
        self.stop()
        raise RuntimeError("Milvus Lite did not start")

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self._folder)
