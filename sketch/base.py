"""The base class of all sketches, which takes events, answers queries and saves its state."""

import dataclasses
import secrets
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sketch import codec, refusals
from sketch.analysis.estimate import Estimate, Reading, VertexEstimate, VertexReader, estimate_graph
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
    Events,
    Row,
    Vertex,
)
from sketch.graph.exported import export
from sketch.graph.room import NameUse, name_use
from sketch.graph.sampler import Sampler, WindowEnds
from sketch.graph.saved import Saved
from sketch.samplers import resume, sampler_class
from sketch.settings import Settings

_MAX_PENDING = 4096

Split = Callable[[Events], Iterable[Events]]


class Sketch:
    """A sample of a stream of edges, in fixed memory, and the triangle counts that it estimates.

    The result depends on the seed and the order of events alone: not on batch sizes, nor on
    restores. A call that raises ValueError applies no event. Not safe to share between threads.
    """

    classes: ClassVar[dict[str, type["Sketch"]]] = {}  # The public classes, by algorithm.
    name: ClassVar[str]

    def __init_subclass__(cls, algorithm: str = "") -> None:
        if algorithm:
            cls.name = algorithm
            cls.classes[algorithm] = cls

    def __init__(self, settings: Settings, saved: Saved | None = None) -> None:
        if settings.seed is None:
            settings = dataclasses.replace(settings, seed=secrets.randbits(53))
        self.settings = settings
        self._sampler = resume(settings, saved) if saved else sampler_class(settings)(settings)
        # Single events are collected here, since one call into compiled code costs as much as
        # hundreds of events.
        self._pending: list[Row] = []
        # Results that are cached until the next event. The reader and the rankers hold references
        # to the graph's arrays, and so keep that memory in use.
        self._estimate: Estimate | None = None
        self._reader: VertexReader | None = None
        self._rankers: dict[bool, Ranking] = {}

    @property
    def algorithm(self) -> str:
        """The algorithm in force. Only a `TriangleCounter` changes it, from fd to witness."""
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

    def apply(self, events: Events, split: Split | None = None) -> None:
        """Like `update`, for a batch whose vertices and times a parser has already checked.

        `split` may cut the batch into pieces, and read the sketch between two pieces that it
        yields. That costs far less than calling `apply` for each piece. `split` must not save or
        change the sketch.
        """
        if refusal := self.refusal(events):
            raise ValueError(refusal[1])
        self._flushed()
        self._feed(events, split)

    def refusal(self, events: Events) -> refusals.Refusal | None:
        """Which of the events this sketch cannot take, and why; None if it takes them all."""
        return refusals.of_batch(self.settings, events)

    def estimate(self) -> Estimate:
        """The triangles, with a 95% interval: exact while the graph fits, and unbiased beyond."""
        sampler = self._flushed()
        self._estimate = self._estimate or estimate_graph(sampler)
        return self._estimate

    @property
    def events(self) -> int:
        """The number of events that the sketch has taken."""
        return self._flushed().events

    def reading(self) -> Reading:
        """A cheaper `estimate`, for a caller that looks after every few events."""
        sampler = self._flushed()
        if sampler.is_exact():
            triangles = low = high = float(sampler.counted())
            carry, whole = 0.0, True
        else:
            found = self.estimate()
            triangles, low, high = found.triangles, found.low, found.high
            carry, whole = found.carry, False
        edges, time = sampler.edges(), sampler.window_end()
        return Reading(triangles, low, high, carry, edges, whole, time, sampler.events)

    def local(self, vertex: Vertex) -> float:
        """The unbiased estimate of a vertex's triangles; 0.0 for one that is not in the sample."""
        return self._vertex_reader().triangles(vertex)

    def vertex(self, vertex: Vertex) -> VertexEstimate:
        """`local`, with the degree and the clustering coefficient that the sample implies."""
        return self._vertex_reader().estimate(vertex)

    def neighbours(self, v: Vertex, k: int = 20) -> list[tuple[Vertex, float]]:
        """The sampled neighbours of `v`, each with the triangles that it shares with `v`.

        Those with the most come first. The figures are exact while the sketch is. After that each
        is unbiased, but the largest tend to be too high.
        """
        _check_count("neighbours", k)
        return self._vertex_reader().neighbours(v, k)

    def top(self, count: int) -> list[tuple[Vertex, float]]:
        """The vertices with the largest `local` estimates, largest first, leaving out zeros."""
        _check_count("top", count)
        sampler = self._flushed()
        scores, weight = sampler.local_scores(sampler.scale())
        numbers = vertices.largest(sampler.graph, scores, count)
        names = export(sampler.graph, numbers).values()
        return list(zip(names, (scores[numbers] * weight).tolist(), strict=True))

    def ranking(self, count: int, *, raw: bool = False) -> list[RankedVertex]:
        """The vertices most likely to be in the most triangles, largest first, with 95% intervals.

        The figures are exact while the sketch is. After that each is calibrated: it is shrunk
        towards the estimates of similar vertices, so that no vertex leads by chance. With `raw`,
        the list is that of `top`.
        """
        _check_count("ranking", count)
        return self.ranker(raw=raw).top(count)

    def vertices(self, *, raw: bool = False) -> dict[str, NDArray[Any]]:
        """Every vertex in the sample, in the order of `ranking`, with a column for each field.

        The column `vertex` holds integers if every vertex was given as one, or else strings.
        """
        return self.ranker(raw=raw).columns()

    def ranker(self, *, raw: bool = False) -> Ranking:
        """The object behind `ranking` and `vertices`. It is valid until the next event."""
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
        return GroupSearch(self._flushed().graph).groups(count)

    def scout(
        self, count: int, least: float, ignored: Sequence[Vertex] = ()
    ) -> Callable[[bool], Callable[[], list[Group]]]:
        """A function that plans each next search for dense groups: see `GroupScout.plan`."""
        scout = GroupScout(count, least, ignored)
        return lambda whole: scout.plan(self._flushed(), whole)

    def events_before(self, events: Events, step_ms: int, least: int = 0) -> int:
        """How many of `events` come before the one that takes the window's end to a new step.

        Steps begin at the multiples of `step_ms`. A step within the first `least` events is
        ignored.
        """
        return self._flushed().events_before(events, step_ms, least)

    def window_ends(self) -> WindowEnds:
        return self._flushed().window_ends()

    def local_counts(self) -> LocalCounts:
        """The vertices' estimates, to compare with later ones and find who has gained most."""
        return LocalCounts.of(self._flushed())

    def warning(self) -> str:
        """Why the estimate may be wrong by more than its interval says; empty if all is well."""
        return " ".join(self.warnings().values())

    def warnings(self) -> dict[str, str]:
        """The sentences of `warning`, by their stable codes."""
        return self._flushed().warnings()

    def tallies(self) -> dict[str, int]:
        """The number of events, and of each kind of event that is known to have changed no edge."""
        sampler = self._flushed()
        return {"events": sampler.events, **sampler.tallies()}

    def name_use(self) -> NameUse:
        """The memory that vertex names take, which the sample size does not fix."""
        sampler = self._flushed()
        return name_use(sampler.graph, sampler.stored())

    def to_bytes(self) -> bytes:
        """The whole state, from which `from_bytes` makes a sketch that continues identically."""
        return codec.encode(self.settings, self.saved())

    def saved(self) -> Saved:
        """The whole state as counters and columns, which `restored` takes."""
        return self._flushed().saved()

    def snapshot(self, scratch: Scratch | None = None) -> codec.Snapshot:
        """A quick copy of the state, to turn into bytes while the sketch takes more events.

        The copy lives in `scratch`, so it is invalid once that is used for another snapshot.
        """
        return codec.Snapshot(self.settings, *self._flushed().saving(scratch or Scratch()))

    def resized(self, sample_size: int) -> "Sketch":
        """A sketch with another sample size that carries on from here, and stays unbiased.

        Any sketch can shrink, and any can grow while it is exact. One that runs Witness can always
        grow. Otherwise it raises ValueError. This sketch is left as it is.
        """
        return Sketch.restored(self.settings, self.saved(), sample_size)

    @staticmethod
    def built(settings: Settings, saved: Saved | None = None) -> "Sketch":
        """A sketch of the public class that belongs to `settings.algorithm`."""
        sketch = object.__new__(Sketch.classes[settings.algorithm])
        # The subclass's constructor is skipped, since all it does is to make the settings.
        Sketch.__init__(sketch, settings, saved)
        return sketch

    @staticmethod
    def restored(settings: Settings, saved: Saved, sample_size: int | None = None) -> "Sketch":
        """A sketch that continues from `saved`, and is resized if `sample_size` is given.

        The state may come from any algorithm that `settings.can_resume`. Raises CannotResize if the
        new size would bias the sketch, and ValueError if the state is damaged.
        """
        size = settings.sample_size if sample_size is None else sample_size
        wanted = dataclasses.replace(settings, sample_size=size)
        sketch = Sketch.built(settings, saved)
        if wanted == settings:
            return sketch
        sketch._sampler.fit(wanted.sample_size)
        saved = sketch.saved()
        del sketch  # The old sketch and the new one may not fit in memory together.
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
        refusals.check_row(self.settings, row)
        self._pending.append(row)
        if len(self._pending) == _MAX_PENDING:
            self._flushed()

    def _vertex_reader(self) -> VertexReader:
        sampler = self._flushed()
        self._reader = self._reader or VertexReader(sampler)
        return self._reader

    def _flushed(self) -> Sampler:
        """The sampler, after it has been given the pending single events."""
        if self._pending:
            rows, self._pending = self._pending, []
            self._feed(Events.from_rows(rows))
        return self._sampler

    def _feed(self, events: Events, split: Split | None = None) -> None:
        if self.settings.directed:
            events = events._replace(
                form=events.without_bits(EITHER_WAY).form | np.uint16(DIRECTED)
            )
        if not self.settings.window_ms and events.has_any(HEARTBEAT):
            events = events.take(events.is_counted())
        for segment in self._sampler.segments(events):
            for piece in split(segment) if split else [segment]:
                if events.size:
                    self._estimate, self._reader, self._rankers = None, None, {}
                self._sampler = self._sampler.feed(piece)


def _check_count(call: str, count: int) -> None:
    if count < 0:
        raise ValueError(f"{call} was asked for {count} rows; ask for 0 or more")
