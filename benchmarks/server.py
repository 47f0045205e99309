"""A real `spanseek serve` in a process of its own, on loopback. The tests use it too."""

import os
import re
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
