"""Calls to Milvus, each tried once and within a deadline, and the errors that they become."""

import json
import logging
import re
import threading
import warnings
from typing import Any

from spanseek.milvus.address import Address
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
DEADLINE = 60

_QUICK_DEADLINE = 5
_QUICK = ("Connect", "DescribeCollection", "HasCollection", "ShowCollections")
_NO_SUCH_TABLE, _BAD_PARAMETER = 100, 1100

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


class Connection:
    """Threads may share one. It connects when first used, and again after Milvus has been away."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self._lock = threading.Lock()
        self._client: Any = None

    def _connected(self) -> Any:
        if self._client is None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "pkg_resources is deprecated")  # by Milvus Lite
                client = MilvusClient(
                    **self.address.client_options(),
                    timeout=_QUICK_DEADLINE,
                    dedicated=True,
                    grpc_options=_CHANNEL,
                )
            with self._lock:
                if self._client is None:
                    self._client = client
                else:
                    client.close()
        return self._client

    def call(self, method: str, *arguments: Any, **options: Any) -> Any:
        """Call a method of pymilvus's client. A missing table is a collection deleted just now."""
        try:
            return getattr(self._connected(), method)(*arguments, retry_times=0, **options)
        except (MilvusException, grpc.RpcError, RuntimeError) as error:
            raise self._explained(error) from error

    def _explained(self, error: Exception) -> SpanseekError:
        code, reason = getattr(error, "code", None), _reason(error)
        if code == _NO_SUCH_TABLE or re.search(
            "collection not found|can't find collection", reason
        ):
            return NotFoundError("the collection has been deleted", code="collection_not_found")
        if code == _BAD_PARAMETER:
            return ServerError(f"Milvus refused a request: {reason}", code="milvus_refused")
        return UnavailableError(
            f"Milvus at {self.address} is unavailable: {reason}", code="milvus_unavailable"
        )

    def query(
        self, table: str, test: str, fields: list[str], *, stale: bool = False, **options: Any
    ) -> list[dict[str, Any]]:
        """The rows that pass a test. Unless `stale`, every acknowledged write shows in them."""
        level = "Eventually" if stale else "Strong"
        return list(self.call("query", table, test, fields, consistency_level=level, **options))

    def close(self) -> None:
        with self._lock:
            if client := self._client:
                self._client = None
                client.close()
