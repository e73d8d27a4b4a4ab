"""A file's events, batch by batch, in constant memory."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from consumer.files.end_check import EndsCheck
from consumer.files.layout import find_layout
from consumer.files.parsed import Parsed
from consumer.files.settings import FEW_EVENTS, FileSettings
from consumer.files.source import FileSource, display_name
from consumer.formats.fields import FIRST_LOAD_MS
from consumer.formats.spelling import BLANK, composed, normalized
from consumer.runtime.errors import Reject, Stop
from consumer.runtime.text import printable
from consumer.runtime.warnings import Code, CountWarning, all_skipped
from sketch.compiled.jit import postponed
from sketch.graph.events import INSERT, NO_TIME, Events

Refusal = Callable[[Events], tuple[NDArray[np.bool_], str] | None]
Progress = Callable[[int, int | None], None]

MAX_LISTED_LINES = 10
# A live pipe has no end at which to doubt its columns.
PIPE_DOUBT_SECONDS = 10
_NO_TIME = "it has no time, which --window needs; name its field with --time-field"
_FIRST_LOAD = (
    "It is a row of a table's first load, which may be of any age, and --window needs its time. "
    "Name the column that holds it with --time-field."
)


def print_warning(text: str) -> None:
    print(f"Warning: {printable(text)}", file=sys.stderr)


def read_events(
    path: str | Path,
    settings: FileSettings = FileSettings(),  # noqa: B008
    *,
    warn: Callable[[str], None] = print_warning,
    refusal: Refusal | None = None,
    progress: Progress | None = None,
    on_bad: Callable[[str], None] = lambda _: None,
) -> "FileEvents":
    """The events of a file, or of standard input if `path` is `-`. Iterating raises Stop.

    An event that `refusal` (a sketch's method) picks out makes its line a bad one. `progress` is
    told the bytes read and, if it is known, the size of the file. `on_bad` is told the fault of
    each line that is passed over.
    """
    return FileEvents(path, settings, warn, refusal, progress, on_bad)


class FileEvents(Iterator[Events]):
    """Yields batches that are never empty. `rejected` counts the bad lines passed over so far, and
    `skipped` the rows that --where and the format left out. Under a time window, those with a time
    come as heartbeats.

    `columns` is that of the parser, once the first batch has been read. `warnings` are those
    so far, less those of single lines.
    """

    def __init__(
        self,
        path: str | Path,
        settings: FileSettings,
        warn: Callable[[str], None],
        refusal: Refusal | None,
        progress: Progress | None,
        on_bad: Callable[[str], None],
    ) -> None:
        self._on_bad = on_bad
        self.rejected = self.skipped = 0
        self.warnings: list[CountWarning] = []
        self.columns: dict[str, str] = {}
        self._name = display_name(path)
        self._settings = settings
        self._say = warn
        self._refusal = refusal
        self._batches = self._read(path, progress)

    def __next__(self) -> Events:
        return next(self._batches)

    def _warn(self, text: str, code: Code = Code.FILE_READING) -> None:
        self.warnings.append(CountWarning(code, text))
        self._say(text)

    def _read(self, path: str | Path, progress: Progress | None) -> Iterator[Events]:
        found = False
        with FileSource(path, self._settings) as source:
            try:
                for parsed in self._parse(source):
                    if (events := self._accept(parsed)).size:
                        found = found or events.counted > 0
                        yield events
                    if progress:
                        progress(source.position, source.size)
            except Reject as error:
                raise Stop(f"Cannot read {self._name}: {error}.") from None
        if self.rejected:
            self._warn(f"Skipped {self.rejected:,} bad line(s) of {self._name}.")
        if text := all_skipped(found, self.skipped).text:
            self._warn(text, Code.ALL_SKIPPED)
        elif not (found or self.rejected):
            self._warn(
                f"There are no edges in {self._name}. If its vertices begin with # or %, pass "
                "--no-comments."
            )

    def _accept(self, parsed: Parsed) -> Events:
        events, lines, bad, skipped, misread = parsed
        self.skipped += skipped
        if self._settings.needs_times:
            kept = events.is_counted() | (events.time != NO_TIME)
            events, lines = events.take(kept), lines[kept]
            is_undated = (events.time == FIRST_LOAD_MS) & (events.op == INSERT)
            if not misread and is_undated.any():
                misread = int(lines[is_undated][0]), _FIRST_LOAD
        while refused := self._refused(events):
            mask, reason = refused
            bad += [(line, reason) for line in lines[mask].tolist()]
            events, lines = events.take(~mask), lines[~mask]
        for line, reason in sorted(each for each in bad if not misread or each[0] < misread[0]):
            fault = f"line {line} of {self._name}: {reason.rstrip('.')}."
            if not self._settings.skip_bad_lines:
                raise Stop(f"Cannot read {fault} To skip such lines, pass --skip-bad-lines.")
            self.rejected += 1
            self._on_bad(reason)
            if self.rejected <= MAX_LISTED_LINES:
                self._say(f"Skipped {fault}")
        if misread:
            raise Stop(f"Cannot read line {misread[0]} of {self._name}. {misread[1]}")
        return events

    def _refused(self, events: Events) -> tuple[NDArray[np.bool_], str] | None:
        if self._settings.needs_times and (untimed := events.time == NO_TIME).any():
            return untimed, _NO_TIME
        return self._refusal(events) if self._refusal else None

    def _parse(self, source: FileSource) -> Iterator[Parsed]:
        blocks: Iterator[bytes] = source.blocks()
        blocks = itertools.chain([next(blocks, b"")], blocks)  # The first settles its settings.
        if not (layout := find_layout(blocks, source.is_quiet, source.settings, self._warn)):
            return
        parser, line = layout.parser, layout.first_line
        block: bytes | None = layout.held
        self.columns = parser.columns
        ends, due = parser.ends, time.monotonic() + PIPE_DOUBT_SECONDS
        try:
            while block is not None:
                first, line = line, line + block.count(b"\n")
                with postponed(line <= FEW_EVENTS):
                    parsed = self._respelled(parser.read(block, first))
                with postponed(max(line, parsed.events.size) <= FEW_EVENTS):
                    ends.watch(parsed.events)
                yield parsed
                if source.size is None and time.monotonic() > due:
                    due = time.monotonic() + PIPE_DOUBT_SECONDS
                    self._doubt(ends)
                if (block := next(blocks, None)) is not None:
                    ends.sample.add(block)
        except KeyboardInterrupt:
            self._doubt(ends)
            raise
        with postponed():
            rest = self._respelled(parser.finish())
        yield rest
        self._doubt(ends)

    def _respelled(self, parsed: Parsed) -> Parsed:
        events, is_blank = normalized(parsed.events, self._settings.fields.normalize)
        events, lines = events if self._settings.verbatim else composed(events), parsed.lines
        if is_blank is not None:
            parsed.bad.extend((line, BLANK) for line in np.unique(lines[is_blank]).tolist())
            events, lines = events.take(~is_blank), lines[~is_blank]
        return parsed._replace(events=events, lines=lines)

    def _doubt(self, ends: EndsCheck) -> None:
        if doubt := ends.doubt():
            ends.is_settled = True
            self._warn(doubt)
