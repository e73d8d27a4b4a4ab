"""What every sketch does: check events, give estimates, and turn into bytes."""

import dataclasses
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketch import codec
from sketch.algorithms import those_that
from sketch.analysis.estimate import Estimate, VertexEstimate, VertexReader, estimate_graph
from sketch.analysis.gains import LocalCounts
from sketch.analysis.groups import Group, GroupSearch
from sketch.analysis.ranking import RankedVertex, Ranking
from sketch.analysis.scout import GroupScout
from sketch.columns.arguments import to_events, to_row
from sketch.columns.times import Time, TimeReader
from sketch.compiled.arrays import Scratch
from sketch.graph import vertices
from sketch.graph.events import (
    DELETE,
    DIRECTED,
    EITHER_WAY,
    HEARTBEAT,
    INSERT,
    LABELLED,
    NO_TIME,
    RECORD_BITS,
    Events,
    Row,
    Vertex,
)
from sketch.graph.exported import export
from sketch.graph.room import NameUse, name_use
from sketch.graph.sampler import Sampler, WindowEnds
from sketch.graph.saved import Saved
from sketch.samplers import first_kind, resume
from sketch.settings import Settings

_MAX_PENDING = 4096

Split = Callable[[Events], Iterable[Events]]


class Reading(NamedTuple):
    """The part of an `Estimate` that is quick to work out, and the number of events so far."""

    triangles: float
    low: float
    high: float
    carry: float
    edges: int
    whole: bool
    time: int | None  # Its `window_end`.
    events: int


def _unsplit(events: Events) -> Iterable[Events]:
    return [events]


