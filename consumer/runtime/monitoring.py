"""Metrics and probes over HTTP: /metrics, /healthz and /readyz."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from consumer.runtime.errors import Stop

STALL_SECONDS = 60
UNREADY_SECONDS = 15
LONG_STEP_SECONDS = 900

# Each is served as `triest_KEY`, once it has a value. A key that ends in `_total` is a counter.
METRICS = {
    "active": "1 while this process does the work, 0 on standby.",
    "events_total": "Well-formed events that this process has read.",
    "rejected_total": "Messages that this process has rejected.",
    "skipped_total": "Rows that this process has skipped, by --where or as bookkeeping.",
    "events_per_second": "Recent rate of well-formed events.",
    "lag_messages": "Messages in the topic that are yet to be read.",
    "warning": "1 while the estimate carries a warning.",
    "warning_code": "1 for each active warning, by its code.",
    "triangles": "The estimate.",
    "triangles_low": "Lower end of the estimate's 95% interval.",
    "triangles_high": "Upper end of the estimate's 95% interval.",
    "edges": "Edges in the graph.",
    "sampled_edges": "Edges in the sample.",
    "groups": "Dense groups that the last search found.",
    "group_alerts_total": "Alerts that this process has raised for a dense group.",
    "jump_alerts_total": "Alerts that this process has raised for a jump of the count.",
    "alerts_delivered_total": "Alerts that this process has delivered, summed over its outlets.",
    "alert_outlets_failing": "How many of --alert-webhook and --alert-topic are failing.",
    "group_search_duration_seconds": "Time that the last search for groups took.",
    "publish_duration_seconds": "Time that the last publication took.",
    "checkpoint_age_seconds": "Time since Redis was last known to hold the whole state.",
    "checkpoint_duration_seconds": "Time that the last checkpoint took.",
    "checkpoint_pause_seconds": "The part of that time for which reading stopped.",
    "checkpoint_bytes": "Size of the last checkpoint.",
    "restore_duration_seconds": "Time that loading the checkpoint took.",
}


class Monitor(Collector):
    """A loop's metrics and health. It is live only while the loop keeps calling `beat`."""

    def __init__(self, name: str, stall_seconds: float = STALL_SECONDS) -> None:
        self.ready = False
        self.values: dict[str, float | Callable[[], float]] = {}
        self.warning_codes: Sequence[str] = ()
        self._name = name
        self._stall_seconds = stall_seconds
        self._counts = {"events_total": 0, "rejected_total": 0, "skipped_total": 0}
        self.beat()

    def beat(self) -> None:
        self._allow(self._stall_seconds, UNREADY_SECONDS)

    def report(self, ready: bool) -> None:
        """A beat that also says whether the loop can do its work."""
        self.ready = ready
        self.beat()

    def _allow(self, live_seconds: float, ready_seconds: float) -> None:
        now = time.monotonic()
        self._live_until, self._ready_until = now + live_seconds, now + ready_seconds

    @property
    def live(self) -> bool:
        return time.monotonic() < self._live_until

    @property
    def working(self) -> bool:
        """Whether the loop said lately that it is ready. A blocked loop cannot clear that flag."""
        return self.ready and self.live and time.monotonic() < self._ready_until

    @contextlib.contextmanager
    def long_step(self) -> Iterator[None]:
        """Allow for one slow step, such as compiling or restoring."""
        self._allow(LONG_STEP_SECONDS, LONG_STEP_SECONDS)
        try:
            yield
        finally:
            self.beat()

    def warn(self, code: str) -> None:
        """Add a warning, until the codes are next set."""
        self.values["warning"] = True
        self.warning_codes = list(dict.fromkeys([*self.warning_codes, code]))

    def count(self, events: int, rejected: int, skipped: int = 0) -> None:
        self.add("events_total", events)
        self.add("rejected_total", rejected)
        self.add("skipped_total", skipped)

    def add(self, counter: str, amount: int = 1) -> None:
        self._counts[counter] = self._counts.get(counter, 0) + amount

    def collect(self) -> Iterator[Metric]:
        for key, value in {**self._counts, **self.values}.items():
            kind = CounterMetricFamily if key.endswith("_total") else GaugeMetricFamily
            metric = kind(f"triest_{key}", METRICS[key], labels=["name"])
            metric.add_metric([self._name], value() if callable(value) else value)
            yield metric
        codes = GaugeMetricFamily(
            "triest_warning_code", METRICS["warning_code"], labels=["name", "code"]
        )
        for code in self.warning_codes:
            codes.add_metric([self._name, code], 1)
        yield codes

    @contextlib.contextmanager
    def serving(self, host: str, port: int | None) -> Iterator[None]:
        """Answer on `port`, if there is one, until the block ends."""
        if port is None:
            yield
            return
        try:
            server = _Server(host, port, self)
        except OSError as error:
            raise Stop(
                f"Cannot listen on {host}:{port} ({error.strerror}). "
                "Choose another --http-port or --http-host."
            ) from None
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
            server.server_close()


class _Server(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, monitor: Monitor) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.monitor = monitor
        self.registry = CollectorRegistry()
        self.registry.register(monitor)
        ProcessCollector(registry=self.registry)
        super().__init__((host, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A probe that hangs up early is not worth a traceback."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        monitor = self.server.monitor
        match self.path.partition("?")[0]:
            case "/metrics":
                status, body = 200, generate_latest(self.server.registry)
            case "/healthz":
                status, body = (200, b"live\n") if monitor.live else (503, b"stalled\n")
            case "/readyz":
                status, body = (200, b"ready\n") if monitor.working else (503, b"not ready\n")
            case _:
                status, body = 404, b"Try /metrics, /healthz or /readyz.\n"
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Probes come every few seconds, and are not logged."""
