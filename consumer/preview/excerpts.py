"""A bounded part of a topic or a file, which can be read again under other options."""

import contextlib
import dataclasses
from typing import Any, NamedTuple, Protocol

import msgspec

from consumer.decode import packed
from consumer.decode.decoder import Decoder, header_texts
from consumer.decode.documents import DAMAGE, Cells, without_schema
from consumer.decode.settings import HEADERS, KEY, Fields, FormatSettings
from consumer.decode.tables import NO_TABLE
from consumer.kafka.batch import Batch
from consumer.runtime.errors import Reject
from consumer.runtime.warnings import Code
from sketch.graph.events import Row

MAX_MESSAGES = 10_000
MAX_BYTES = 16 << 20
MAX_EVENTS = 100_000
_SLICE = 50  # Messages are decoded so many at a time, since one may hold many events.


class Options(NamedTuple):
    format: str
    fields: Fields
    tombstones_delete: bool = False

    def as_words(self) -> list[str]:
        options = [("--format", self.format)] * (self.format != "auto") + self.fields.as_options()
        options += [("--tombstones", "delete")] * self.tombstones_delete
        return [word for each in options for word in each if word]


class Outcome(NamedTuple):
    """`rejects` has the place and the reason of each. `columns` is as `count` reports them.

    Some of the topic was not sampled before the event at `gap`.
    """

    events: list[Row]
    skipped: int
    rejects: list[tuple[int, str]]
    warnings: list[str]
    columns: dict[str, str]
    gap: int = 0


class Document(NamedTuple):
    value: Any
    kafka: dict[str, Any]  # Its key and headers, by their paths.
    is_tombstone: bool = False


class Excerpt(Protocol):
    summary: dict[str, Any]
    documents: list[Document]

    def read(self, options: Options) -> Outcome: ...

    def text_at(self, place: int) -> str:
        """The message or line of a reject."""


class TopicExcerpt:
    def __init__(self, topic: str, stretches: list[list[Any]], settings: FormatSettings) -> None:
        self._stretches = stretches
        self._settings = dataclasses.replace(settings, window=False)
        self._batch = batch = Batch([message for each in stretches for message in each])
        partitions = len({*batch.partitions.tolist()})
        self.summary = {"topic": topic, "partitions": partitions, "messages": len(batch.values)}
        self._parser = Decoder(self._settings).parser
        self.documents = list(map(self._document, range(len(batch.values))))

    def read(self, options: Options) -> Outcome:
        decoder = Decoder(dataclasses.replace(self._settings, **options._asdict()))
        skipped = gap = first = 0
        events: list[Row] = []
        rejects: list[tuple[int, str]] = []
        warnings: dict[Code, str] = {}
        misread: list[str] = []
        table = NO_TABLE
        for messages in self._stretches:
            gap = len(events)
            for start in range(0, len(messages), _SLICE):
                if len(events) - gap >= MAX_EVENTS:
                    break
                batch = Batch(messages[start : start + _SLICE])
                decoded = decoder.decode(batch.values, batch.key, batch.headers)
                decoded, table = decoded.after(table)
                events += decoded.events.take(slice(MAX_EVENTS)).rows()
                rejects += ((first + start + at, reason) for at, reason in decoded.rejects)
                skipped += decoded.skipped
                reports = (each for _, each in decoded.reports if not isinstance(each, int))
                warnings.update({each.code: each.text for each in reports})
                if decoded.misread:
                    misread.append(f"A worker would stop. {decoded.misread[1]}")
            first += len(messages)
        warnings.pop(Code.DELETION_REJECTED, None)  # The rejects say the same.
        texts = [*dict.fromkeys(misread), *warnings.values()]
        return Outcome(events, skipped, rejects, texts, {}, gap)

    def text_at(self, place: int) -> str:
        """As JSON, if it is in an encoding that can be parsed."""
        document, value = self.documents[place], self._batch.values[place]
        if document.is_tombstone:
            return f"a tombstone with the key {document.kafka.get(KEY, 'null')}"
        if document.value is not None and not isinstance(document.value, Cells):
            with contextlib.suppress(*DAMAGE, OverflowError):
                value = msgspec.json.encode(without_schema(document.value), enc_hook=str)
        return value.decode(errors="backslashreplace")

    def _document(self, index: int) -> Document:
        value, key, document = self._batch.values[index], self._batch.key(index), None
        with contextlib.suppress(Reject):
            if value and not value.startswith(packed.PREFIX):
                document = self._parser.whole(value)
        kafka = {
            KEY: key if isinstance(parsed := self._parser.key(key), Reject) else parsed,
            HEADERS: header_texts(self._batch.headers(index)) or None,
        }
        given = {path: each for path, each in kafka.items() if each is not None}
        return Document(document, given, value in (None, b"null"))
