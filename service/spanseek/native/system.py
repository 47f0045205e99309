"""What holding collections needs of the operating system."""

from spanseek_client import InvalidRequestError


def require_unix() -> None:
    """Call this before importing the store, which locks and maps its files with Unix calls."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise InvalidRequestError(
            "running a server or opening a data folder needs Linux or macOS; on Windows, run the "
            "server in WSL or Docker, and reach it with Client(url) or --url",
            code="unsupported_system",
        ) from None
