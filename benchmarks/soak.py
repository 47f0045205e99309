"""A mixed load on one server: `python -m benchmarks.soak [MINUTES]`. It needs no data set."""

import collections
import json
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import httpx
import numpy as np

from benchmarks.measure import anonymous_memory, data_folder
from benchmarks.report import print_table
from benchmarks.server import Server
from benchmarks.workloads import Floats
from spanseek_client import Client, Collection, Limits, SpanseekError

_DIM, _RANK, _ITEMS = 128, 4, 30_000
_CENTRES = np.random.default_rng(0).standard_normal((50, _DIM, _RANK), np.float32)
_ROLES = ("read", "read", "write", "upload")


def _bases(random: np.random.Generator, count: int) -> Floats:
    noise = random.standard_normal((count, _DIM, _RANK), np.float32)
    scales = random.random((count, 1, 1), np.float32)
    return np.asarray(_CENTRES[random.integers(len(_CENTRES), size=count)] + scales * noise)


def _read(collection: Collection, random: np.random.Generator) -> None:
    bases, kind = _bases(random, 8), random.random()
    if kind < 0.6:
        collection.query(basis=bases[0], angles=kind < 0.1)
    elif kind < 0.8:
        collection.query(basis=bases[0], filter={"metadata.draw": {"lt": random.random()}})
    elif kind < 0.99:
        collection.classify_batch(bases=bases)
    else:
        collection.query(basis=bases[0], mode="exact")


def _write(collection: Collection, random: np.random.Generator) -> None:
    ids = random.choice(_ITEMS, random.choice([1, 20, 300]), replace=False)
    if random.random() < 0.2:
        collection.delete(ids)
    else:
        metadata = [{"draw": draw} for draw in random.random(len(ids))]
        collection.add(bases=_bases(random, len(ids)), ids=ids, labels=ids % 9, metadata=metadata)
        collection.update(ids[0], label="patched")


def _largest_upload(url: str, random: np.random.Generator) -> None:
    """A body at the limit, as nested lists, which are the slowest form to parse."""
    item = json.dumps({"id": "#", "samples": random.standard_normal((50, _DIM)).tolist()})
    most = Limits().max_body_bytes
    items = ",".join(item.replace("#", str(id)) for id in range(most // (len(item) + 8)))
    body = f'{{"items": [{items}]}}'.ljust(most)
    headers = {"content-type": "application/json"}
    path = f"{url}/collections/soak/subspaces"
    httpx.post(path, content=body, headers=headers, timeout=120, trust_env=False).raise_for_status()


def _act(role: str, seed: int, url: str, scratch: Path, end: float) -> collections.Counter[str]:
    random, counts = np.random.default_rng(seed), collections.Counter[str]()
    with Client(url, retries=0) as db:
        collection = db.collection("soak")
        while time.time() < end:
            try:
                if role == "upload":
                    _largest_upload(url, random)
                    collection.snapshot(scratch / "snapshot.tar")
                    time.sleep(max(0, min(25, end - time.time())))
                else:
                    (_read if role == "read" else _write)(collection, random)
                counts[role] += 1
            except (SpanseekError, httpx.HTTPError) as error:
                counts[f"error: {error}"] += 1
    return counts


def soak(minutes: float) -> bool:
    """True if there was no error."""
    context, rows = multiprocessing.get_context("spawn"), []
    with data_folder() as folder, Server(folder / "data") as server, Client(server.url) as db:
        collection = db.create_collection("soak", _DIM, rank=_RANK)
        collection.add(bases=_bases(np.random.default_rng(1), _ITEMS), ids=range(_ITEMS))
        start = time.time()
        with (
            ProcessPoolExecutor(len(_ROLES), context) as pool,
            httpx.Client(base_url=server.url, timeout=30, trust_env=False) as http,
        ):
            arguments = server.url, folder, start + 60 * minutes
            runs = [pool.submit(_act, role, seed, *arguments) for seed, role in enumerate(_ROLES)]
            for tenth in range(1, 11):
                memory, waits = [], []
                while time.time() < start + 6 * minutes * tenth:
                    waits.append(http.get("/healthz").raise_for_status().elapsed.total_seconds())
                    memory.append(anonymous_memory(server.process.pid) / 1e6)
                    time.sleep(0.05)
                sizes = f"{np.median(memory):.0f} MB", f"{max(memory):.0f} MB"
                rows.append((f"{minutes * tenth / 10:g}", *sizes, f"{1000 * max(waits):.0f} ms"))
            counts = sum((run.result() for run in runs), collections.Counter[str]())
        counts["errors in the log"] = server.log.count(" ERROR ")
    print_table("Mixed load", ("Minute", "Median memory", "Peak", "Slowest /healthz"), rows)
    print_table("Requests", ("Kind", "Count"), sorted(counts.items()))
    return not any(count for kind, count in counts.items() if kind.startswith("error"))


if __name__ == "__main__":
    sys.exit(not soak(float(sys.argv[1]) if len(sys.argv) > 1 else 10))
