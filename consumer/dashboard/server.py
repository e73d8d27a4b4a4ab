"""The page's web server: its routes and its access control."""

import contextlib
import hmac
import importlib.resources
import ipaddress
import json
import logging
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import bottle
import waitress

from consumer.dashboard import alerts, exports, limits, views
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.figures import Figures
from consumer.runtime.text import check_name, printable
from consumer.store.reader import ResultsReader

_STATIC = Path(__file__).with_name("static")
_CHART_JS = Path(str(importlib.resources.files("chartkick")), "django/static/chartkick")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "private, no-cache",
}
_HOST = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<plain>[^:]+))(?::\d+)?")
_CHOICE = re.compile("alert:[0-9]{1,15}-[0-9]{1,15}|(group|largest):[0-9]{1,15}")
_LONGEST_SPAN_S = 40 * 86_400


def is_loopback(host: str) -> bool:
    """This does no DNS lookup, since a name that resolves to loopback now may not do so later."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@contextlib.contextmanager
def serving(reader: ResultsReader, host: str, port: int, token: str | None = None) -> Iterator[str]:
    """Serve the page from a thread, and yield its address. Port 0 takes a free one."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        # `create_server` wraps an error of `bind` in one whose text repeats the address.
        cause = getattr(error.__context__, "strerror", error.strerror)
        raise Stop(
            f"Cannot listen on {host} port {port} ({cause}). Choose another --host or --port."
        ) from None
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    channels: dict[int, Any] = {}
    server = waitress.create_server(
        _application(reader, token),
        map=channels,
        sockets=[listener],
        ident="triest",
        max_request_body_size=1024,
        max_request_header_size=32_768,
        **limits.SERVER_SETTINGS,
    )
    server.channel_class = limits.connection
    thread = threading.Thread(target=server.run, name="dashboard", daemon=True)
    thread.start()
    try:
        shown = f"[{host}]" if ":" in host else host
        yield f"http://{shown}:{listener.getsockname()[1]}/"
    finally:
        server.task_dispatcher.shutdown(timeout=1)
        # waitress's loop ends when it has no socket left, and only its thread may close them.
        with contextlib.suppress(OSError):  # That thread may close the trigger before we pull it.
            server.trigger.pull_trigger(lambda: waitress.wasyncore.close_all(channels))
        thread.join(timeout=5)


def _application(reader: ResultsReader, token: str | None) -> bottle.Bottle:
    app = bottle.Bottle()
    names, reads = _Names(reader), limits.Reads(reader.server)

    @app.hook("before_request")
    def admit() -> None:
        if bottle.request.path == "/healthz":
            return
        if token:
            _check_token(token)
        else:
            _check_host()

    @app.hook("after_request")
    def protect() -> None:
        bottle.response.headers.update(_HEADERS)

    app.get("/healthz")(lambda: "ok\n")
    app.get("/")(lambda: bottle.static_file("index.html", _STATIC))
    app.get("/static/<file>")(lambda file: bottle.static_file(file, _STATIC))
    app.get("/chart.js")(lambda: bottle.static_file("Chart.bundle.js", _CHART_JS))
    app.get("/api/names")(lambda: _answer(reads, names.get))
    for path, read in _ROUTES.items():
        app.get(f"/api/{path}")(lambda read=read: _answer(reads, lambda: read(reader, _name())))
    return app


def _check_host() -> None:
    """Prevents DNS rebinding, in which another site points its own name at this machine."""
    match = _HOST.fullmatch(bottle.request.environ.get("HTTP_HOST", ""))
    if not match or not is_loopback(match["v6"] or match["plain"]):
        raise _refusal(403, "Open this page at localhost, or start the dashboard with --token.")


def _check_token(token: str) -> None:
    header = bottle.request.environ.get("HTTP_AUTHORIZATION", "")
    scheme, _, given = header.partition(" ")
    if scheme.lower() != "bearer":
        _, given = bottle.parse_auth(header) or ("", "")
    if not hmac.compare_digest(given.encode(), token.encode()):
        refusal = _refusal(401, "Give the dashboard's token as the password, with any user name.")
        refusal.set_header("WWW-Authenticate", 'Basic realm="triest", charset="UTF-8"')
        raise refusal


