"""The server's log, as text or as one JSON object a line."""

import json
import logging
from datetime import UTC, datetime


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        id = f" [{record.request_id}]" if hasattr(record, "request_id") else ""
        return f"{self.formatTime(record)} {record.levelname}{id} {record.message}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if hasattr(record, "request_id"):
            entry["request_id"] = record.request_id
        if isinstance(record.args, dict):
            entry |= record.args
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def start_logging(level: str, as_json: bool) -> None:
    """Log to standard error. Other libraries show from warnings up."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if as_json else _Text())
    logging.basicConfig(handlers=[handler], force=True)
    # No format shows where a line came from, and finding out slows every request.
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    logging._srcfile = None
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a full disk under the log must not bury it in tracebacks
    logging.getLogger("spanseek").setLevel(level.upper())
