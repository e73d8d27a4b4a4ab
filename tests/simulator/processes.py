"""A worker and a relay, each the real code, taken one turn of its loop at a time."""

import contextlib

from consumer.alerts.rules import AlertRules
from consumer.formats.decoder import Decoder
from consumer.formats.settings import Fields, FormatSettings
from consumer.kafka.start import Start
from consumer.kafka.watcher import TopicWatcher
from consumer.relay.job import RelayContext, RelayJob
from consumer.relay.loop import Relay
from consumer.relay.stats import RelayStats
from consumer.runtime.errors import Retry
from consumer.runtime.monitoring import Monitor
from consumer.runtime.signals import StopFlag
from consumer.worker.job import WorkerContext, WorkerJob
from consumer.worker.service import LeaderLoop
from sketch.settings import Settings
from tests.simulator.log import now_ms
from tests.simulator.plan import MINUTE, WINDOW_EVENTS, WINDOW_MS
from tests.simulator.producers import INPUT

OUTPUT = "relayed"


def _format(plan, window):
    fields = Fields(op="action", insert_words=("null",)) if plan.style == "named" else Fields()
    return FormatSettings(
        fields=fields, tombstones_delete=plan.style == "tombstones", window=window
    )


def _start(name):
    return Start(name == "latest", now_ms() - 12 * MINUTE if name == "time" else None)


class WorkerProcess:
    def __init__(self, plan, log, store, sample_size):
        self.topic = OUTPUT if plan.relays else INPUT
        windows = {"window_ms": WINDOW_MS} if plan.window == "time" else {}
        windows |= {"window_events": WINDOW_EVENTS} if plan.window == "events" else {}
        sketch = Settings(plan.algorithm, sample_size, 1, **windows)
        reading = FormatSettings() if plan.relays else _format(plan, False)
        job = WorkerJob(
            *(log, store, self.topic, "n", sketch),
            format=reading.for_sketch(sketch, by_time=plan.order == "time"),
            **{"top": 0, "ranking": "raw", "alerts": AlertRules(groups=False), "order": plan.order},
            **dict.fromkeys(("alert_webhook", "alert_topic", "dead_letter_topic")),
            **{
                "publish_interval": 0.01,
                "checkpoint_interval": 240,
                "lease": 10,
                "max_rejects": 1000,
            },
            **{"accept_gap": True, "exit_at_end": False, "resize": True},
            start=_start(plan.start),
        )
        self._watcher = TopicWatcher(log, self.topic)
        self._watcher.refresh()
        parts = StopFlag(), Monitor("n"), store, self._watcher, Decoder(job.format), None, []
        self._worker = LeaderLoop(WorkerContext(job, *parts))._take_over()
        self.state = self._worker._state

    def step(self, looks):
        """`looks` says that the thread which watches the topic has a turn first."""
        if looks:
            self._watcher.refresh()
        self._worker._step()
        if pending := self._worker._checkpointing._pending:
            pending.result()

    def end(self, cleanly):
        if cleanly:
            self._worker._finish()
        self._worker.close()


class RelayProcess:
    def __init__(self, plan, log, name):
        job = RelayJob(
            *(log, INPUT, OUTPUT, "relays", _format(plan, window=None)),
            **{"max_delay": 0.2, "dead_letter_topic": None, "max_rejects": 1000},
            **{"accept_gap": True, "exit_at_end": False, "start": _start(plan.relay_start)},
        )
        self._log, self.name = log, name
        source, output = self._watchers = TopicWatcher(log, INPUT), TopicWatcher(log, OUTPUT)
        output.refresh()
        monitor = Monitor("r")
        parts = StopFlag(), monitor, Decoder(job.format), source, output, source.refresh(), name
        self._context = RelayContext(job, *parts, RelayStats(monitor))
        self._join()

    def step(self, looks):
        if looks:
            self._watchers[0].refresh()
        try:
            self._relay._step()
        except Retry:
            self._relay.close()
            self._join()

    def end(self, cleanly):
        if cleanly:
            with contextlib.suppress(Retry), contextlib.closing(self._relay):
                self._relay._commit(is_last=True)
        else:  # Its transaction stays open until the brokers end it.
            self._relay._member.close()

    def _join(self):
        self._relay = Relay(self._context)
        self._relay._transactions.start(lambda: True)
        self._relay._member.join()
