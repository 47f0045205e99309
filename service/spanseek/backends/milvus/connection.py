"""Calls to Milvus, each tried once and within a deadline, and the errors that they become."""

import json
import logging
import re
import threading
import time
import warnings
from collections import defaultdict
from contextlib import AbstractContextManager, nullcontext
from operator import attrgetter
from typing import Any

import scipy.sparse  # noqa: F401  (pymilvus would at its first call, where two threads can clash)

from spanseek.backends.milvus.address import Address
from spanseek_client import (
    InvalidRequestError,
    NotFoundError,
    ServerError,
    SpanseekError,
    UnavailableError,
)

try:
    import grpc
    from pymilvus import CollectionSchema, DataType, FieldSchema, MilvusClient, MilvusException
except ImportError:
    raise InvalidRequestError(
        'Milvus needs the extra `milvus`: run pip install ".[milvus]" in Spanseek\'s folder'
    ) from None

__all__ = ["CollectionSchema", "Connection", "DataType", "FieldSchema"]

MOST_RESULTS = 16_384
"""Milvus's cap on a search's top-k and on a query's limit."""
MESSAGE_BYTES = 16 << 20
"""Milvus takes 64 MiB in a request and gives 100 MiB in a reply."""
ANY_TIME = 1
"""The timestamp of a read that need not wait for any write."""
RECENT = 2
"""That of a read that may lag by Milvus's `gracefulTime`, five seconds by default."""
DEADLINE = 60

_QUICK_DEADLINE = 5
_QUICK = ("Connect", "GetVersion", "DescribeCollection", "AllocTimestamp", "ShowCollections")
_STRONG_READS_NEED_NO_TICK = (2, 6)
_ERRORS = (MilvusException, grpc.RpcError, RuntimeError)
_NO_SUCH_TABLE, _NOT_LOADED, _BAD_PARAMETER = 100, 101, 1100
_NOT_FOUND = re.compile("collection not found|can't find collection")
_DENIED = re.compile("permission den", re.IGNORECASE)
_UNKNOWN_USER = re.compile("authorization|auth check|unauthenticated", re.IGNORECASE)
_LITE_TURNS = defaultdict[str, threading.Lock](threading.Lock)  # by URI

# Given a timeout, pymilvus retries a dead server until it ends. So the deadlines are gRPC's own.
_CHANNEL = {
    "grpc.service_config": json.dumps(
        {
            "methodConfig": [
                {"name": [{}], "timeout": f"{DEADLINE}s"},
                {
                    "name": [
                        {"service": "milvus.proto.milvus.MilvusService", "method": method}
                        for method in _QUICK
                    ],
                    "timeout": f"{_QUICK_DEADLINE}s",
                },
            ]
        }
    ),
    "grpc.initial_reconnect_backoff_ms": 200,
    "grpc.max_reconnect_backoff_ms": 1000,
}

logging.getLogger("pymilvus").setLevel(logging.CRITICAL)  # it logs a traceback for each error
logging.getLogger("pymilvus.milvus_client").setLevel(logging.CRITICAL)


def _reason(error: BaseException) -> str:
    if isinstance(error, grpc.RpcError):
        return str(error.details())
    if isinstance(error.__cause__, grpc.RpcError):
        return _reason(error.__cause__)
    text = getattr(error, "message", None) or str(error)
    return re.sub(r"\[\w+\] Retry run out of 0 retry times, (message=)?", "", text)[:300]


def freshness(since: int | None) -> dict[str, Any]:
    """The options of a read that must see the writes up to a timestamp, or else all of them."""
    if since is None:
        return {"consistency_level": "Strong"}
    if since == RECENT:
        return {"consistency_level": "Bounded"}
    return {"consistency_level": "Customized", "guarantee_timestamp": since}


