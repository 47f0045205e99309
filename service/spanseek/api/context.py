"""One request, as the middleware, the endpoints and the metrics share it."""

from dataclasses import dataclass

from spanseek.api.access import Headers
from spanseek.model.meter import Meter


@dataclass(slots=True)
class RequestContext:
    """What is known of a request. Endpoints find it in the ASGI scope, under "context"."""

    id: str
    headers: Headers
    meter: Meter
    operation: str = "other"
    status: int = 0
    received: int = 0
    sent: int = 0
    gone: bool = False
    """Whether the client has closed its connection."""
    forwarded: bool = False
    """Whether another worker has answered it, and so has counted and logged it."""
