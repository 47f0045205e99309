"""The errors that Spanseek raises, the same over HTTP and in-process.

SpanseekError
├── InvalidRequestError     422, or 400 for a body that is not JSON; also a ValueError
│   └── LimitError          413 or 422: past one of the server's limits
├── AccessError             401 or 403
├── NotFoundError           404; also a LookupError
├── ConflictError           409
├── UnavailableError        429 or 503, or no server answered
└── ServerError             500
    ├── DamagedDataError    500: stored data failed its checksum
    └── DiskFullError       507
"""

from collections.abc import Sequence


class SpanseekError(Exception):
    """The base of every Spanseek error.

    Attributes:
        message: What was wrong, in words.
        code: The same for programs, such as "dim_mismatch".
        status: The HTTP status that goes with it.
        stored_ids: After a failed `add`, the ids that its earlier requests had already stored.
    """

    code = "error"
    status = 500
    stored_ids: Sequence[str] = ()

    def __init__(self, message: str, *, code: str | None = None, status: int | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.code = code or self.code
        self.status = status or self.status

    def __str__(self) -> str:
        return self.message


class InvalidRequestError(SpanseekError, ValueError):
    """The request cannot be carried out as it stands. Nothing was changed."""

    code = "invalid_request"
    status = 422


class LimitError(InvalidRequestError):
    """The request is past a limit, which the message names."""

    code = "limit_exceeded"


class AccessError(SpanseekError):
    """The API key is missing, wrong or read-only, or the caller's origin is not allowed."""

    code = "unauthorized"
    status = 401


class NotFoundError(SpanseekError, LookupError):
    """There is no such collection or item."""

    code = "not_found"
    status = 404


class ConflictError(SpanseekError):
    """The name or the data folder is already in use."""

    code = "conflict"
    status = 409


class UnavailableError(SpanseekError):
    """The service cannot answer now. The same request may work later."""

    code = "unavailable"
    status = 503


class ServerError(SpanseekError):
    """The service failed for a reason that the request did not cause."""

    code = "internal_error"


class DamagedDataError(ServerError):
    """Stored data is not as it was written. The message names the item or the file."""

    code = "damaged_data"


class DiskFullError(ServerError):
    """There was no room for a write. Nothing was changed, and reads go on."""

    code = "disk_full"
    status = 507


_BY_CODE = {kind.code: kind for kind in (LimitError, DamagedDataError)}
_BY_STATUS: dict[int, type[SpanseekError]] = {
    401: AccessError,
    403: AccessError,
    404: NotFoundError,
    409: ConflictError,
    413: LimitError,
    429: UnavailableError,
    502: UnavailableError,
    503: UnavailableError,
    504: UnavailableError,
    507: DiskFullError,
}


def error_for(status: int, code: str | None, message: str) -> SpanseekError:
    """Rebuild the error that a reply describes."""
    kind = _BY_STATUS.get(status, InvalidRequestError if 400 <= status < 500 else ServerError)
    return _BY_CODE.get(code or "", kind)(message, code=code, status=status)