class Connection:
    """Threads may share one. It connects when first used, and again after Milvus has been away."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self._lock = threading.Lock()
        self._client: Any = None
        self._failure: tuple[float, Exception] | None = None
        self._shares_timestamps: bool | None = None
        self._turn: AbstractContextManager[object] = nullcontext()

    def _new_client(self) -> Any:
        """Milvus Lite, which has no clock, upserts in two steps. So calls to it take turns."""
        options = {"timeout": _QUICK_DEADLINE, "dedicated": True, "grpc_options": _CHANNEL}
        client = MilvusClient(**self.address.client_options(), **options)
        # gRPC reconnects by itself. pymilvus would too, for one failed call after another.
        client._handler._on_rpc_error = lambda _: False
        try:
            if self.address.is_local and not client._handler.alloc_timestamp(retry_times=0):
                self._turn = _LITE_TURNS[self.address.uri]
        except _ERRORS:
            client.close()
            raise
        return client

    def _connected(self) -> Any:
        if self._client is not None:
            return self._client
        asked = time.monotonic()
        with self._lock, warnings.catch_warnings():
            if self._failure and self._failure[0] > asked:  # those who waited share the outcome
                raise self._explained(self._failure[1])
            if self._client is None:
                warnings.filterwarnings("ignore", "pkg_resources is deprecated")  # by Milvus Lite
                try:
                    self._client = self._new_client()
                except _ERRORS as error:
                    self._failure = time.monotonic(), error
                    raise
            return self._client

    def call(self, method: str, *arguments: Any, **options: Any) -> Any:
        """Call a method of pymilvus's client. A missing table is a collection deleted just now."""
        try:
            client = self._connected()
            with self._turn:
                return attrgetter(method)(client)(*arguments, retry_times=0, **options)
        except _ERRORS as error:
            if getattr(error, "code", None) == _NOT_LOADED and method in ("query", "search"):
                self.call("load_collection", arguments[0], _async=True)
            raise self._explained(error) from error

    def _explained(self, error: Exception) -> SpanseekError:
        code, reason = getattr(error, "code", None), _reason(error)
        if code == _NO_SUCH_TABLE or _NOT_FOUND.search(reason):
            return NotFoundError("the collection has been deleted", code="collection_not_found")
        if code == _BAD_PARAMETER:
            return ServerError(f"Milvus refused a request: {reason}", code="milvus_refused")
        if code == _NOT_LOADED:
            state = "is loading the collection"
        elif _DENIED.search(reason):
            state = f"denies this to the user of --milvus-token: {reason}"
        elif _UNKNOWN_USER.search(reason):
            state = f"needs a valid --milvus-token: {reason}"
        else:
            state = f"is unavailable: {reason}"
        return UnavailableError(f"Milvus at {self.address} {state}", code="milvus_unavailable")

    def now(self) -> int | None:
        """A timestamp after every acknowledged write, or None where Strong reads are cheaper.

        Before 2.6, each Strong read waits for the next time tick, and reads that share a timestamp
        wait once. From 2.6 on, only a read with a timestamp waits. Milvus Lite has no clock.
        """
        if self._shares_timestamps is False:
            return None
        timestamp = int(self.call("_handler.alloc_timestamp"))
        if self._shares_timestamps is None:
            self._shares_timestamps = timestamp > 0 and self._version() < _STRONG_READS_NEED_NO_TICK
        return timestamp if self._shares_timestamps else None

    def _version(self) -> tuple[int, ...]:
        """Major and minor. A build that has no number counts as old."""
        numbers = re.search(r"(\d+)\.(\d+)\.\d", self.call("get_server_version"))
        return tuple(map(int, numbers.groups())) if numbers else ()

    def tables(self) -> set[str]:
        """The names of all the tables. Milvus logs each question about a missing one."""
        return set(self.call("list_collections"))

    def query(
        self, table: str, test: str, fields: list[str], since: int | None = None, **options: Any
    ) -> list[dict[str, Any]]:
        """The rows that pass a test."""
        return list(self.call("query", table, test, fields, **freshness(since), **options))

    def close(self) -> None:
        with self._lock:
            if client := self._client:
                self._client = None
                client.close()
