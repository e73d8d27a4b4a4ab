"""The stream: what producers mean, and what they write to the log."""

import itertools
import json
from dataclasses import dataclass

from consumer.formats.packed import pack
from sketch.graph.events import Events, Row
from tests.simulator.log import now_ms

INPUT = "edges"
EDGES = list(itertools.combinations(range(1, 8), 2))


@dataclass(eq=False)
class Meant:
    """`time` is what it says, which no other event does; a right clock says `true_time`."""

    number: int
    op: int
    edge: tuple
    partition: int
    time: int
    true_time: int


class Producers:
    """`meant` is in the true order. `written` gives the events at a partition and offset."""

    def __init__(self, plan, log, draw, clock):
        self.meant, self.written = [], {}
        self._plan, self._log, self._draw, self._clock = plan, log, draw, clock
        self._live = set()

    def send(self, wrong_ms=0, damaged=False, misrouted=False, transaction=None):
        plan, draw, count = self._plan, self._draw, len(self._log.topics[INPUT])
        partition = sum(draw.choice(EDGES)) % count
        own = [edge for edge in EDGES if misrouted or sum(edge) % count == partition]
        size = draw.randint(1, 4) if plan.style == "packed" and not wrong_ms else 1
        events = [self._next(draw.choice(own), partition, wrong_ms) for _ in range(size)]
        value, key = self._encoded(events)
        if damaged:
            value = b"junk" if value is None else value[:-1]
        stamp = events[-1].time - plan.skew_ms * (not plan.stamps_skewed)
        record = self._log.append(INPUT, partition, value, key, stamp, transaction=transaction)
        self.written[partition, record.offset] = [] if damaged else events
        return events

    def _next(self, edge, partition, wrong_ms):
        self._clock.sleep(self._draw.uniform(2, 25))
        op = -1 if edge in self._live and self._draw.random() < 0.5 else 1
        if op > 0 and edge in self._live and self._plan.algorithm == "fd":
            op = -1
        (self._live.add if op > 0 else self._live.discard)(edge)
        true_time = now_ms() + self._plan.skew_ms
        self.meant.append(
            Meant(len(self.meant), op, edge, partition, true_time + wrong_ms, true_time)
        )
        return self.meant[-1]

    def _encoded(self, events):
        plan, event = self._plan, events[0]
        if plan.style == "packed":
            return pack(Events.from_rows(Row(e.op, *e.edge, None, e.time) for e in events)), None
        (u, v), key = event.edge, b"%d|%d" % event.edge
        fields = {"u": u, "v": v, "ts": event.time}
        if event.op < 0 and plan.style == "tombstones":
            return None, key
        if event.op < 0:
            fields["action" if plan.style == "named" else "op"] = "delete"
        return json.dumps(fields).encode(), b"%d" % sum(
            event.edge
        ) if plan.compaction == "end" else key
