"""A plain FastAPI route around a peer, in a process of its own.

It gets the quickest plain form: an array in base64, and a handler that never leaves the event loop.
"""

import base64
import pickle
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import httpx
import numpy as np
import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from benchmarks.measure import Hits
from benchmarks.workloads import Floats


class Asked(BaseModel):
    basis: str


class Answered(BaseModel):
    ids: list[int]
    distances: list[float]


def _serve(descriptor: int) -> None:
    search, dim = pickle.load(sys.stdin.buffer)
    app = FastAPI()

    @app.post("/query")
    async def query(asked: Asked) -> Answered:
        hits = search(np.frombuffer(base64.b64decode(asked.basis), np.float32).reshape(-1, dim))
        return Answered(ids=hits.ids.tolist(), distances=hits.distances.tolist())

    threadpool_limits(1)
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([socket.socket(fileno=descriptor)])


@contextmanager
def behind_fastapi(search: Callable[[Floats], Hits], dim: int) -> Iterator[Callable[[Floats], Any]]:
    """Serve a search from another process on loopback. Gives what asks it, through httpx."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url, number = f"http://127.0.0.1:{listener.getsockname()[1]}/query", listener.fileno()
        command = [sys.executable, "-m", __name__, str(number)]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[number])
    with process, httpx.Client(trust_env=False, timeout=120) as client:

        def ask(query: Floats) -> Hits:
            reply = client.post(url, json={"basis": base64.b64encode(query.data).decode()}).json()
            return Hits(np.array(reply["ids"]), np.array(reply["distances"]))

        try:
            assert process.stdin
            pickle.dump((search, dim), process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.close()
            yield ask
        finally:
            process.terminate()


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
