"""Reads a file's events batch by batch, in constant memory, and deals with its bad lines."""

import contextlib
import itertools
import math
import re
import sys
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode.fields import INITIAL_LOAD_MS
from consumer.decode.spelling import BLANK, compose, composed, normalized
from consumer.files import unsupported
from consumer.files.arrow_table import graph_table, parquet_table
from consumer.files.graphs import GraphFile, graph_kind
from consumer.files.interfaces import Content, Parsed, Parser
from consumer.files.settings import FEW_EVENTS, FileSettings
from consumer.files.source import UNDECODED, FileSource, Progress, blocks_of, display_name
from consumer.files.text import Text
from consumer.runtime.errors import Misread, Reject, Stop
from consumer.runtime.text import normalize, printable
from consumer.runtime.warnings import Code, CountWarning
from sketch.compiled.jit import interpreting
from sketch.graph.events import INSERT, NO_TIME, Events

Refusal = Callable[[Events], tuple[NDArray[np.bool_], str] | None]

MAX_LISTED_LINES = 10
# `unambiguous` holds back at most this many events, for at most this long.
HOLD_EVENTS, HOLD_SECONDS = 1_000_000, 10
_PARQUET = re.compile(rb"PAR1[\x00-\x1f]")
_NO_TIME = "it has no time, which --window needs; name its field with --time-field"
_GARBLED = "a name has bytes that could not be decoded; give the file's encoding with --encoding"
_INITIAL_LOAD = (
    "It is a row of a table's initial load, which may be of any age, and --window needs its time. "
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
    """The events of a file, or of standard input if `path` is `-`. Iterating may raise Stop.

    `refusal` is a sketch's method that finds the events which the sketch cannot take. Their lines
    count as bad lines.
    """
    return FileEvents(display_name(path), opened(path, settings, progress), settings, warn, refusal)


@contextlib.contextmanager
def opened(
    path: str | Path, settings: FileSettings, progress: Progress | None = None
) -> Iterator[Content]:
    """Open a file. An error about the whole file becomes a Stop, even if the block raises it."""
    with refusing(display_name(path)), FileSource(path, settings.encoding, progress) as source:
        yield _content_of(source, settings)


def _content_of(source: FileSource, settings: FileSettings) -> Content:
    """Tell the kind of a file from its first bytes. Raises Reject."""
    if _PARQUET.match(source.head):
        return parquet_table(source.seekable(), source.progress)
    unsupported.refuse_container(source.head)
    rest = source.text()
    head = next(rest, b"")
    unsupported.refuse_binary(head)
    text, paths = itertools.chain([head], rest), settings.fields.paths()
    # A path such as `links.*.source` shows that the user reads a JSON graph as one message.
    may_be_graph = not settings.delimiter and not any("*" in path for path in paths)
    if may_be_graph and (kind := graph_kind(head)):
        return graph_table(GraphFile(kind, text), paths)
    return Text(blocks_of(text), source.is_live)


@contextlib.contextmanager
def refusing(name: str) -> Iterator[None]:
    """Turn an error about the whole file into a Stop that names the file."""
    try:
        yield
    except Reject as error:
        raise Stop(f"Cannot read {name}: {error}.") from None
    except Misread as error:
        raise Stop(f"Cannot read {name}. {error}") from None
    except MemoryError:
        raise Stop(
            f"Memory ran out while {name} was read. Allow more, or save its edges as CSV, which "
            "needs little."
        ) from None


class FileEvents(Iterator[Events]):
    """Yields a file's events, in batches that are never empty.

    Under a time window, a skipped row that has a time becomes a heartbeat, which moves the window.
    """

    def __init__(
        self,
        name: str,
        content: contextlib.AbstractContextManager[Content],
        settings: FileSettings,
        warn: Callable[[str], None],
        refusal: Refusal | None = None,
    ) -> None:
        self.rejected = 0  # Bad lines that --skip-bad-lines has passed over.
        self.skipped = 0  # Rows that --where or the format has left out.
        self.warnings: list[CountWarning] = []
        self.columns: dict[str, str] = {}  # Set by the first batch: see `Parser.columns`.
        self.listed_vertices = 0  # Set at the end, if the file lists its vertices.
        # Called with the number of each bad line that is passed over, and the reason.
        self.on_bad: Callable[[int, str], None] = lambda _line, _fault: None
        self._name, self._settings, self._print, self._refusal = name, settings, warn, refusal
        self._unit = "line"
        self._parser: Parser | None = None
        self._batches = self._read(content)

    def __next__(self) -> Events:
        return next(self._batches)

    def unambiguous(self) -> Iterator[Events]:
        """The same batches, held back while the choice of columns is ambiguous.

        This is for callers that cannot take an event back, such as `publish`.
        """
        held: list[Events] = []
        due = math.inf
        for events in self:
            held.append(events)
            if self._parser and self._parser.ambiguity():
                due = min(due, time.monotonic() + HOLD_SECONDS)
                if time.monotonic() >= due or sum(each.size for each in held) > HOLD_EVENTS:
                    self.refuse_if_ambiguous()
            else:
                yield from held
                held, due = [], math.inf
        yield from held

    def refuse_if_ambiguous(self) -> None:
        if self._parser and (ambiguity := self._parser.ambiguity()):
            raise Stop(f"Cannot read {self._name}. {ambiguity}")

    def _warn(self, warning: CountWarning) -> None:
        self.warnings.append(warning)
        self._print(warning.text)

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
            self.listed_vertices = self._count_distinct(content.vertices())
        self.refuse_if_ambiguous()
        if self.rejected:
            bad = {"skipped": self.rejected, "unit": self._unit}
            self._warn(CountWarning(Code.FILE_READING, file=self._name, **bad))
        if self.skipped and not found:
            self._warn(CountWarning(Code.ALL_SKIPPED, rows=self.skipped))
        elif not (found or self.rejected):
            self._warn(CountWarning(Code.FILE_READING, file=self._name))

    def _accept(self, parsed: Parsed) -> Events:
        """Return the events of the good lines. Stop at a bad line, or count it if it is skipped."""
        events, lines, bad, skipped, misread = parsed
        self.skipped += skipped
        if self._settings.needs_times:
            kept = events.is_counted() | (events.time != NO_TIME)
            events, lines = events.take(kept), lines[kept]
            is_undated = (events.time == INITIAL_LOAD_MS) & (events.op == INSERT)
            if not misread and is_undated.any():
                misread = int(lines[is_undated][0]), _INITIAL_LOAD
        while refused := self._refused(events):
            mask, reason = refused
            bad += [(line, reason) for line in lines[mask].tolist()]
            events, lines = events.take(~mask), lines[~mask]
        assert self._parser
        self._parser.ends_check.add_events(events)
        for line, reason in sorted(each for each in bad if not misread or each[0] < misread[0]):
            fault = f"{self._unit} {line} of {self._name}: {reason.rstrip('.')}."
            if not self._settings.skip_bad_lines:
                # The line may be bad only because the wrong columns were chosen.
                remedy = f"To skip such lines, pass --skip-bad-lines. {self._parser.ambiguity()}"
                raise Stop(f"Cannot read {fault} {remedy.rstrip()}")
            self.rejected += 1
            self.on_bad(line, reason)
            if self.rejected <= MAX_LISTED_LINES:
                self._print(f"Skipped {fault}")
        if misread:
            raise Stop(f"Cannot read {self._unit} {misread[0]} of {self._name}. {misread[1]}")
        return events

    def _refused(self, events: Events) -> tuple[NDArray[np.bool_], str] | None:
        """A mask of events that cannot be counted, and the reason. Each call gives one reason."""
        if self._settings.needs_times and (untimed := events.time == NO_TIME).any():
            return untimed, _NO_TIME
        if (garbled := _garbled(events)).any():
            return garbled, _GARBLED
        return self._refusal(events) if self._refusal else None

    def _count_distinct(self, vertices: Collection[Any]) -> int:
        if isinstance(vertices, range):
            return len(vertices)
        names = (normalize(str(name), self._settings.fields.normalize) for name in vertices)
        return len({*names} if self._settings.verbatim else {*map(compose, names)})

    def _respelled(self, parsed: Parsed) -> Parsed:
        """Apply --normalize and compose accents. A name that becomes empty makes a bad line."""
        events, is_blank = normalized(parsed.events, self._settings.fields.normalize)
        events, lines = events if self._settings.verbatim else composed(events), parsed.lines
        if is_blank is not None:
            parsed.bad.extend((line, BLANK) for line in np.unique(lines[is_blank]).tolist())
            events, lines = events.take(~is_blank), lines[~is_blank]
        return parsed._replace(events=events, lines=lines)


def _garbled(events: Events) -> NDArray[np.bool_]:
    """Which events have a name with bytes that could not be decoded."""
    mark = UNDECODED.encode()
    if events.text.max(initial=0) < mark[0] or mark not in events.text.tobytes():
        return np.zeros(events.size, bool)
    return np.array([UNDECODED in f"{row.u}{row.v}{row.label}" for row in events.rows()], bool)
