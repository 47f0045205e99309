"""The memory and the disk that a collection takes."""

from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.measure import anonymous_memory, data_folder
from benchmarks.server import Server
from benchmarks.workloads import WARM_UP, Workload
from spanseek_client import Client


@dataclass(frozen=True)
class Memory:
    """Bytes that a server's searches touch."""

    anonymous: int
    """Above an idle server's."""
    files: int
    """The whole of the bases, the bounds and any other mapped file, whether resident or not."""


def disk(folder: Path, pattern: str = "*") -> int:
    return sum(path.stat().st_size for path in folder.rglob(pattern) if path.is_file())


def idle_memory() -> int:
    with data_folder() as folder, Server(folder) as server:
        return anonymous_memory(server.process.pid)


def memory_of(server: Server, workload: Workload, idle: int) -> Memory:
    """Measured after queries of every kind, so that all that they need is loaded."""
    with Client(server.url) as db:
        collection = db.collection("bench")
        for query in workload.queries[WARM_UP]:
            collection.query(basis=query.T)
        for query, vector in zip(workload.queries[:5], workload.vectors, strict=False):
            collection.query(basis=vector.T)
            collection.query(basis=query.T, mode="exact")
            collection.query(basis=query.T, metric="min_angle")
    process, folder = psutil.Process(server.process.pid), server.data.resolve()
    mapped = {each.path for each in getattr(process, "memory_maps", list)()}
    files = sum(
        path.stat().st_size
        for path in folder.rglob("*")
        if str(path) in mapped or path.name.startswith(("bases.", "bounds."))
    )
    return Memory(anonymous_memory(process.pid) - idle, files)