_ROUTES: dict[str, Callable[[ResultsReader, str], Any]] = {
    "state": lambda reader, name: views.state(
        reader, name, _span_ms(), _number("rows", views.TOP_ROWS), _query()
    ),
    "history": lambda reader, name: views.history(reader, name, _span_ms(), _number("end", 0)),
    "starting": lambda reader, name: printable(reader.starting(name)),
    "alerts": lambda reader, name: alerts.list_alerts(reader, name, _query()),
    "detail": lambda reader, name: alerts.detail(_chosen(reader, name), _query()),
    "top.csv": lambda reader, name: _download(exports.top(reader, name, _query())),
    "history.csv": lambda reader, name: _download(exports.history(reader, name, _span_ms())),
    "alerts.csv": lambda reader, name: _download(exports.alerts(reader, name, _query())),
    "edges.csv": lambda reader, name: _download_chosen(reader, name, exports.edges),
    "members.csv": lambda reader, name: _download_chosen(reader, name, exports.members),
}


def _name() -> str:
    try:
        return check_name(bottle.request.query.get("name", ""))
    except ValueError as error:
        raise _refusal(400, str(error)) from None


def _number(parameter: str, default: int) -> int:
    text = bottle.request.query.get(parameter, str(default))
    if not re.fullmatch("[0-9]{1,15}", text):
        raise _refusal(400, f"Give the {parameter} as a whole number.")
    return int(text)


def _span_ms() -> int:
    if (span := _number("span", 300)) > _LONGEST_SPAN_S:
        raise _refusal(400, f"Give the span in seconds, up to {_LONGEST_SPAN_S}.")
    return span * 1000


def _query() -> str:
    return str(bottle.request.query.getunicode("q", ""))


def _chosen(reader: ResultsReader, name: str) -> Figures | None:
    """A malformed `show` gives None and no error, so that the rest of the page still works."""
    if not (found := _CHOICE.fullmatch(bottle.request.query.get("show", ""))):
        return None
    return alerts.find(reader, name, alerts.Choice(*found[0].split(":")))


def _download_chosen(
    reader: ResultsReader, name: str, export: Callable[[Figures], bytes]
) -> bottle.HTTPResponse:
    if (row := _chosen(reader, name)) is None:
        return _refusal(404, "Redis no longer has that alert or group.")
    return _download(export(row), exports.label(row))


def _download(content: bytes, *labels: str) -> bottle.HTTPResponse:
    file = "-".join((_name(), *labels, bottle.request.path.rpartition("/")[2]))
    headers = {"Content-Disposition": f'attachment; filename="{file}"'}
    return bottle.HTTPResponse(content, 200, headers | {"Content-Type": "text/csv; charset=utf-8"})


def _answer(reads: limits.Reads, read: Callable[[], Any]) -> bottle.HTTPResponse:
    try:
        with reads.slot():
            value = read()
        return value if isinstance(value, bottle.HTTPResponse) else _json(200, value)
    except Retry as error:
        return _refusal(503, str(error))
    except Stop as error:
        return _refusal(502, str(error))


def _refusal(status: int, sentence: str) -> bottle.HTTPResponse:
    return _json(status, {"error": printable(sentence)})


def _json(status: int, value: Any) -> bottle.HTTPResponse:
    return bottle.HTTPResponse(json.dumps(value), status, {"Content-Type": "application/json"})


class _Names:
    """Caches the workers' names, since finding them scans every key in Redis."""

    _REST_PER_SCAN = 50  # A result is kept for this many times as long as its scan took.

    def __init__(self, reader: ResultsReader) -> None:
        self._reader = reader
        self._lock = threading.Lock()
        self._names: list[str] = []
        self._due = 0.0

    def get(self) -> list[str]:
        self._reader.now_ms()  # If Redis is down, fail now and not after waiting for the lock.
        with self._lock:
            if (start := time.monotonic()) >= self._due:
                self._names = self._reader.names()
                self._due = start + min((time.monotonic() - start) * self._REST_PER_SCAN, 300)
            return self._names
