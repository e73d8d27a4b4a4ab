"""A database's change stream: which dialect each message is in."""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from consumer.decode import envelopes
from consumer.decode.change_rules import read_changes
from consumer.decode.columns import Column
from consumer.decode.decoded import Collector
from consumer.decode.dialects import (
    DIALECTS,
    FLATTENED,
    NEO4J,
    NEO4J_STATES,
    OF_DEBEZIUM,
    Dialect,
    dialect_of,
)
from consumer.decode.documents import several
from consumer.decode.envelopes import CLOUD_EVENT, Changes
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
        self._dialects, self._settings = _BY_FORMAT[settings.format], settings
        self._rules = Rules(settings, Fields(label="label"))
        self._neo4j_rules = Rules(settings, _NEO4J_FIELDS)
        self.tombstones_delete, self.reads_keys = settings.tombstones_delete, True
        # Structs are quicker than dicts. One takes no message that an earlier dialect may fit, so
        # its type tells the dialect.
        self._structs = {
            each.marks: self._shape(each, self._dialects[:at], as_struct)
            for at, each in enumerate(self._dialects)
            if not each.word
        }
        rules = self._neo4j_rules if settings.format == "neo4j" else self._rules
        if (rules.u.path or "").endswith(".elementId"):
            log.warning(
                "Vertices are named by elementId, which changes when Neo4j is restored or copied: "
                "later deletions would then miss their edges. Name them by a key instead, as in "
                "--u-field event.start.keys.Person.0.name."
            )

    def shapes(self) -> list[Any]:
        """They all have the same paths, so it does not matter which one a message fits."""
        marked = [each for each in self._dialects if each.marks]
        return [*self._structs.values(), *(self._shape(each, (), as_dict) for each in marked)]

    def _shape(self, dialect: Dialect, excluded: Sequence[Dialect], make: Any) -> Any:
        paths = {path for each in self._dialects for path in each.paths()}
        paths |= {*self._rules.tested_paths}
        if NEO4J in self._dialects:
            own = self._neo4j_rules.paths
            paths |= {*own, *(NEO4J_STATES * any(path.startswith(NEO4J_STATES) for path in own))}
        paths = {path for path in paths if not path.startswith(KAFKA)}
        others = [*excluded, *(each for each in self._dialects if not each.marks)]
        absent = {CLOUD_EVENT, *(sign for each in others for sign in each.signs)} - {"ts_ms"}
        return shape(paths, dialect.marks, absent, make)

    def is_several(self, document: list[Any]) -> bool:
        return not document or bool(several(document))

    def read(self, rows: Rows, out: Collector) -> None:
        for dialect, own in self._by_dialect(_unwrapped(rows), out):
            rules = self._neo4j_rules if dialect is NEO4J else self._rules
            if len((changes := Changes(own, dialect, rules, out)).rows):
                read_changes(changes, rules, out)

    def _by_dialect(self, rows: Rows, out: Collector) -> Iterator[tuple[Dialect, Rows]]:
        names = rows.roots[OWN].names
        for dialect in self._dialects:
            documents = rows.roots[OWN]
            own: Any = self._structs.get(dialect.marks)
            if own not in documents.kinds and names.isdisjoint(dialect.signs):
                continue
            fits, is_dict = documents.is_a(own), documents.is_a(dict)
            fits[is_dict] = np.fromiter(map(dialect.fits, documents.only(is_dict)), bool)
            if fits.any():
                yield dialect, rows.take(fits)
                if fits.all():
                    return
                rows = rows.take(~fits)
        yield from self._unmarked(rows, out)

    def _unmarked(self, rows: Rows, out: Collector) -> Iterator[tuple[Dialect, Rows]]:
        """Tombstones, flattened rows that have nothing but their columns, and anything else."""
        documents = rows.roots[OWN]
        if self.tombstones_delete:
            keys = zip(documents.values, rows.roots[KEY].values, strict=True)
            deleted = [_deletion_of(key) if each is None else each for each, key in keys]
            rows = rows.with_roots({OWN: Column(deleted)})
        rows = rows.take(~rows.roots[OWN].is_null())
        documents = rows.roots[OWN]
        others = tuple(each for each in DIALECTS if not documents.names.isdisjoint(each.signs))
        is_row = documents.is_a(dict) & (self._settings.format == "debezium")
        is_row[is_row] = [
            dialect_of(each, others) in (None, FLATTENED) for each in documents.only(is_row)
        ]
        out.reject(rows.origin, ~is_row, lambda row: _foreign(documents.values[row]))
        if is_row.any():
            yield FLATTENED, rows.take(is_row)


def _unwrapped(rows: Rows) -> Rows:
    documents = rows.roots[OWN]
    if Typed not in documents.kinds and documents.names.isdisjoint(("payload", CLOUD_EVENT)):
        return rows
    typed = documents.changed(documents.kinds - {Typed}, envelopes.unwrapped).values
    payloads = Column(list(map(attrgetter("payload"), typed)), repeats=False)
    types = Column(list(map(attrgetter("columns"), typed)), {dict})
    return rows.with_roots({OWN: payloads} | ({TYPES: types} if any(types.values) else {}))


def _deletion_of(key: Any) -> dict[str, Any]:
    return {**(key if isinstance(key, dict) else {}), "__deleted": True}


def _foreign(document: Any) -> str:
    if isinstance(document, Reject):
        return str(document)
    if other := dialect_of(document):
        return f"the message looks like a change from {other.name}; pass --format cdc"
    return f"the message is no change that triest knows; check --format ({SEE_PREVIEW})"
