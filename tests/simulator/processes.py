"""A worker and a relay, each the real code, taken one turn of its loop at a time."""

import contextlib

from consumer.alerts.rules import AlertRules
from consumer.decode.decoder import Decoder
from consumer.decode.settings import Fields, FormatSettings
from consumer.decode.where import Condition
from consumer.kafka.start import Start
from consumer.kafka.watcher import TopicWatcher
from consumer.relay.job import RelayContext, RelayJob
from consumer.relay.loop import Relay
from consumer.relay.stats import RelayStats
from consumer.runtime.errors import Retry
from consumer.runtime.monitoring import Monitor
from consumer.runtime.signals import StopFlag
from consumer.store.lease import LeaseLost
from consumer.worker.job import WorkerContext, WorkerJob
from consumer.worker.service import LeaderLoop
from sketch.settings import Settings
from tests.simulator.plan import MINUTE, WINDOW_EVENTS, WINDOW_MS
from tests.simulator.producers import INPUT, RING_SIZE, VERTICES
from tests.simulator.store import LEASE_SECONDS, Lease

OUTPUT, GROUP = "relayed", "relays"


def sketch_settings(plan, sample_size):
    windows = {"window_ms": WINDOW_MS} if plan.window == "time" else {}
    windows |= {"window_events": WINDOW_EVENTS} if plan.window == "events" else {}
    return Settings(plan.algorithm, sample_size, 1, **windows)


def alert_rules(plan):
    return AlertRules(plan.has_rings, RING_SIZE, 1.0, ignored=frozenset(map(str, VERTICES)))


def _format(plan, window):
    options = {"op": "action", "insert_words": ("null",)} if plan.style == "named" else {}
    options |= {"id": ("id",)} if plan.style == "rows" else {}
    options |= {"where": (Condition.parse("kind!=like"),)} if plan.has_filter else {}
    deletes = plan.style == "tombstones"
    return FormatSettings(fields=Fields(**options), tombstones_delete=deletes, window=window)


def _start(name, clock):
    return name and Start(
        name == "latest", clock.now_ms() - 12 * MINUTE if name == "time" else None
    )


class WorkerProcess:
    """`worker` is None while it stands by."""

    def __init__(self, plan, log, store, sample_size, accept_gap):
        topic, sketch = OUTPUT if plan.relays else INPUT, sketch_settings(plan, sample_size)
        reading = FormatSettings() if plan.relays else _format(plan, False)
        job = WorkerJob(
            *(log, store, topic, "n", sketch),
            format=reading.for_sketch(sketch, by_time=True),
            **{"top": 0, "ranking": "raw", "alerts": alert_rules(plan), "order": plan.order},
            **dict.fromkeys(("alert_webhook", "alert_topic", "dead_letter_topic")),
            **{"publish_interval": 0.01, "checkpoint_interval": 120, "lease": LEASE_SECONDS},
            **{"max_rejects": 1000, "accept_gap": accept_gap, "exit_at_end": False, "resize": True},
            start=_start(plan.start, log.clock),
        )
        self.worker, self.lease = None, Lease(store)
        self.watcher = TopicWatcher(log, topic, clock=log.clock)
        self.watcher.refresh()
        parts = StopFlag(), Monitor("n"), self.lease, self.watcher, Decoder(job.format), None, []
        self._loop = LeaderLoop(WorkerContext(job, *parts, log.clock))

    def take_over(self):
        self.worker = self._loop.take_over()

    def step(self):
        try:
            self.worker.step()
            self.worker.await_checkpoint()
        except LeaseLost:
            self.worker = None

    def end(self, cleanly):
        if self.worker and cleanly:
            with contextlib.suppress(LeaseLost):
                self.worker.finish()
        if self.worker:
            self.worker.close()


class RelayProcess:
    def __init__(self, plan, log, name, accept_gap):
        job = RelayJob(
            *(log, INPUT, OUTPUT, GROUP, _format(plan, window=None)),
            **{"max_delay": 0.2, "dead_letter_topic": None, "max_rejects": 1000},
            **{"accept_gap": accept_gap, "exit_at_end": False},
            start=_start(plan.relay_start, log.clock),
        )
        source, output = (TopicWatcher(log, topic, clock=log.clock) for topic in (INPUT, OUTPUT))
        output.refresh()
        self.watcher, monitor = source, Monitor("r")
        parts = StopFlag(), monitor, Decoder(job.format), source, output, source.refresh(), name
        self._context = RelayContext(job, *parts, RelayStats(monitor), clock=log.clock)
        self._join()

    def step(self):
        try:
            self._relay.step()
        except Retry:
            self._relay.close()
            self._join()

    def end(self, cleanly):
        if cleanly:
            with contextlib.suppress(Retry), contextlib.closing(self._relay):
                self._relay.finish()
        else:  # Its transaction stays open until the brokers end it.
            self._relay._member.close()

    def _join(self):
        self._relay = Relay(self._context)
        self._relay.start()
