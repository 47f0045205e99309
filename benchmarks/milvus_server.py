"""A real Milvus server, from the package that requirements/milvus-server.txt pins.

Milvus listens on every interface, at fixed ports. So it starts only in a network namespace that has
nothing but loopback, and its clients must run there too. To run a command in a new one:

    python -m benchmarks.milvus_server [--serve] COMMAND...

With --serve, a server runs beside the command, and SPANSEEK_TEST_MILVUS names it.
"""

import functools
import lzma
import operator
import os
import platform
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import httpx
import yaml  # type: ignore[import-untyped]

VARIABLE = "SPANSEEK_TEST_MILVUS_VENV"
"""Names the virtual environment that has the package. Its modules clash with Milvus Lite's."""

HASTY: Mapping[str, object] = {
    "proxy.timeTickInterval": 20,
    "queryCoord.checkInterval": 100,
    "queryCoord.checkSegmentInterval": 100,
    "queryCoord.checkChannelInterval": 100,
    "queryCoord.distPullInterval": 100,
    "queryCoord.collectionObserverInterval": 50,
}
"""Settings that shorten the waits for a time tick and for a table to load."""

_MODULE = "benchmarks.milvus_server"
_COMPONENTS = "rootCoord proxy queryCoord queryNode indexNode dataCoord dataNode"
_ALWAYS: Mapping[str, object] = {
    **{f"{component}.ip": "127.0.0.1" for component in _COMPONENTS.split()},
    "common.security.authorizationEnabled": True,
    "common.session.ttl": 10,  # a restart waits until the killed server's leases end
    "log.level": "warn",
}
_ISOLATED = ("unshare", "--net", *(() if os.geteuid() == 0 else ("--map-root-user",)))
_WITH_LOOPBACK = ("sh", "-c", 'ip link set lo up && exec "$@"', "sh")


def obstacle() -> str | None:
    """Why the server cannot run on this machine, if it cannot."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return "the Milvus server needs x86-64 Linux"
    if missing := [tool for tool in ("unshare", "ip", "setpriv") if not shutil.which(tool)]:
        return f"the Milvus server needs util-linux and iproute2, for {' and '.join(missing)}"
    trial = subprocess.run(isolated("true"), capture_output=True, text=True)
    if trial.returncode:
        return f"the Milvus server needs a network namespace: {trial.stderr.strip()}"
    return None


def is_isolated() -> bool:
    """Whether loopback is this process's only interface that has a route or an address."""
    listed = subprocess.run(["ip", "-oneline", "address"], capture_output=True, text=True)
    return {line.split()[1] for line in listed.stdout.splitlines()} == {"lo"}


def _unpacked(package: Path) -> Path:
    """The folder of the program and its libraries, which the package holds compressed."""
    folder = package / "unpacked"
    if not folder.exists():
        partial = Path(tempfile.mkdtemp(dir=package))
        for packed in (package / "bin").glob("*.lzma"):
            (partial / packed.stem).write_bytes(lzma.decompress(packed.read_bytes()))
        (partial / "milvus").chmod(0o755)
        partial.rename(folder)
    return folder


class MilvusServer:
    """Starts when made, with access control on and an empty store that `with` removes."""

    uri = "http://127.0.0.1:19530"
    token = "root:Milvus"  # every new Milvus has this user

    def __init__(self, settings: Mapping[str, object] | None = None) -> None:
        if not is_isolated():
            raise RuntimeError(f"run this under `python -m {_MODULE}`, to keep Milvus on loopback")
        (package,) = Path(os.environ[VARIABLE]).resolve().glob("lib/*/site-packages/milvus/data")
        self._programs = _unpacked(package)
        self._folder = Path(tempfile.mkdtemp(prefix="milvus-server-"))
        self._configure(package, {**_ALWAYS, **(settings or {})})
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise

    def _configure(self, package: Path, settings: Mapping[str, object]) -> None:
        """The template has {{ name: default }}, or {{ name }} for a folder."""

        def filled(blank: re.Match[str]) -> str:
            name, _, default = blank[1].partition(":")
            return default.strip() or str(self._folder / name.strip())

        configs = self._folder / "configs"
        configs.mkdir()
        template = (package / "config.yaml.template").read_text()
        document = yaml.safe_load(re.sub(r"\{\{(.*?)}}", filled, template))
        for path, value in settings.items():
            *sections, name = path.split(".")
            functools.reduce(operator.getitem, sections, document)[name] = value
        (configs / "milvus.yaml").write_text(yaml.safe_dump(document))
        shutil.copy(package / "glog.conf", configs)

    @property
    def log(self) -> str:
        """All that the server has printed, which is its warnings and errors."""
        return (self._folder / "output").read_text(errors="replace")

    def start(self) -> None:
        own = {
            "DEPLOY_MODE": "STANDALONE",
            "LD_LIBRARY_PATH": str(self._programs),
            "MILVUS_RUN_DIR": str(self._folder / "run"),
            "PATH": os.environ["PATH"],
        }
        command = [
            "setpriv",
            "--pdeathsig",
            "KILL",
            f"{self._programs}/milvus",
            "run",
            "standalone",
        ]
        with (self._folder / "output").open("ab") as output:
            self.process = subprocess.Popen(
                command, cwd=self._folder, env=own, stdout=output, stderr=output
            )
        deadline = time.monotonic() + 180
        while not self._is_healthy():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"Milvus did not start:\n{self.log[-4000:]}")
            time.sleep(0.2)

    def _is_healthy(self) -> bool:
        try:
            socket.create_connection(("127.0.0.1", 19530), 1).close()
            return httpx.get("http://127.0.0.1:9091/healthz", trust_env=False).is_success
        except (OSError, httpx.TransportError):
            return False

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if hasattr(self, "process"):
            self.kill()
        shutil.rmtree(self._folder)


def isolated(*command: str) -> list[str]:
    """A command that runs another in a new namespace."""
    return [*_ISOLATED, *_WITH_LOOPBACK, *command]


def main(command: list[str]) -> int:
    """With no command, it only says whether the server can run here."""
    if reason := obstacle():
        sys.exit(reason)
    if command[:1] != ["--serve"]:
        return subprocess.call(isolated(*command)) if command else 0
    if not is_isolated():
        return subprocess.call(isolated(sys.executable, "-m", _MODULE, *command))
    with MilvusServer(HASTY) as server:
        access = {"SPANSEEK_TEST_MILVUS": server.uri, "SPANSEEK_MILVUS_TOKEN": server.token}
        return subprocess.call(command[1:], env=os.environ | access)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
