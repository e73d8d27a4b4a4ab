"""Turns a batch of messages into events, in order, and gives the reason for each reject."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode import packed
from consumer.decode.changes.reader import ChangeReader
from consumer.decode.columns import Column, lengths
from consumer.decode.decoded import Collector, Decoded
from consumer.decode.documents import MAX_MESSAGE_BYTES, MAX_VALUES, RecordLines, too_many_values
from consumer.decode.native import NativeReader
from consumer.decode.parsing import Packed, Parser
from consumer.decode.reports import Skipped, read_report
from consumer.decode.rows import OWN, Rows
from consumer.decode.rules import as_wanted
from consumer.decode.settings import HEADERS, KEY, UNUSED, FormatSettings
from consumer.decode.spelling import BLANK, normalized
from consumer.runtime.errors import Reject
from consumer.runtime.extras import needs_extra
from consumer.runtime.warnings import Code, CountWarning
from sketch.graph.events import HAS_ID, HEARTBEAT, INSERT, LOG_TIME, Events, Row

KeyOf = Callable[[int], bytes | None]
HeadersOf = Callable[[int], Sequence[tuple[str, bytes | None]]]

_KEYS_CHECKED = 8
_NOT_FILTERED = (
    "Packed messages have no fields, so --where and --delete-vertex-where cannot test them. Give "
    "those options to the relays or to `triest publish`, and leave them out here."
)


class Decoder:
    """Reads packed messages and those of one format. No message's result depends on another."""

    def __init__(self, settings: FormatSettings) -> None:
        self.settings, is_native = settings, settings.format == "auto"
        self._reader = NativeReader(settings) if is_native else ChangeReader(settings)
        self._registry = None if settings.registry is None else _open_registry(settings)
        self.parser = Parser(self._reader.shapes(), self._registry, schemas=not is_native)
        self.tombstones_delete = self._reader.tombstones_delete
        self._skips_tombstones = not (is_native or self.tombstones_delete)
        # Changes are large messages, so their slices need more bytes to be worth the fixed cost.
        self._slice_bytes = MAX_MESSAGE_BYTES * (1 if is_native else 2)
        roots = {path.partition(".")[0] for path in settings.fields.paths()}
        self._reads_keys, self._reads_headers = KEY in roots or not is_native, HEADERS in roots

    def compile(self) -> None:
        """Compile what --normalize needs, or load it from the cache, ahead of the first batch."""
        normalized(Events.from_rows([Row(INSERT, "a", "b")]), self.settings.fields.normalize)

    def decode(
        self,
        values: list[bytes | None],
        key_of: KeyOf = lambda _: None,
        headers_of: HeadersOf = lambda _: (),
    ) -> Decoded:
        """`key_of` and `headers_of` give the key and the headers of the message at an index.

        Raises Retry while the schema registry is unreachable: call again with the same values.
        """
        if self._registry is not None:
            self._registry.new_batch()
        out = Collector()
        for start, stop in _slices(values, self._slice_bytes):
            rows = self._parsed(values, start, stop, out)
            self._read(self._with_kafka(rows, key_of, headers_of), out)
            del rows  # Free this slice before the next one is parsed.
        decoded = out.result()
        if self.settings.window is False and decoded.events.has_any(HEARTBEAT):
            decoded = decoded.keeping(decoded.events.is_counted())
        events = as_wanted(decoded.events, self.settings)
        events, is_blank = normalized(events, self.settings.fields.normalize)
        decoded = decoded._replace(events=events)
        return decoded if is_blank is None else decoded.without(is_blank, BLANK)

    def keys_fit(self, key_of: KeyOf, decoded: Decoded) -> bool:
        """Whether the messages' keys name their records. A few, across the batch, are checked."""
        counted = np.flatnonzero(decoded.events.is_counted())
        which = counted[:: len(counted) // _KEYS_CHECKED + 1]
        rows = decoded.events.take(which).rows()
        keys = [*map(key_of, decoded.origin[which].tolist())]
        if self.settings.format != "auto":  # A change's key is its id, unless --id-field is given.
            return not self.settings.fields.id and all(row.form & HAS_ID for row in rows)
        # A key names its record if a tombstone with that key would delete the record.
        settings = FormatSettings(fields=self.settings.fields, tombstones_delete=True)
        by_key = Decoder(settings)
        by_key.parser = self.parser
        named = by_key.decode([None] * len(keys), keys.__getitem__).events.rows()
        return list(map(_record_of, named)) == list(map(_record_of, rows))

    def _parsed(self, values: list[Any], start: int, stop: int, out: Collector) -> Rows:
        """Parses a slice of the batch. Packed messages and rejects go straight to `out`."""
        part, origin = values[start:stop], np.arange(start, stop, dtype=np.int32)
        if self._skips_tombstones:
            is_given = bytearray([each is not None for each in part])
            part, origin = list(compress(part, is_given)), origin[np.frombuffer(is_given, bool)]
        documents = Column(self.parser.parse(part), repeats=False)
        rows = Rows(origin, {OWN: documents}, values)
        if not documents.kinds & {Packed, Reject}:
            return rows
        is_packed, is_bad = documents.is_a(Packed), documents.is_a(Reject)
        out.reject(rows.origin, is_bad, lambda row: str(documents.values[row]))
        for index in rows.origin[is_packed].tolist():
            self._unpack(rows.messages[index], index, out)
        return rows.take(~(is_packed | is_bad))

    def _unpack(self, message: bytes, index: int, out: Collector) -> None:
        said: list[str] = []
        try:
            events = packed.unpack(message, said.append)
        except Reject as error:
            out.rejects[index] = str(error)
            out.reports.append((index, CountWarning(Code.PACKED_REJECTED, reason=str(error))))
            return
        for report in map(read_report, said):
            if isinstance(report, Skipped):
                out.relay_skipped += report.rows
            else:
                out.reports.append((index, report))
        if self.settings.fields.time == UNUSED:
            events.form[:] |= LOG_TIME
        origin = np.full(events.size, index, np.int32)
        out.parts.append((events, origin))
        out.packed.append(index)
        if self.settings.fields.tests:
            out.misread(origin, np.ones(events.size, bool), _NOT_FILTERED)

    def _with_kafka(self, rows: Rows, key_of: KeyOf, headers_of: HeadersOf) -> Rows:
        """Adds the messages' keys and headers as roots, if anything reads them."""
        has_tombstones = self.tombstones_delete and NoneType in rows.roots[OWN].kinds
        if self._reads_keys or has_tombstones:
            keys = self.parser.keys(list(map(key_of, rows.origin.tolist())))
            rows = rows.with_roots({KEY: keys})
        if self._reads_headers:
            headers = map(header_texts, map(headers_of, rows.origin.tolist()))
            rows = rows.with_roots({HEADERS: Column(list(headers))})
        return rows

    def _read(self, rows: Rows, out: Collector) -> None:
        """Makes a row of each record in a message of several, and reads MAX_VALUES at a time."""
        documents, is_several = rows.roots[OWN], self._reader.is_several
        if not documents.kinds & {list, RecordLines}:
            if len(rows):
                self._reader.read(rows, out)
            return
        items = [
            each
            if type(each) is RecordLines or (type(each) is list and is_several(each))
            else [each]
            for each in documents.values
        ]
        counts = lengths(items)
        out.reject(rows.origin, counts > MAX_VALUES, str(too_many_values()))
        for first, end in _cuts(counts, MAX_VALUES):
            if 0 < counts[first:end].sum() <= MAX_VALUES:
                own = rows.take(np.arange(first, end))
                self._reader.read(own.spread(OWN, Column(items[first:end], repeats=False))[0], out)


def _slices(values: list[bytes | None], max_bytes: int) -> Iterable[tuple[int, int]]:
    """Splits a batch, since parsed messages may take 70 times their size in memory.

    A message that is over the limit of size gets a slice to itself, as `Parser.parse` needs.
    """
    if (sizes := lengths(values)).sum() <= MAX_MESSAGE_BYTES:
        return [(0, len(values))]
    return _cuts(np.where(sizes > MAX_MESSAGE_BYTES, max_bytes + 1, sizes), max_bytes)


def _cuts(sizes: NDArray[np.int64], most: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of sizes that add up to at most `most`, or of one item."""
    ends, start = np.cumsum(sizes), 0
    while start < len(sizes):
        stop = max(int(ends.searchsorted(ends[start] - sizes[start] + most, "right")), start + 1)
        yield start, stop
        start = stop


def _record_of(row: Row) -> object:
    return str(row.label) if row.form & HAS_ID else ({str(row.u), str(row.v)}, row.label)


def header_texts(headers: Sequence[tuple[str, bytes | None]]) -> dict[str, str | None]:
    """The last header of each name. Bad UTF-8 becomes surrogates, which no vertex may hold."""
    return {k: None if v is None else v.decode(errors="surrogateescape") for k, v in headers}


def _open_registry(settings: FormatSettings) -> Any:
    with needs_extra("registry", "--schema-registry-url"):
        from consumer.decode.registry.client import Registry
    return Registry(settings.registry or {}, settings.fields.paths())
