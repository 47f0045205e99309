"""Keep the kernels' machine code between starts. No state of the cache can stop a start.

numba's own cache fails on an empty file or a full disk, and runs garbled code. Here each kernel
has one file, which begins with a checksum and is replaced whole, so processes need no lock.
"""

import functools
import hashlib
import logging
import os
import pickle
import secrets
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

log = logging.getLogger("spanseek")

_CHECKSUM_BYTES = 32
_PACKAGE = Path(__file__).parent.parent


def _sources() -> Iterator[tuple[Path, bytes]]:
    """The files that hold compiled code."""
    for source in sorted(_PACKAGE.rglob("*.py")):
        text = source.read_bytes()
        if b"native.jit import" in text or (source.parent.name == "native" and b"numba" in text):
            yield source, text


def kernel_modules() -> list[str]:
    paths = (source for source, text in _sources() if b"\n@kernel(" in text)
    return [".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts) for path in paths]


@functools.cache
def _folders() -> list[Path]:
    """Where to look, in order. The files are executable, hence no fallback to a shared /tmp.

    Kernels inline each other, so a folder is named after the contents of every file that has any.
    """
    digest = hashlib.sha256(b"".join(text for _, text in _sources()))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = os.environ.get("NUMBA_CACHE_DIR"), os.path.isabs(user_cache) and user_cache
    return [Path(root, "spanseek", digest.hexdigest()[:16]) for root in roots if root]


def _writable_folder() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def can_cache() -> bool:
    return _writable_folder() is not None


@contextmanager
def turn_to_compile() -> Iterator[None]:
    """Keeps the workers of a server from each compiling the same kernel, where that can be done."""
    with ExitStack() as held:
        with suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(_writable_folder() or "", os.O_RDONLY)
            held.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


@functools.cache
def _warn_once(reason: str) -> None:
    log.warning(
        "cannot cache the compiled kernels (%s), so the next start compiles them again; "
        "set NUMBA_CACHE_DIR to a writable folder with room",
        reason,
    )


def _checksum(name: str, content: bytes) -> bytes:
    """The name counts too, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(name.encode() + content).digest()


def _replace(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{secrets.token_hex(8)}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class KernelCache(NullCache):
    """What numba asks before it compiles a kernel's one signature, and tells afterwards."""

    def __init__(self, function: Any) -> None:
        self._function, self._name = function, ""
        self._found: bytes | None = None
        """What `holds` has read, until it is loaded."""

    def _file_name(self, signature: Any, codegen: Any) -> str:
        if self._name:
            return self._name
        function, code = self._function, self._function.__code__
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        target = numba.__version__, sys.implementation.cache_tag, codegen.magic_tuple()
        key = repr((function.__module__, code.co_firstlineno, signature, target)).encode()
        digest = hashlib.sha256(key + dumps(captured) + Path(code.co_filename).read_bytes())
        self._name = f"{function.__name__}-{digest.hexdigest()[:24]}.nbc"
        return self._name

    def _content(self, signature: Any, context: Any) -> bytes | None:
        for folder in _folders():
            with suppress(OSError):
                name = self._file_name(signature, context.codegen())
                stored = (folder / name).read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, content):
                    return content
        return None

    def holds(self, signature: Any, context: Any) -> bool:
        self._found = self._found or self._content(signature, context)
        return self._found is not None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Machine code needs numba's runtime alone, and not the compiler's slow imports."""
        with suppress(Exception):  # compiling is the cure for every failure here
            if self.holds(sig, target_context):
                content, self._found = self._found or b"", None
                rtsys.initialize(target_context)
                return CompileResult._rebuild(target_context, *pickle.loads(content))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses, which hold in this process only
            return
        content, reason = dumps(cres._reduce()), "there is no home folder"
        for folder in _folders():
            try:
                name = self._file_name(sig, cres.codegen)
                _replace(folder / name, _checksum(name, content) + content)
            except OSError as error:
                reason = f"{folder}: {error.strerror}"
            else:
                return
        _warn_once(reason)
