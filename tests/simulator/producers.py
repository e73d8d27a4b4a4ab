"""The stream: what producers mean, and what they write to the log."""

import itertools
import json
from typing import NamedTuple

from consumer.decode.packed import pack
from sketch.graph.events import Events, Row
from tests.simulator.plan import MINUTE

INPUT = "edges"
VERTICES = range(1, 8)
ROW_IDS, RING_SIZE = 12, 5


class Meant(NamedTuple):
    """`time` is what it says; a right clock says `true_time`. Without `v`, it deletes `u`."""

    op: int
    u: int
    v: int | None
    record: object  # An id, a pair in order, or a pair in either order.
    time: int
    true_time: int


class Message(NamedTuple):
    partition: int
    value: bytes | None
    key: bytes | None
    stamp: int


class Producers:
    """`meant` is in the true order. Messages wait in `unsent` until they are flushed.

    `extra` counts the events that were sent besides, and that are to change nothing.
    """

    def __init__(self, plan, log, draw, clock):
        self.meant, self.unsent, self.extra = [], [], 0
        self._plan, self._log, self._draw, self._clock = plan, log, draw, clock
        self._live, self._sent, self._fresh = set(), [], itertools.count(100)

    def change(self):
        """One message about the usual vertices."""
        plan, draw = self._plan, self._draw
        if plan.has_filter and draw.random() < 0.3:
            self._queue([like := self._event(1, *draw.sample(VERTICES, 2), record=1000)], "like")
            if plan.style == "rows":  # It deletes its id.
                self.meant.append(like._replace(op=-1))
        elif plan.style == "accounts" and draw.random() < 0.1:
            self._mean([self._event(-1, draw.choice(VERTICES), None)])
        else:
            is_several = plan.style == "packed" and not plan.is_keyed
            self._mean([self._next() for _ in range(draw.randint(1, 4) if is_several else 1)])

    def clique(self, size, count=None, wrong_ms=0):
        """Among new vertices, a second apart. Returns them."""
        members = list(itertools.islice(self._fresh, size))
        for u, v in list(itertools.combinations(members, 2))[:count]:
            self._mean([self._event(1, u, v, next(self._fresh), 1, wrong_ms)])
        return members

    def unmeant(self):
        """A message for a transaction that will be aborted."""
        self._queue([self._event(1, *self._draw.sample(VERTICES, 2), record=1001)])

    def retry(self):
        """Some of the last messages again, as they were. Without a key, they may go anywhere."""
        start = self._draw.randrange(max(len(self._sent) - 12, 0), len(self._sent) + 1)
        for message, events in self._sent[start : start + 4]:
            partition = message.partition if self._plan.is_keyed else self._any_partition()
            self.unsent.append((message._replace(partition=partition), 0))
            self.extra += events

    def flush(self, partition=None, damaged=False, transaction=None):
        for message, events in self.unsent:
            if partition in (None, message.partition):
                value = (message.value or b"junk")[:-1] if damaged else message.value
                where = INPUT, message.partition
                self._log.append(*where, value, *message[2:], transaction=transaction)
                self._sent += [(message, events)] if events and not (damaged or transaction) else []
        self.unsent = [each for each in self.unsent if partition not in (None, each[0].partition)]

    def _next(self):
        draw = self._draw
        event = self._event(1, *draw.sample(VERTICES, 2), record=draw.randrange(ROW_IDS))
        is_live = event.record in self._live
        if is_live and (self._plan.algorithm == "fd" or draw.random() < 0.5):
            self._live.discard(event.record)
            return event._replace(op=-1)
        self._live.add(event.record)
        return event

    def _event(self, op, u, v, record=None, seconds=None, wrong_ms=0):
        self._clock.sleep(seconds or self._draw.uniform(2, 25))
        if self._plan.style != "rows":
            is_directed = self._plan.style in ("follows", "accounts")
            record = (u, v) if is_directed else frozenset((u, v))
        true_time = self._clock.now_ms() + self._plan.skew_ms
        return Meant(op, u, v, record, true_time + wrong_ms, true_time)

    def _mean(self, events):
        self.meant += events
        self._queue(events, counted=len(events))

    def _queue(self, events, kind="edge", counted=0):
        plan, event = self._plan, events[-1]
        stamp = event.time - plan.skew_ms * (not plan.stamps_skewed)
        partition, key = self._any_partition(), None
        if plan.is_keyed:
            number = event.record if plan.style == "rows" else event.u + (event.v or 0)
            partition = number % len(self._log.topics[INPUT])
            ends = sorted((event.u, event.v or 0))
            key = b"%d" % number if plan.compaction == "end" else b"%d|%d" % tuple(ends)
        stamp -= stamp % MINUTE if plan.times == "tied" else 0
        self.unsent.append((Message(partition, self._value(events, kind), key, stamp), counted))

    def _any_partition(self):
        return self._draw.randrange(len(self._log.topics[INPUT]))

    def _value(self, events, kind):
        plan, (op, u, v, record, *_) = self._plan, events[0]
        grain = MINUTE if plan.times in ("coarse", "tied") else 1
        times = [event.time - event.time % grain for event in events]
        if plan.style == "packed":
            rows = zip(events, times, strict=True)
            return pack(Events.from_rows(Row(e.op, e.u, e.v, None, at) for e, at in rows))
        fields = {"u": u, "v": v, "kind": kind} | (
            {} if plan.times == "kafka" else {"ts": times[0]}
        )
        if plan.style == "tombstones":
            return None if op < 0 else json.dumps(fields).encode()
        if plan.style == "named":
            fields |= {"u": min(u, v), "v": max(u, v)} | ({"action": "delete"} if op < 0 else {})
        elif plan.style in ("follows", "accounts"):
            fields["op"] = "delete-vertex" if v is None else "follow" if op > 0 else "unfollow"
        else:
            fields["op"] = "+" if op > 0 else "-"
        if plan.style == "rows":  # A deletion names only its row.
            fields |= {"id": record} | ({"u": None, "v": None} if op < 0 else {})
        return json.dumps(fields).encode()
