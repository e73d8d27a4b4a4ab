"""A bounded part of a topic or a file, which can be read again under other options."""

import contextlib
import dataclasses
from typing import Any, NamedTuple, Protocol

import msgspec

from consumer.decode import packed
from consumer.decode.decoder import Decoder, header_texts
from consumer.decode.documents import DAMAGE, TextLine, without_schema
from consumer.decode.settings import HEADERS, KEY, Fields, FormatSettings
from consumer.decode.tables import NO_TABLE
from consumer.kafka.batch import Batch
from consumer.runtime.errors import Reject
from consumer.runtime.warnings import Code
from sketch.graph.events import Row

MAX_MESSAGES = 10_000
MAX_BYTES = 16 << 20
MAX_EVENTS = 100_000
_SLICE = 50  # Only this many messages are decoded at a time, since one may hold many events.


class Options(NamedTuple):
    """The options that a preview may suggest."""

    format: str
    fields: Fields
    tombstones_delete: bool = False

    def as_words(self) -> list[str]:
        options = self.fields.as_options()
        if self.format != "auto":
            options.insert(0, ("--format", self.format))
        if self.tombstones_delete:
            options.append(("--tombstones", "delete"))
        return [word for each in options for word in each if word]


class Outcome(NamedTuple):
    """What some options make of an excerpt."""

    events: list[Row]
    skipped: int
    rejects: list[tuple[int, str]]  # Each has a message's index or a line's number, and a reason.
    warnings: list[str]
    columns: dict[str, str]  # The column of a file that was chosen for each part of an event.
    gap: int = 0  # The index of the first event after the part of the topic that was left out.


class Document(NamedTuple):
    value: Any
    kafka: dict[str, Any]  # The message's key and headers, under their paths.
    is_tombstone: bool = False


class Excerpt(Protocol):
    summary: dict[str, Any]
    documents: list[Document]

    def read(self, options: Options) -> Outcome: ...

    def text_at(self, place: int) -> str:
        """The text of the message or line at a place in `Outcome.rejects`."""


class TopicExcerpt:
    """`stretches` has the topic's oldest messages and its newest, or all of them in one list."""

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
        """A message that can be parsed is shown as JSON, whatever its encoding."""
        document, value = self.documents[place], self._batch.values[place]
        if document.is_tombstone:
            return f"a tombstone with the key {document.kafka.get(KEY, 'null')}"
        if document.value is not None and not isinstance(document.value, TextLine):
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
