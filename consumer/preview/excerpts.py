"""A bounded part of a topic or a file, which can be read again under other options."""

import contextlib
import dataclasses
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from consumer.files.layout import documents_in
from consumer.files.reader import read_events
from consumer.files.settings import FileSettings
from consumer.files.source import FileSource
from consumer.formats import packed
from consumer.formats.decoder import Decoder, header_texts
from consumer.formats.settings import KAFKA, Fields, FormatSettings
from consumer.kafka.batch import Batch
from consumer.runtime.errors import Reject, Stop
from consumer.runtime.warnings import Code, CountWarning
from sketch.graph.events import Row

MAX_MESSAGES = 10_000
MAX_BYTES = 16 << 20
_MAX_EVENTS = 100_000
_SLICE = 50  # Messages are decoded so many at a time, since one may hold many events.


class Outcome(NamedTuple):
    """`rejects` has a reason for each. `columns` is as `count` reports them.

    Some of the topic was not sampled before the event at `gap`.
    """

    events: list[Row]
    skipped: int
    rejects: list[str]
    warnings: list[str]
    columns: dict[str, str]
    gap: int = 0


class Document(NamedTuple):
    value: Any
    kafka: dict[str, Any]  # Its key and headers, by their paths.


class Excerpt(Protocol):
    summary: dict[str, Any]
    documents: list[Document]

    def read(self, form: str, fields: Fields) -> Outcome: ...


class TopicExcerpt:
    def __init__(self, topic: str, stretches: list[list[Any]], settings: FormatSettings) -> None:
        self._stretches, self._settings = stretches, settings
        self._batch = batch = Batch.of([message for each in stretches for message in each])
        partitions = len({*batch.partitions.tolist()})
        self.summary = {"topic": topic, "partitions": partitions, "messages": len(batch.values)}
        self.documents = list(self._documents(Decoder(settings, compiled=False)))

    def read(self, form: str, fields: Fields) -> Outcome:
        settings = dataclasses.replace(self._settings, format=form, fields=fields)
        decoder, skipped, gap = Decoder(settings, compiled=False), 0, 0
        events: list[Row] = []
        rejects: list[str] = []
        warnings: dict[Code, str] = {}
        for messages in self._stretches:
            gap = len(events)
            for start in range(0, len(messages), _SLICE):
                if len(events) - gap >= _MAX_EVENTS:
                    break
                batch = Batch.of(messages[start : start + _SLICE])
                decoded = decoder.decode(batch.values, batch.key, batch.headers)
                events += decoded.events.take(slice(_MAX_EVENTS)).rows()
                rejects += (reason for _, reason in decoded.rejects)
                skipped += decoded.skipped
                warnings.update(each for _, each in decoded.reports if not isinstance(each, int))
        warnings.pop(Code.DELETION_REJECTED, None)  # The rejects say the same.
        warnings.update(decoder.warnings())
        texts = [CountWarning(*each).without_reset().text for each in warnings.items()]
        return Outcome(events, skipped, rejects, texts, {}, gap)

    def _documents(self, decoder: Decoder) -> Iterator[Document]:
        for index, value in enumerate(self._batch.values):
            document = key = None
            with contextlib.suppress(Reject):
                key = self._batch.key(index)
                key = decoder.parse_key(key)
            with contextlib.suppress(Reject):
                if value and not value.startswith(packed.PREFIX):
                    document = decoder.parse(value)
            headers = header_texts(self._batch.headers(index))
            kafka = {f"{KAFKA}key": key, f"{KAFKA}headers": headers or None}
            yield Document(document, {path: v for path, v in kafka.items() if v is not None})


class FileExcerpt:
    """Its first lines are kept, since a pipe can be read only once."""

    def __init__(self, path: str, settings: FileSettings) -> None:
        text, self._is_cut = bytearray(), False
        with FileSource(path, settings) as source:
            try:
                for block in source.blocks():
                    text += block
                    self._is_cut = len(text) > MAX_BYTES or text.count(b"\n") > MAX_MESSAGES
                    if self._is_cut:
                        break
                self._text, self._name, self._settings = bytes(text), source.name, source.settings
                self.documents = [Document(d, {}) for d in documents_in(self._text, self._settings)]
            except Reject as error:
                raise Stop(f"Cannot read {source.name}: {error}.") from None
        self.summary = {"file": source.name, "lines": text.count(b"\n")}

    def read(self, form: str, fields: Fields) -> Outcome:
        own = self._settings.fields  # A graph's file has named its ends.
        ends = {part: getattr(fields, part) or getattr(own, part) for part in ("u", "v", "op")}
        settings = dataclasses.replace(
            self._settings,
            fields=dataclasses.replace(fields, **ends),
            format=form,
            encoding=self._settings.encoding and "utf-8",
            skip_bad_lines=True,
        )
        events: list[Row] = []
        rejects: list[str] = []
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "sample")).write_bytes(self._text)
            batches = read_events(copy, settings, warn=lambda _: None, on_bad=rejects.append)
            try:
                for each in batches:
                    events += each.take(slice(max(_MAX_EVENTS - len(events), 0))).rows()
                refusal = []
            except Stop as error:
                refusal = [str(error)]
        texts = [each.text for each in batches.warnings if not each.text.startswith("Skipped ")]
        warnings = [text.replace(str(copy), self._name) for text in (*texts, *refusal)]
        rejects = [each for each in rejects if not (self._is_cut and "it announces" in each)]
        return Outcome(events, batches.skipped, rejects, warnings, batches.columns)
