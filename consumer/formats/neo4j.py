"""Neo4j's change events, as its Kafka connector and its db.cdc.query procedure spell them."""

from typing import Any

from consumer.formats.fields import read_time, shown
from consumer.formats.reader import IN_1970, Read, Reader, net_effect
from consumer.formats.records import MISSING, Bound, Record, field_at, without_schema
from consumer.formats.rules import EventRules
from consumer.formats.settings import UNUSED, Fields
from consumer.runtime.errors import Reject
from consumer.runtime.logs import log
from sketch.graph.events import DELETE, INSERT

_DEFAULTS = Fields("event.start.elementId", "event.end.elementId", label="event.elementId")
_STATES = {DELETE: "event.state.before", INSERT: "event.state.after"}
_OPERATIONS = {
    **dict.fromkeys(("c", "CREATE"), (INSERT,)),
    **dict.fromkeys(("u", "UPDATE"), (DELETE, INSERT)),
    **dict.fromkeys(("d", "DELETE"), (DELETE,)),
}


class Neo4jReader(Reader):
    """Paths start at the top of the change, as in `event.start.elementId`."""

    early_times = IN_1970

    def __init__(self, fields: Fields) -> None:
        super().__init__(EventRules(fields, _DEFAULTS))
        self._wants_time = fields.time != UNUSED
        paths = self.rules.u_path, self.rules.v_path
        if any(path.endswith(".elementId") for path in paths):
            log.warning(
                "Vertices are named by elementId, which changes when Neo4j is restored or copied: "
                "later deletions would then miss their edges. Name them by a key instead, as in "
                "--u-field event.start.keys.Person.0.name."
            )

    def read(self, record: Any, kafka: Bound = ()) -> Read:
        change = without_schema(record)
        kind, operation = (field_at(change, f"event.{name}") for name in ("eventType", "operation"))
        if kind in ("n", "NODE"):
            return [None]
        if kind not in ("r", "RELATIONSHIP") or operation is MISSING:
            raise Reject("the message is no Neo4j change of a node or relationship; check --format")
        if not (ops := _OPERATIONS.get(str(operation))):
            raise Reject(f"the operation {shown(operation)} is not one of Neo4j's; check --format")
        if len(ops) == 1:
            return self._events(change, kafka, ops[0])
        if not self.rules.conditions:  # A relationship's ends never change.
            return []
        return net_effect(*(self._events(change, kafka, op) for op in ops))

    def deletes(self, record: Any, kafka: Bound = ()) -> bool:
        return field_at(without_schema(record), "event.operation") in ("d", "DELETE")

    def _events(self, change: Any, kafka: Bound, op: int) -> Read:
        """Whichever state a path names, it reads the one that is leaving or arriving."""
        rules, state = self.rules, field_at(change, _STATES[op])
        states = tuple((path, state) for path in _STATES.values() if isinstance(state, dict))
        events: Read = []
        for row in rules.rows(Record(change, states + kafka)):
            event = None
            if rules.passes(row, unknown=() if states or op == INSERT else (MISSING,)):
                event = rules.event(row, op, rules.ends(row), timed=op == INSERT)
            if event and event.time is None and self._wants_time:
                event = event._replace(time=_commit_time(change))
            events.append(event)
        return events


def is_neo4j_change(record: Any) -> bool:
    change = without_schema(record)
    return isinstance(change, dict) and "txId" in change and isinstance(change.get("event"), dict)


def _commit_time(change: Any) -> int | None:
    time = field_at(change, "metadata.txCommitTime")
    if isinstance(time, dict):  # The connector's extended payloads have a field for each type.
        time = time.get("TZDT")
    return None if time is None or time is MISSING else read_time(time)
