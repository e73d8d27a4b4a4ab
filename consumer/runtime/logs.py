"""Logs on standard error: a line for a terminal, or a JSON object for a collector."""

import contextlib
import json
import logging
import sys
from collections.abc import Iterator
from datetime import UTC, datetime

from consumer.runtime.errors import Retry, Stop
from consumer.runtime.text import printable

log = logging.getLogger("triest")


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        clock = self.formatTime(record, "%Y-%m-%d %H:%M:%S")
        return f"{clock} {record.levelname:<7} {printable(record.getMessage())}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level = record.levelname.lower()
        return json.dumps({"time": time, "level": level, "message": record.getMessage()})


def start_logging(log_format: str = "text") -> None:
    """Send this project's logs to standard error, as `text` or `json`."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Json() if log_format == "json" else _Text())
    log.handlers = [handler]
    log.setLevel(logging.INFO)
    log.propagate = False


@contextlib.contextmanager
def service_logging(log_format: str) -> Iterator[None]:
    """Logging for a long-running command. In a JSON log, the error that ends it is JSON too."""
    start_logging(log_format)
    try:
        yield
    except (Stop, Retry) as error:
        if log_format != "json":
            raise
        log.error("%s", error)
        sys.exit(1)
