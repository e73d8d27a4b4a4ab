"""The start of a file, which can be read again under other options."""

import contextlib
import dataclasses

from consumer.files.reader import FileEvents, opened, refusing
from consumer.files.settings import FileSettings
from consumer.files.source import display_name
from consumer.preview.excerpts import MAX_EVENTS, MAX_MESSAGES, Document, Options, Outcome
from consumer.runtime.errors import Stop
from sketch.graph.events import Row


class FileExcerpt:
    """Its first lines are kept, since a pipe can be read only once."""

    def __init__(self, path: str, settings: FileSettings) -> None:
        with opened(path, settings) as content:
            self._start = content.start(MAX_MESSAGES)
            self.documents = [Document(each, {}) for each in self._start.documents(settings)]
        self._name, self._settings = display_name(path), settings
        self.summary = {"file": self._name, "lines": self._start.size}

    def read(self, options: Options) -> Outcome:
        settings = dataclasses.replace(
            self._settings, fields=options.fields, format=options.format, skip_bad_lines=True
        )
        events: list[Row] = []
        rejects: list[tuple[int, str]] = []
        batches = FileEvents(
            self._name, contextlib.nullcontext(self._start), settings, lambda _: None
        )
        batches.on_bad = lambda line, reason: rejects.append((line, reason))
        try:
            with refusing(self._name):
                for each in batches:
                    events += each.take(slice(max(MAX_EVENTS - len(events), 0))).rows()
            # The rejects speak for themselves.
            warnings = [] if rejects else [each.text for each in batches.warnings]
        except Stop as error:
            warnings = [str(error)]
        return Outcome(events, batches.skipped, rejects, warnings, batches.columns)

    def text_at(self, place: int) -> str:
        return self._start.text_at(place)
