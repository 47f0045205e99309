"""`serve --workers`: queries a second under wrk while writes go on, and a worker's memory."""

import base64
import json
import re
import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks import workloads
from benchmarks.measure import data_folder, load
from benchmarks.report import Report, print_table
from benchmarks.server import Server
from benchmarks.workloads import Floats
from spanseek_client import Client

_SECONDS, _ROUNDS, _CONNECTIONS = 5, 3, 16
_WRITES_A_SECOND, _ITEMS_A_WRITE = 10, 10
_SCRIPT = """
local requests, at = {}, 0
function init(arguments)
  for body in io.lines(arguments[1]) do
    requests[#requests + 1] = wrk.format("POST", nil, {["Content-Type"] = "application/json"}, body)
  end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
"""


def _keep_writing(url: str, items: Floats, stop: threading.Event) -> int:
    random, writes = np.random.default_rng(0), 0
    with Client(url, retries=0) as db:
        while not stop.wait(1 / _WRITES_A_SECOND):
            ids = random.choice(len(items), _ITEMS_A_WRITE, replace=False)
            db.collection("bench").add(bases=items[ids].mT, ids=ids)
            writes += 1
    return writes


def _body(query: Floats) -> str:
    data = base64.b64encode(query.T.tobytes()).decode()
    return json.dumps({"basis": {"dtype": "float32", "shape": query.T.shape, "data": data}})


def _under_wrk(url: str, queries: Floats, items: Floats, folder: Path) -> tuple[float, int, int]:
    """Queries a second, errors, and the writes that were made meanwhile."""
    (folder / "bodies").write_text("\n".join(map(_body, queries)))
    (folder / "post.lua").write_text(_SCRIPT)
    command = ["wrk", "-t1", f"-c{_CONNECTIONS}", f"-d{_SECONDS}s", "-s", "post.lua"]
    command += [f"{url}/collections/bench/query", "--", "bodies"]
    with ThreadPoolExecutor(1) as pool:
        writes = pool.submit(_keep_writing, url, items, stop := threading.Event())
        text = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
        stop.set()
    faults = " ".join(re.findall(r"(?:Socket errors|Non-2xx or 3xx responses):(.*)", text))
    rate = float(re.findall(r"Requests/sec: *(\S+)", text)[0])
    return rate, sum(map(int, re.findall(r"\d+", faults))), writes.result()


def _turned(queries: Floats, count: int, random: np.random.Generator) -> Floats:
    """Many queries that were never asked before, each near one of the workload's."""
    some = queries[random.integers(len(queries), size=count)]
    return np.asarray(some + random.normal(0, 0.005, some.shape), np.float32)


def workers(report: Report) -> None:
    """speech-25k under wrk, with one worker and with two."""
    if not shutil.which("wrk"):
        print("The section on workers needs wrk.")
        return
    workload, random = workloads.speech(), np.random.default_rng(0)
    runs: dict[int, list[tuple[float, int, int]]] = {1: [], 2: []}
    with data_folder() as folder:
        with Server(folder / "data") as server, Client(server.url) as db:
            load(db, workload)
        for count in [*runs] * _ROUNDS:
            with Server(folder / "data", "--workers", str(count)) as server:
                queries = _turned(workload.queries, 4000 * _SECONDS, random)
                runs[count].append(_under_wrk(server.url, queries, workload.items, folder))
    rates = {count: sum(run[0] for run in own) / _ROUNDS for count, own in runs.items()}
    rows = [
        (count, f"{rates[count]:,.0f}", *np.sum(own, axis=0)[1:].astype(int))
        for count, own in runs.items()
    ]
    print_table("speech-25k under wrk", ("Workers", "Queries a second", "Errors", "Writes"), rows)
    report.at_least("Two workers against one", rates[2] / rates[1], 1.5)


def _private_memory(folder: Path, count: int, queries: Floats) -> int:
    """Of all the server's processes, once every worker has searched. Shared pages count once."""
    with Server(folder, "--workers", str(count)) as server:
        clients = [httpx.Client(base_url=server.url, trust_env=False) for _ in range(2 * count)]
        for at, query in enumerate(queries):
            body = {"basis": query.T.tolist(), "metric": "projection" if at % 5 else "min_angle"}
            clients[at % len(clients)].post(
                "/collections/bench/query", json=body
            ).raise_for_status()
        time.sleep(2)
        supervisor = psutil.Process(server.process.pid)
        sizes = (
            re.findall(r"Pss_Anon: *(\d+)", Path(f"/proc/{each.pid}/smaps_rollup").read_text())[0]
            for each in (supervisor, *supervisor.children())
        )
        total = 1024 * sum(map(int, sizes))
        for client in clients:
            client.close()
    return total


def report_memory(report: Report, folder: Path, items: int, queries: Floats) -> None:
    """What a second, a third and a fourth worker add, on a folder that is not open."""
    sizes = {count: _private_memory(folder, count, queries) for count in (1, 2, 4)}
    rows = [(count, f"{size / 1e6:,.0f} MB") for count, size in sizes.items()]
    print_table(f"Workers on {items:,} items", ("Workers", "Private memory"), rows)
    report.at_most("A second worker's memory", (sizes[2] - sizes[1]) / items, 100, " B an item")
    report.at_most("Each further worker's", (sizes[4] - sizes[2]) / 2 / items, 100, " B an item")
