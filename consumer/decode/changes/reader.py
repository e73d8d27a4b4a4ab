"""Reads a change stream: sorts the messages by dialect, and reads each dialect's together."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from consumer.decode.changes.dialects import (
    DIALECTS,
    FLATTENED,
    NEO4J,
    NEO4J_STATES,
    OF_DEBEZIUM,
    Dialect,
    dialect_of,
)
from consumer.decode.changes.effects import read_changes
from consumer.decode.changes.envelopes import CLOUD_EVENT, Changes, unwrapped
from consumer.decode.columns import Column
from consumer.decode.decoded import Collector
from consumer.decode.documents import several
from consumer.decode.parsing import Typed
from consumer.decode.rows import OWN, TYPES, Rows
from consumer.decode.rules import SEE_PREVIEW, Rules
from consumer.decode.settings import KAFKA, KEY, Fields, FormatSettings
from consumer.decode.shapes import as_dict, as_struct, shape
from consumer.runtime.errors import Reject
from consumer.runtime.logs import log

_BY_FORMAT = {"cdc": DIALECTS, "debezium": OF_DEBEZIUM, "neo4j": (NEO4J,)}
_NEO4J_FIELDS = Fields("event.start.elementId", "event.end.elementId", label="event.elementId")


class ChangeReader:
    def __init__(self, settings: FormatSettings) -> None:
        self._dialects, self._format = _BY_FORMAT[settings.format], settings.format
        self._rules = Rules(settings, Fields(label="label"))
        self._neo4j_rules = Rules(settings, _NEO4J_FIELDS)
        self.tombstones_delete = settings.tombstones_delete
        # Structs are quicker than dicts, but a dialect's `word` function needs a dict. No struct
        # takes a message that an earlier dialect may fit, so its type shows the dialect.
        self._structs = {
            each: self._shape(each, self._dialects[:at], as_struct)
            for at, each in enumerate(self._dialects)
            if not each.word
        }
        rules = self._neo4j_rules if settings.format == "neo4j" else self._rules
        if rules.u.path.endswith(".elementId"):
            log.warning(
                "Vertices are named by elementId, which changes when Neo4j is restored or copied: "
                "later deletions would then miss their edges. Name them by a key instead, as in "
                "--u-field event.start.keys.Person.0.name."
            )

    def shapes(self) -> list[Any]:
        """Each keeps the paths of every dialect, so it does not matter which one a message fits."""
        dicts = [self._shape(each, (), as_dict) for each in self._dialects if each.required_paths]
        return [*self._structs.values(), *dicts]

    def is_several(self, document: list[Any]) -> bool:
        return not document or bool(several(document))

    def read(self, rows: Rows, out: Collector) -> None:
        for dialect, messages in self._by_dialect(_unwrapped(rows), out):
            rules = self._neo4j_rules if dialect is NEO4J else self._rules
            if len((changes := Changes(messages, dialect, rules, out)).rows):
                read_changes(changes, rules, out)

    def _shape(self, dialect: Dialect, excluded: Sequence[Dialect], make: Any) -> Any:
        """A shape that fits neither the `excluded` dialects nor any that must be parsed whole."""
        paths = {path for each in self._dialects for path in each.paths()}
        paths.update(self._rules.tested_paths)
        if NEO4J in self._dialects:
            paths.update(self._neo4j_rules.paths)
            if any(path.startswith(NEO4J_STATES) for path in self._neo4j_rules.paths):
                paths.update(NEO4J_STATES)
        paths = {path for path in paths if not path.startswith(KAFKA)}
        others = [*excluded, *(each for each in self._dialects if not each.required_paths)]
        absent = {CLOUD_EVENT, *(key for each in others for key in each.typical_keys)}
        # This key is typical of Debezium's heartbeats, but envelopes have it too.
        absent.discard("ts_ms")
        return shape(paths, dialect.required_paths, absent, make)

    def _by_dialect(self, rows: Rows, out: Collector) -> Iterator[tuple[Dialect, Rows]]:
        names = rows.roots[OWN].names
        for dialect in self._dialects:
            documents = rows.roots[OWN]
            struct: Any = self._structs.get(dialect)
            if struct not in documents.kinds and names.isdisjoint(dialect.typical_keys):
                continue
            fits, is_dict = documents.is_a(struct), documents.is_a(dict)
            fits[is_dict] = np.fromiter(map(dialect.fits, documents.only(is_dict)), bool)
            if fits.any():
                yield dialect, rows.take(fits)
                if fits.all():
                    return
                rows = rows.take(~fits)
        if len(rows := self._bare_rows(rows, out)):
            yield FLATTENED, rows

    def _bare_rows(self, rows: Rows, out: Collector) -> Rows:
        """Of the messages that fit no dialect, those that are flattened rows. Rejects the others.

        Only --format debezium takes such rows. A tombstone that deletes becomes one too.
        """
        if self.tombstones_delete:
            pairs = zip(rows.roots[OWN].values, rows.roots[KEY].values, strict=True)
            filled = [_deletion_of(key) if each is None else each for each, key in pairs]
            rows = rows.with_roots({OWN: Column(filled)})
        rows = rows.take(~rows.roots[OWN].is_null())
        documents = rows.roots[OWN]
        others = tuple(each for each in DIALECTS if documents.names.intersection(each.typical_keys))
        is_row = documents.is_a(dict) & (self._format == "debezium")
        is_row[is_row] = [
            dialect_of(each, others) in (None, FLATTENED) for each in documents.only(is_row)
        ]
        out.reject(rows.origin, ~is_row, lambda row: _why_not_a_change(documents.values[row]))
        return rows.take(is_row)


def _unwrapped(rows: Rows) -> Rows:
    """Replaces each wrapped message with its envelope, and keeps the types from its schema."""
    documents = rows.roots[OWN]
    if Typed not in documents.kinds and documents.names.isdisjoint(("payload", CLOUD_EVENT)):
        return rows
    typed = documents.changed(documents.kinds - {Typed}, unwrapped).values
    payloads = Column([each.payload for each in typed], repeats=False)
    types = Column([each.columns for each in typed], {dict})
    return rows.with_roots({OWN: payloads} | ({TYPES: types} if any(types.values) else {}))


def _deletion_of(key: Any) -> dict[str, Any]:
    return {**(key if isinstance(key, dict) else {}), "__deleted": True}


def _why_not_a_change(document: Any) -> str:
    if isinstance(document, Reject):
        return str(document)
    if other := dialect_of(document):
        return f"the message looks like a change from {other.name}; pass --format cdc"
    return f"the message is no change that triest knows; check --format ({SEE_PREVIEW})"
