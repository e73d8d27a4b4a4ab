"""A file's events, batch by batch, in constant memory."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode.fields import FIRST_LOAD_MS
from consumer.decode.spelling import BLANK, compose, composed, normalized
from consumer.files.content import content_of
from consumer.files.parsed import Content, Parsed, Parser
from consumer.files.settings import FEW_EVENTS, FileSettings
from consumer.files.source import UNDECODED, FileSource, Progress, display_name
from consumer.runtime.errors import Reject, Stop
from consumer.runtime.text import normalize, printable
from consumer.runtime.warnings import Code, CountWarning, all_skipped
from sketch.compiled.jit import interpreting
from sketch.graph.events import INSERT, NO_TIME, Events

Refusal = Callable[[Events], tuple[NDArray[np.bool_], str] | None]

MAX_LISTED_LINES = 10
# How long `undoubted` waits for a doubt to end.
HOLD_EVENTS, HOLD_SECONDS = 1_000_000, 10
_NO_TIME = "it has no time, which --window needs; name its field with --time-field"
_GARBLED = "a name has bytes that could not be decoded; give the file's encoding with --encoding"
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
) -> "FileEvents":
    """The events of a file, or of standard input if `path` is `-`. Iterating raises Stop.

    An event that `refusal` (a sketch's method) picks out makes its line a bad one. `progress` is
    told how much has been read and, if it is known, how much there is.
    """
    return FileEvents(display_name(path), opened(path, settings, progress), settings, warn, refusal)


@contextlib.contextmanager
def opened(
    path: str | Path, settings: FileSettings, progress: Progress | None = None
) -> Iterator[Content]:
    """A fault of the whole file becomes a Stop, also inside the block."""
    with refusing(display_name(path)), FileSource(path, settings.encoding, progress) as source:
        yield content_of(source, settings)


@contextlib.contextmanager
def refusing(name: str) -> Iterator[None]:
    try:
        yield
    except Reject as error:
        raise Stop(f"Cannot read {name}: {error}.") from None
    except MemoryError:
        raise Stop(
            f"Memory ran out while {name} was read. Allow more, or save its edges as CSV, which "
            "needs little."
        ) from None


class FileEvents(Iterator[Events]):
    """Yields batches that are never empty. `rejected` counts the bad lines passed over so far, and
    `skipped` the rows that --where and the format left out. Under a time window, those with a time
    come as heartbeats.

    `columns` is that of the parser, once the first batch has been read. After the last,
    `listed_vertices` counts those of a graph file. `warnings` are those so far, less those of
    single lines. `on_bad` is told the number and the fault of each line that is passed over.
    """

    def __init__(
        self,
        name: str,
        content: contextlib.AbstractContextManager[Content],
        settings: FileSettings,
        warn: Callable[[str], None],
        refusal: Refusal | None = None,
    ) -> None:
        self.rejected = self.skipped = 0
        self.warnings: list[CountWarning] = []
        self.columns: dict[str, str] = {}
        self.listed_vertices = 0
        self.on_bad: Callable[[int, str], None] = lambda _line, _fault: None
        self._name, self._settings, self._say, self._refusal = name, settings, warn, refusal
        self._unit = "line"
        self._parser: Parser | None = None
        self._batches = self._read(content)

    def __next__(self) -> Events:
        return next(self._batches)

    def undoubted(self) -> Iterator[Events]:
        """For those who cannot take an event back: batches wait while the columns are in doubt."""
        held: list[Events] = []
        due = math.inf
        for events in self:
            held.append(events)
            if self._parser and self._parser.doubt():
                due = min(due, time.monotonic() + HOLD_SECONDS)
                if time.monotonic() >= due or sum(each.size for each in held) > HOLD_EVENTS:
                    self.refuse_if_in_doubt()
            else:
                yield from held
                held, due = [], math.inf
        yield from held

    def refuse_if_in_doubt(self) -> None:
        if self._parser and (doubt := self._parser.doubt()):
            raise Stop(f"Cannot read {self._name}. {doubt}")

    def _warn(self, text: str, code: Code = Code.FILE_READING) -> None:
        self.warnings.append(CountWarning(code, text))
        self._say(text)

    def _read(self, opening: contextlib.AbstractContextManager[Content]) -> Iterator[Events]:
        found, size = False, 0
        with opening as content:
            self._parser, self._unit = content.parser(self._settings), content.unit
            self.columns = self._parser.columns if self._parser else {}
            for parsed in self._parser or ():
                with interpreting((size := size + parsed.events.size) <= FEW_EVENTS):
                    events = self._accept(self._respelled(parsed))
                if events.size:
                    found = found or events.counted > 0
                    yield events
            self.listed_vertices = self._distinct(content.vertices())
        self.refuse_if_in_doubt()
        if self.rejected:
            self._warn(f"Skipped {self.rejected:,} bad {self._unit}(s) of {self._name}.")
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
        assert self._parser
        self._parser.watch(events)
        for line, reason in sorted(each for each in bad if not misread or each[0] < misread[0]):
            fault = f"{self._unit} {line} of {self._name}: {reason.rstrip('.')}."
            if not self._settings.skip_bad_lines:
                # The wrong columns may be the cause.
                remedy = f"To skip such lines, pass --skip-bad-lines. {self._parser.doubt()}"
                raise Stop(f"Cannot read {fault} {remedy.rstrip()}")
            self.rejected += 1
            self.on_bad(line, reason)
            if self.rejected <= MAX_LISTED_LINES:
                self._say(f"Skipped {fault}")
        if misread:
            raise Stop(f"Cannot read {self._unit} {misread[0]} of {self._name}. {misread[1]}")
        return events

    def _refused(self, events: Events) -> tuple[NDArray[np.bool_], str] | None:
        if self._settings.needs_times and (untimed := events.time == NO_TIME).any():
            return untimed, _NO_TIME
        if (garbled := _garbled(events)).any():
            return garbled, _GARBLED
        return self._refusal(events) if self._refusal else None

    def _distinct(self, vertices: Collection[Any]) -> int:
        if isinstance(vertices, range):
            return len(vertices)
        names = (normalize(str(name), self._settings.fields.normalize) for name in vertices)
        return len({*names} if self._settings.verbatim else {*map(compose, names)})

    def _respelled(self, parsed: Parsed) -> Parsed:
        events, is_blank = normalized(parsed.events, self._settings.fields.normalize)
        events, lines = events if self._settings.verbatim else composed(events), parsed.lines
        if is_blank is not None:
            parsed.bad.extend((line, BLANK) for line in np.unique(lines[is_blank]).tolist())
            events, lines = events.take(~is_blank), lines[~is_blank]
        return parsed._replace(events=events, lines=lines)


def _garbled(events: Events) -> NDArray[np.bool_]:
    mark = UNDECODED.encode()
    if events.text.max(initial=0) < mark[0] or mark not in events.text.tobytes():
        return np.zeros(events.size, bool)
    return np.array([UNDECODED in f"{row.u}{row.v}{row.label}" for row in events.rows()], bool)
