"""Joins the search for groups and jumps to the worker: its publications, metrics and outlets."""

import contextlib
import math

from consumer.alerts.rules import spellings
from consumer.alerts.watch import AlertWatch
from consumer.outlets.delivery import Delivery
from consumer.runtime.errors import Retry
from consumer.runtime.figures import Figures, group_fields
from consumer.runtime.logs import log
from consumer.runtime.report import alert_title
from consumer.runtime.warnings import Code, CountWarning
from consumer.store.publisher import Publisher
from consumer.store.reader import ResultsReader
from consumer.store.user_sets import UserSet, read_ignore_list
from consumer.worker.job import WorkerContext

BACKLOG_SECONDS = 3  # A worker that is behind for longer is catching up.
LAST_DELIVERY_SECONDS = 5


class Alerting:
    """The sketch's thread also uses the watch, so call `State.settle` before each method."""

    def __init__(self, context: WorkerContext, watch: AlertWatch, publisher: Publisher) -> None:
        job, self._monitor = context.job, context.monitor
        self._watch, self._publisher, self._clock = watch, publisher, context.clock
        self._job, self._has_groups = job, job.alerts.groups
        self.ignored = UserSet([], "")
        self._read_ignored()
        self._watch.decider.load(*ResultsReader(job.redis).alert_state(job.name))
        self._deliveries = [Delivery(outlet, context.lease, job.name) for outlet in context.outlets]
        self._backlog_seconds = BACKLOG_SECONDS + job.publish_interval
        self._caught_up_at = -math.inf
        self._published_note = self._note = self._watch.decider.note()

    def look(self, caught_up: bool, last: bool = False) -> None:
        """`caught_up` says that the worker has been at the topic's end since the last look."""
        with contextlib.suppress(Retry):  # While Redis is away, the last list stands.
            self._read_ignored()
        if self._is_catching_up():
            self._watch.fall_behind()
        if caught_up:
            self._caught_up_at = self._clock.monotonic()
            self._watch.look(last)
        else:
            self._watch.conclude(0)

    def has_news(self) -> bool:
        """Whether a checkpoint of the present state would pass a step that is not published."""
        with self._monitor.long_step():
            self._watch.conclude(None, only_step=True)
        decider = self._watch.decider
        return bool(decider.alerts) or decider.note() != self._published_note

    def hand_over(self, fields: Figures) -> Figures:
        """Give the publisher what is new. Returns more fields of `global`."""
        decider, self._note = self._watch.decider, self._watch.decider.note()
        for kind, detail in decider.alerts:
            log.info("Alert: %s.", alert_title({"kind": kind, **detail}))
            self._publisher.alert(kind, detail)
            self._monitor.add(f"{kind}_alerts_total")
        decider.alerts.clear()
        current = decider.groups.current if self._has_groups else {}
        self._publisher.set_alert_state(current, decider.groups.take_changes(), self._note)
        if not self._has_groups:
            return {}
        self._monitor.values["groups"] = len(current)
        if self._watch.search_seconds is not None:
            self._monitor.values["group_search_duration_seconds"] = self._watch.search_seconds
        return group_fields(fields, len(current))

    def published(self) -> None:
        """What was handed over is in Redis."""
        self._published_note = self._note
        self._watch.decider.groups.known.check_saved(self._publisher.known_groups_stored)
        for delivery in self._deliveries:
            delivery.catching_up = self._is_catching_up()
            delivery.notify()
        if deliveries := self._deliveries:
            values = self._monitor.values
            values["alerts_delivered_total"] = lambda: sum(each.delivered for each in deliveries)
            values["alert_outlets_failing"] = lambda: len(self.failures())

    def failures(self) -> list[CountWarning]:
        texts = (delivery.backoff.error for delivery in self._deliveries)
        return [CountWarning(Code.ALERT_DELIVERY_FAILS, error=text) for text in texts if text]

    def deliver_the_rest(self) -> None:
        """What is not delivered in time stays in Redis, for the next worker."""
        deadline = self._clock.monotonic() + LAST_DELIVERY_SECONDS
        for delivery in self._deliveries:
            delivery.end()
        for delivery in self._deliveries:
            delivery.close(max(deadline - self._clock.monotonic(), 0))

    def close(self) -> None:
        for delivery in self._deliveries:
            delivery.close()

    def _read_ignored(self) -> None:
        job, before = self._job, self.ignored
        self.ignored = read_ignore_list(job.redis, job.name)
        if self.ignored.vertices != before.vertices:
            self._watch.also_ignore(spellings(self.ignored.vertices, job.format.fields.normalize))

    def _is_catching_up(self) -> bool:
        return self._clock.monotonic() > self._caught_up_at + self._backlog_seconds