class Sketch:
    """A sample of a stream of edges, in fixed memory, and the triangle counts that it estimates.

    The result depends on the seed and the order of events alone: not on batch sizes, nor on
    restores. A call that raises ValueError applies no event. Not safe to share between threads.
    """

    classes: ClassVar[dict[str, type["Sketch"]]] = {}  # By the name of their algorithm.
    name: ClassVar[str]

    def __init_subclass__(cls, algorithm: str = "") -> None:
        if algorithm:
            cls.name = algorithm
            cls.classes[algorithm] = cls

    def __init__(self, settings: Settings, saved: Saved | None = None) -> None:
        if settings.seed is None:
            settings = dataclasses.replace(settings, seed=secrets.randbits(53))
        self.settings = settings
        self._sampler = resume(settings, saved) if saved else first_kind(settings)(settings)
        # Single events wait here, since a call into compiled code costs as much as hundreds.
        self._pending: list[Row] = []
        # What was worked out since the last event. The last two keep the graph's arrays alive.
        self._estimate: Estimate | None = None
        self._reader: VertexReader | None = None
        self._rankers: dict[bool, Ranking] = {}

    @property
    def algorithm(self) -> str:
        """The one in force. Only that of a `TriangleCounter` changes, from fd to witness."""
        return self._flushed().algorithm

    def insert(
        self, u: Vertex, v: Vertex, label: Vertex | None = None, *, ts: Time | None = None
    ) -> None:
        """Add the undirected edge between `u` and `v`. A self-loop is ignored.

        A vertex is a 64-bit integer or a string of 1 to 256 bytes; 42 and "42" are one vertex. Only
        a multigraph reads `label`, and only a time window reads `ts`: a datetime, or ms since 1970.
        """
        self._add(to_row(INSERT, u, v, label, self._ms(ts)))

    def delete(
        self, u: Vertex, v: Vertex, label: Vertex | None = None, *, ts: Time | None = None
    ) -> None:
        """Remove an edge, given as to `insert`. Raises ValueError if the algorithm cannot."""
        self._add(to_row(DELETE, u, v, label, self._ms(ts)))

    def update(self, u: Any, v: Any, op: Any = None, label: Any = None, *, ts: Any = None) -> None:
        """Take many events, as columns of equal length. `op` is +1 or -1; +1 if left out.

        A column is a list, an array, or one of pandas, polars or Arrow. If any event is refused,
        ValueError is raised and none is applied.
        """
        self.apply(to_events(u, v, op, label, ts, None, self._times()))

    def apply(self, events: Events, split: Split = _unsplit) -> None:
        """`update`, for a batch that a parser has already checked.

        `split` cuts events into pieces, and may read the sketch between two that it yields.
        That costs far less than a call for each piece. It must not save or change the sketch.
        """
        if refusal := self.refusal(events):
            raise ValueError(refusal[1])
        self._flushed()
        self._feed(events, split)

    def refusal(self, events: Events) -> tuple[NDArray[np.bool_], str] | None:
        """Which of the events this sketch cannot take, and why; None if it takes them all."""
        if not self.settings.abilities.records and events.has_any(RECORD_BITS):
            return events.form & RECORD_BITS != 0, (
                f"{self.algorithm} knows no directions, ids, truncates or deletions of vertices; "
                f"use {those_that(lambda each: each.records)}"
            )
        unlabelled = self.settings.multigraph and events.form & LABELLED == 0
        untimed = bool(self.settings.window_ms) and events.time == NO_TIME
        may_refuse = self.settings.multigraph or not self.settings.abilities.deletions
        return self._refusal(may_refuse and events.op == DELETE, unlabelled, untimed)

    def estimate(self) -> Estimate:
        """The triangles, with a 95% interval: exact while the graph fits, and unbiased beyond."""
        sampler = self._flushed()
        self._estimate = self._estimate or estimate_graph(sampler)
        return self._estimate

    @property
    def events(self) -> int:
        """How many it has taken."""
        return self._flushed().events

    def reading(self) -> Reading:
        """For a caller that looks after every few events."""
        sampler = self._flushed()
        whole = sampler.is_exact()
        rest = sampler.edges(), whole, sampler.window_end(), sampler.events
        if whole:
            triangles = float(sampler.counted())
            return Reading(triangles, triangles, triangles, 0.0, *rest)
        estimate = self.estimate()
        return Reading(estimate.triangles, estimate.low, estimate.high, estimate.carry, *rest)

    def local(self, vertex: Vertex) -> float:
        """The unbiased estimate of a vertex's triangles; 0.0 for one that is not in the sample."""
        return self._vertex_reader().triangles(vertex)

    def vertex(self, vertex: Vertex) -> VertexEstimate:
        """`local`, with the degree and the clustering coefficient that the sample implies."""
        return self._vertex_reader().estimate(vertex)

    def neighbours(self, v: Vertex, k: int = 20) -> list[tuple[Vertex, float]]:
        """The other ends of `v`'s sampled edges, with the triangles that both are in, most first.

        Exact while the sketch is. Beyond, each is unbiased, but the largest were also the luckiest.
        """
        _check_count("neighbours", k)
        return self._vertex_reader().neighbours(v, k)

    def top(self, count: int) -> list[tuple[Vertex, float]]:
        """The vertices with the largest `local`, largest first. None has an estimate of zero."""
        _check_count("top", count)
        sampler = self._flushed()
        scores, weight = sampler.local_scores(sampler.scale())
        numbers = vertices.largest(sampler.graph, scores, count)
        names = export(sampler.graph, numbers).values()
        return list(zip(names, (scores[numbers] * weight).tolist(), strict=True))

    def ranking(self, count: int, *, raw: bool = False) -> list[RankedVertex]:
        """The vertices most likely to be in the most triangles, largest first, with 95% intervals.

        Exact while the sketch is. Beyond, each estimate is calibrated: shrunk towards those of like
        vertices, so that a lucky one does not lead. With `raw`, the list is that of `top`.
        """
        _check_count("ranking", count)
        return self.ranker(raw=raw).top(count)

    def vertices(self, *, raw: bool = False) -> dict[str, NDArray[Any]]:
        """Every vertex in the sample, in the order of `ranking`, with a column for each field.

        `vertex` holds integers if all came as such, or else strings.
        """
        return self.ranker(raw=raw).columns()

    def ranker(self, *, raw: bool = False) -> Ranking:
        """For more than one question about the present state. The next event makes it void."""
        sampler = self._flushed()
        if raw not in self._rankers:
            self._rankers[raw] = Ranking(sampler, calibrated=not raw)
        return self._rankers[raw]

    def groups(self, count: int) -> list[Group]:
        """The dense groups, with the most triangles for each member first.

        They are found among the edges that are held. Unless the sketch is exact, a group may
        therefore lack members and edges, or be missed. Parallel edges count as one.
        """
        _check_count("groups", count)
        return self.group_search().groups(count)

    def group_search(self) -> GroupSearch:
        """A copy of the present graph, to search while the sketch takes more events."""
        return GroupSearch(self._flushed().graph)

    def scout(
        self, count: int, least: float, ignored: Sequence[Vertex] = ()
    ) -> Callable[[bool], Callable[[], list[Group]]]:
        """The `plan` of a `GroupScout` that follows this sketch."""
        scout = GroupScout(count, least, ignored)
        return lambda whole: scout.plan(self._flushed(), whole)

    def events_before(self, events: Events, step_ms: int, least: int = 0) -> int:
        """How many come before the one that takes a time window's end to a multiple of `step_ms`.

        The first `least` are not considered.
        """
        return self._flushed().events_before(events, step_ms, least)

    def window_ends(self) -> WindowEnds:
        return self._flushed().window_ends()

    def local_counts(self) -> LocalCounts:
        """To compare with a later state, for the vertices that have gained most."""
        return LocalCounts.of(self._flushed())

    def warning(self) -> str:
        """Why the estimate may be wrong by more than its interval says; empty if all is well."""
        return " ".join(self.warnings().values())

    def warnings(self) -> dict[str, str]:
        """The sentences of `warning`, each by its stable code."""
        return self._flushed().warnings()

    def tallies(self) -> dict[str, int]:
        """The events taken, and of those the ones known to have changed no edge."""
        sampler = self._flushed()
        return {"events": sampler.events, **sampler.tallies()}

    def name_use(self) -> NameUse:
        """What the names of the vertices take: the memory that the sample size does not fix."""
        sampler = self._flushed()
        return name_use(sampler.graph, sampler.stored())

    def to_bytes(self) -> bytes:
        """The whole state. `from_bytes` makes of it a sketch that carries on as this one would."""
        return codec.encode(self.settings, self.saved())

    def saved(self) -> Saved:
        """What `restored` takes."""
        return self._flushed().saved()

    def snapshot(self, scratch: Scratch | None = None) -> "SketchSnapshot":
        """A quick copy of the state, to turn into bytes while the sketch takes more events.

        It is void once `scratch` is used for another.
        """
        return SketchSnapshot(self.settings, self._flushed(), scratch or Scratch())

    def resized(self, sample_size: int) -> "Sketch":
        """A sketch with another sample size that carries on from here, and stays unbiased.

        Any sketch can shrink, and any can grow while it is exact. One that runs Witness can always
        grow. Otherwise it raises ValueError. This sketch is left as it is.
        """
        return Sketch.restored(self.settings, self.saved(), sample_size)

    @staticmethod
    def built(settings: Settings, saved: Saved | None = None) -> "Sketch":
        sketch = object.__new__(Sketch.classes[settings.algorithm])
        # The classes differ only in the arguments that they offer.
        Sketch.__init__(sketch, settings, saved)
        return sketch

    @staticmethod
    def restored(settings: Settings, saved: Saved, sample_size: int | None = None) -> "Sketch":
        """`saved` may be of any algorithm that `settings.can_resume`.

        Raises CannotResize, and ValueError if it is damaged.
        """
        size = settings.sample_size if sample_size is None else sample_size
        wanted = dataclasses.replace(settings, sample_size=size)
        sketch = Sketch.built(settings, saved)
        if wanted == settings:
            return sketch
        sketch._sampler.fit(wanted.sample_size)
        saved = sketch.saved()
        del sketch  # The two may not fit in memory together.
        sketch = Sketch.restored(wanted, saved)
        if wanted.sample_size > settings.sample_size:
            sketch._sampler.use_new_room()
        return sketch

    def _times(self) -> TimeReader:
        is_first = not (self._pending or self._sampler.events)
        return TimeReader(bool(self.settings.window_ms), is_first)

    def _ms(self, ts: Time | None) -> int | None:
        return None if ts is None else self._times().one(ts)

    def _add(self, row: Row) -> None:
        if refusal := self._refusal(row.op == DELETE, row.label is None, row.time is None):
            raise ValueError(refusal[1])
        self._pending.append(row)
        if len(self._pending) == _MAX_PENDING:
            self._flushed()

    def _refusal(self, deletion: Any, unlabelled: Any, untimed: Any) -> tuple[Any, str] | None:
        """True where an event is unsupported, and the reason. Takes scalars or arrays."""
        settings = self.settings
        if not settings.abilities.deletions and _any(deletion):
            able = those_that(
                lambda each: each.deletions and each.multigraphs >= settings.multigraph
            )
            return deletion, f"{self.algorithm} takes insertions only; for deletions use {able}"
        if settings.multigraph and _any(deletion & unlabelled):
            return deletion & unlabelled, (
                "a deletion in a multigraph has no label; send the label that the edge was "
                f"inserted with, or use {those_that(lambda each: each.deletions)} without "
                "--multigraph"
            )
        if settings.window_ms and _any(untimed):
            return untimed, (
                "an event has no time, which a time window needs; "
                "send ts, or use a window of events"
            )
        return None

    def _vertex_reader(self) -> VertexReader:
        sampler = self._flushed()
        self._reader = self._reader or VertexReader(sampler)
        return self._reader

    def _flushed(self) -> Sampler:
        """The sampler, once it has taken every event."""
        if self._pending:
            rows, self._pending = self._pending, []
            self._feed(Events.from_rows(rows))
        return self._sampler

    def _feed(self, events: Events, split: Split = _unsplit) -> None:
        if self.settings.directed:
            events = events._replace(
                form=events.without_bits(EITHER_WAY).form | np.uint16(DIRECTED)
            )
        if not self.settings.window_ms and events.has_any(HEARTBEAT):
            events = events.take(events.is_counted())
        for stretch in self._sampler.stretches(events):
            for piece in split(stretch):
                if events.size:
                    self._estimate, self._reader, self._rankers = None, None, {}
                self._sampler = self._sampler.feed(piece)


class SketchSnapshot:
    """It shares nothing with its sketch, so any thread may use it."""

    def __init__(self, settings: Settings, sampler: Sampler, scratch: Scratch) -> None:
        self._settings = settings
        self._counters, self._columns = sampler.saving(scratch)

    def pieces(self) -> Iterator[NDArray[np.uint8]]:
        """The sketch's `to_bytes` at that time. Making them does not hold up other threads."""
        return codec.pieces(self._settings, self._counters, self._columns())


def _check_count(call: str, count: int) -> None:
    if count < 0:
        raise ValueError(f"{call} was asked for {count} rows; ask for 0 or more")


def _any(mask: Any) -> bool:
    """`np.any` would take longer than the rest of a single event's checks."""
    return mask if isinstance(mask, bool) else bool(mask.any())
