"""The Python SDK of Spanseek, a search service for subspaces. `__all__` is its public surface."""

from spanseek_client._cautions import AccuracyWarning
from spanseek_client._client import AsyncClient, Client
from spanseek_client._collection import AsyncCollection, Collection
from spanseek_client._errors import (
    AccessError,
    ConflictError,
    DamagedDataError,
    DiskFullError,
    InvalidRequestError,
    LimitError,
    NotFoundError,
    ServerError,
    SpanseekError,
    UnavailableError,
)
from spanseek_client.protocol.analysis import Clustering, DistanceTable, MeanSubspace
from spanseek_client.protocol.limits import Limits
from spanseek_client.protocol.replies import (
    AddResult,
    Classification,
    CollectionInfo,
    Hit,
    Item,
    LabelScore,
    Neighbours,
    Page,
    QueryResult,
    RecallReport,
)
from spanseek_client.protocol.tuning import Tuning

__version__ = "0.3.0"

__all__ = [
    "AccessError",
    "AccuracyWarning",
    "AddResult",
    "AsyncClient",
    "AsyncCollection",
    "Classification",
    "Client",
    "Clustering",
    "Collection",
    "CollectionInfo",
    "ConflictError",
    "DamagedDataError",
    "DiskFullError",
    "DistanceTable",
    "Hit",
    "InvalidRequestError",
    "Item",
    "LabelScore",
    "LimitError",
    "Limits",
    "MeanSubspace",
    "Neighbours",
    "NotFoundError",
    "Page",
    "QueryResult",
    "RecallReport",
    "ServerError",
    "SpanseekError",
    "Tuning",
    "UnavailableError",
]
