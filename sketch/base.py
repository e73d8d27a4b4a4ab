"""What every sketch does: take events, give estimates, and turn into bytes."""

import dataclasses
import hashlib
import secrets
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketch import codec, columns, vertices
from sketch.estimate import (
    USEFUL_ERROR,
    Estimate,
    Scale,
    Spread,
    VertexEstimate,
    interval,
    round_up,
    share,
    useful_growth,
)
from sketch.events import DELETE, INSERT, LABELLED, NO_TIME, Events, Row, Vertex, check_vertex
from sketch.kernels import graph
from sketch.kernels.machine import NONE, Array, Record
from sketch.settings import Settings

_MAX_PENDING = 4096


class Sketch(ABC):
    """Not safe to share between threads. The result depends on the seed and the events alone."""

    _format = 1  # The version of its bytes.

    def __init__(self, settings: Settings, spare_edges: int = 0) -> None:
        if settings.seed is None:
            settings = dataclasses.replace(settings, seed=secrets.randbits(53))
        self.settings = settings
        self._graph = graph.allocate(settings.sample_size + spare_edges, self._secret("hash"))
        self._events = 0
        # Single events wait here, since a call into compiled code costs as much as hundreds.
        self._pending: list[Row] = []

    def insert(
        self, u: Vertex, v: Vertex, label: Vertex | None = None, *, ts: int | None = None
    ) -> None:
        self._add(INSERT, u, v, label, ts)

    def delete(
        self, u: Vertex, v: Vertex, label: Vertex | None = None, *, ts: int | None = None
    ) -> None:
        self._add(DELETE, u, v, label, ts)

    def update(self, u: Any, v: Any, op: Any = None, label: Any = None, *, ts: Any = None) -> None:
        """Take many events, as arrays or lists of equal length. `op` is +1 or -1; +1 if left out.

        If any event is refused, ValueError is raised and none is applied.
        """
        self.apply(columns.to_events(u, v, op, label, ts, bool(self.settings.window_ms)))

    def apply(self, events: Events) -> None:
        """`update`, for a batch that a parser has already checked."""
        if refusal := self.refusal(events):
            raise ValueError(refusal[1])
        self._flush()
        self._feed(events)

    def refusal(self, events: Events) -> tuple[NDArray[np.bool_], str] | None:
        """Which of the events this sketch cannot take, and why; None if it takes them all."""
        unlabelled = self.settings.multigraph and events.form & LABELLED == 0
        untimed = bool(self.settings.window_ms) and events.time == NO_TIME
        refused = self._refuses(events.op == DELETE, unlabelled, untimed)
        return (refused, self._reason()) if np.any(refused) else None

    def estimate(self) -> Estimate:
        self._flush()
        scale, counts = self._scale(), self._graph.counts[0]
        triangles, edges = self._triangles(scale), self._edges()
        low, high, suggestion = triangles, triangles, 0
        if not self._is_exact():
            spread = self._spread(scale)
            low, high = interval(triangles, self._counted(), spread, scale)
            if high - low > 2 * USEFUL_ERROR * triangles:
                size = self._sample_size_for(useful_growth(triangles, spread, scale))
                suggestion = round_up(max(size, self.settings.sample_size + 1))
        return Estimate(
            triangles=triangles,
            low=low,
            high=high,
            exact=self._is_exact(),
            edges=edges,
            sampled=self._stored(),
            transitivity=share(3 * triangles, int(counts["wedges"]) * scale.wedge),
            counted=self._counted(),
            suggested_sample_size=suggestion,
            window_end=self._window_end(),
        )

    def local(self, vertex: Vertex) -> float:
        """The estimated number of triangles at a vertex; 0.0 for one that is not in the sample."""
        return self.vertex(vertex).triangles

    def vertex(self, vertex: Vertex) -> VertexEstimate:
        self._flush()
        number = vertices.locate(self._graph, vertex)
        if number == NONE:
            return VertexEstimate(0.0, 0.0, 0.0, 0)
        scale, record = self._scale(), self._graph.vertices[number]
        scores, weight = self._local_scores(scale)
        triangles, degree = float(scores[number]) * weight, int(record["sampled"])
        counted, wedges = self._at_vertex(record)
        clustering = share(triangles, wedges * scale.wedge)
        return VertexEstimate(triangles, degree * scale.edge, clustering, counted)

    def top(self, count: int) -> list[tuple[Vertex, float]]:
        """The vertices in the most triangles, largest first. None has an estimate of zero."""
        if count < 0:
            raise ValueError(f"top was asked for {count} vertices; ask for 0 or more")
        self._flush()
        scores, weight = self._local_scores(self._scale())
        ranked = vertices.largest(self._graph, scores, count)
        return [(vertex, score * weight) for vertex, score in ranked]

    def warning(self) -> str:
        """Why the estimate may be wrong by more than its interval says; empty if all is well."""
        self._flush()
        return self._warning()

    def tallies(self) -> dict[str, int]:
        """The events taken, and of those the ones known to have changed no edge."""
        self._flush()
        return {"events": self._events, **self._tallies()}

    def to_bytes(self) -> bytes:
        self._flush()
        counters, saved_columns = self._save()
        counters["events"] = self._events
        return codec.encode(codec.Saved(self.settings, counters, saved_columns, self._format))

    def restore(self, saved: codec.Saved) -> None:
        """Fill a new sketch. It is rebuilt edge by edge, so no bytes can break its structure."""
        self._load(saved)
        self._events = saved.counter("events", int)

    def _secret(self, purpose: str) -> int:
        digest = hashlib.sha256(f"{purpose} {self.settings.seed}".encode()).digest()
        return int.from_bytes(digest[:8], "little", signed=True)

    def _add(self, op: int, u: Vertex, v: Vertex, label: Vertex | None, ts: int | None) -> None:
        label = None if label is None else check_vertex(label, "label")
        row = Row(op, check_vertex(u), check_vertex(v), label, columns.check_time(ts))
        if self._refuses(op == DELETE, label is None, ts is None):
            raise ValueError(self._reason())
        self._pending.append(row)
        if len(self._pending) == _MAX_PENDING:
            self._flush()

    def _flush(self) -> None:
        if self._pending:
            rows, self._pending = self._pending, []
            self._feed(Events.from_rows(rows))

    def _feed(self, events: Events) -> None:
        for start in range(0, max(events.size, 1), vertices.CHUNK):
            chunk = events.take(slice(start, start + vertices.CHUNK))
            self._graph = vertices.with_room_for_names(self._graph, chunk)
            self._run(chunk)
            self._events += chunk.size

    def _counted(self) -> int:
        return int(self._graph.counts[0]["triangles"])

    def _triangles(self, scale: Scale) -> float:
        return int(self._graph.counts[0]["triangles"]) * scale.triangle

    def _at_vertex(self, record: Record) -> tuple[int, float]:
        """Its counted triangles and its sampled wedges."""
        degree = int(record["sampled"])
        return int(record["triangles"]), degree * (degree - 1) / 2

    def _local_scores(self, scale: Scale) -> tuple[Array, float]:
        """A score by vertex number, and the factor that makes it an estimate."""
        return self._graph.vertices["triangles"], scale.triangle

    def _window_end(self) -> int | None:
        return None

    @abstractmethod
    def _run(self, events: Events) -> None: ...

    @abstractmethod
    def _refuses(self, deletion: Any, unlabelled: Any, untimed: Any) -> Any:
        """Of one event's booleans, or of a batch's masks."""

    @abstractmethod
    def _reason(self) -> str:
        """What to tell the sender of a refused event."""

    @abstractmethod
    def _is_exact(self) -> bool: ...

    @abstractmethod
    def _edges(self) -> int: ...

    @abstractmethod
    def _stored(self) -> int: ...

    @abstractmethod
    def _scale(self) -> Scale: ...

    @abstractmethod
    def _spread(self, scale: Scale) -> Spread: ...

    @abstractmethod
    def _sample_size_for(self, growth: float) -> float:
        """The size at which the sampling rate would be `growth` times what it is."""

    @abstractmethod
    def _warning(self) -> str: ...

    @abstractmethod
    def _tallies(self) -> dict[str, int]: ...

    @abstractmethod
    def _save(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Counters and columns."""

    @abstractmethod
    def _load(self, saved: codec.Saved) -> None: ...
