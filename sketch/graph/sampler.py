"""The interface of an algorithm, which keeps a sample of the stream and says how to scale it up."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from sketch.compiled.arrays import Array, InPlace, Scratch
from sketch.graph import storage
from sketch.graph.events import Events
from sketch.graph.room import CHUNK, with_room
from sketch.graph.saved import Saved, Saving

# Every algorithm counts these kinds of event, which change no edge.
TALLIES = ("self_loops", "repeats", "absent_deletions")


class Parameters(Protocol):
    """The part of `Settings` that a sampler reads, once it has been checked and has a seed.

    Importing `Settings` here would recompile every kernel after any edit in `sketch`.
    """

    @property
    def sample_size(self) -> int: ...
    @property
    def seed(self) -> int | None: ...
    @property
    def multigraph(self) -> bool: ...
    @property
    def window_ms(self) -> int | None: ...
    @property
    def window_events(self) -> int | None: ...
    @property
    def window(self) -> int: ...


class CannotResize(ValueError):
    """No sample of the new size can be made from this one without bias."""


class AmbiguousDeletion(ValueError):
    """A deletion may mean one direction of a pair, or both. The sketch is unusable afterwards."""


@dataclass(frozen=True)
class Scale:
    """How many of the graph's edges, wedges and triangles each counted one stands for."""

    edge: float
    wedge: float
    triangle: float
    coarsest: int = 1  # Some edges may be sampled at a rate that is this many times lower.


@dataclass(frozen=True)
class Variance:
    """An estimate's variance in two parts, which shrink differently as the sample grows."""

    single: float  # From each triangle on its own.
    pairs: float  # From triangles that share a sampled edge.
    edges_needed: int  # How many of a triangle's edges must be sampled.
    # The largest number of counted triangles on one sampled edge, times the chance that such an
    # edge is not sampled.
    heaviest: float = 0


@dataclass(frozen=True)
class Sampling:
    """How edges and triangles were sampled, for the ranking. Mixed rates are averaged into one."""

    edge: float  # How many edges a sampled one stands for.
    triangle: float
    edges_needed: int  # How many of a triangle's edges must be sampled.
    multigraph: bool
    # Whether held degrees may include repeats, or have missed more than `unseen` allows for.
    dirty: bool = False
    # True if a triangle is counted only while its edges are sampled. IMPR's stay counted.
    counts_are_current: bool = True
    # How much a missed triangle could add if it dates from a time of lower sampling rates.
    forgotten: float = 0

    @property
    def own_edges(self) -> float:
        """How many of the edges that a triangle needs are at a given corner, on average."""
        return 2 * self.edges_needed / 3

    def degree_noise(self, degree: Array) -> Array:
        """The relative variance that chance in a vertex's sampled degree adds to its triangles."""
        stride = self.edge if self.counts_are_current else self.triangle ** (1 / self.edges_needed)
        return self.own_edges**2 * (stride - 1) / np.maximum(degree, stride)


class WindowEnds(NamedTuple):
    """Where a time window ends, in ms since the epoch, and how certain that is."""

    now: int | None = None
    latest: int | None = None  # The end, if the clock's pending step were confirmed.
    # The start and end of each step of the clock that few events have confirmed.
    unsettled: tuple[tuple[int, int], ...] = ()


class Sampler(ABC):
    """One algorithm's state. It does not check its events, since `Sketch` has done that.

    The default methods suit an algorithm that counts the triangles within its sample.
    """

    algorithm: ClassVar[str]

    def __init__(self, settings: Parameters, spare_edges: int = 0) -> None:
        self.settings = settings
        self.graph = storage.allocate(settings.sample_size + spare_edges, self._seed_for("hash"))
        self.events = 0

    @classmethod
    def bytes_per_edge(cls, settings: Parameters) -> float:
        """The memory for each edge of a full sample, when no two edges meet."""
        return storage.BYTES_PER_EDGE

    def segments(self, events: Events) -> Iterator[Events]:
        """Split a batch. `feed` each segment, whole or in pieces, before asking for the next."""
        yield events

    def feed(self, events: Events) -> "Sampler":
        """Apply the events, and return the sampler for the next ones, which a handover changes."""
        for chunk in self._chunks(events):
            self._run(chunk)
            self.events += chunk.size
        assert self.stored() <= self.settings.sample_size
        return self

    def _chunks(self, events: Events) -> Iterator[Events]:
        """Split a batch for the kernel, and make room in the graph before each chunk."""
        for start in range(0, max(events.size, 1), CHUNK):
            chunk = events.take(slice(start, start + CHUNK))
            self.graph = with_room(self.graph, chunk)
            yield chunk

    def counted(self) -> int:
        """The triangles that the estimate rests on."""
        return int(self.graph.counts[0]["triangles"])

    def triangles(self, scale: Scale) -> float:
        return int(self.graph.counts[0]["triangles"]) * scale.triangle

    def carry(self) -> float:
        """The part of `triangles` that the stream's first deletion would drop."""
        return 0.0

    def at_vertex(self, number: int) -> tuple[int, float]:
        """A vertex's counted triangles and its sampled wedges."""
        degree = int(self.graph.vertices[number]["sampled"])
        return int(self.graph.triangles[number]), degree * (degree - 1) / 2

    def local_scores(self, scale: Scale) -> tuple[Array, float]:
        """A score for each vertex number, and the factor that turns a score into an estimate."""
        return self.graph.triangles, scale.triangle

    def records(self, numbers: Array) -> Array:
        """Copies of these vertices, with their held degrees as of now."""
        return self.graph.vertices.take(numbers)

    def sampled_edges(self) -> Array:
        """An int32 for each edge, not 0 if the edge is sampled. Empty if all stored edges are."""
        return np.empty(0, np.int32)

    def window_end(self) -> int | None:
        """The same as `window_ends().now`, but quicker."""
        return None

    def window_ends(self) -> WindowEnds:
        return WindowEnds()

    def window_may_be_wrong(self) -> bool:
        """Whether timestamps disagree so much that the window may hold the wrong edges."""
        return False

    def events_before(self, events: Events, step_ms: int, least: int) -> int:
        """See `Sketch.events_before`."""
        return events.size

    def use_new_room(self) -> None:  # noqa: B027
        """Called after `load`, if the sample size is larger than the one that was saved."""

    def saved(self) -> Saved:
        """The whole state, in columns that share no memory with the sampler."""
        counters, columns = self.saving(InPlace())
        return Saved.of(counters, columns())

    def saving(self, scratch: Scratch) -> Saving:
        """The result of `save`, with the counters that all samplers have."""
        scratch.growth = self.settings.sample_size // max(self.stored(), 1)
        counters, columns = self.save(scratch)
        return counters | {"algorithm": self.algorithm, "events": self.events}, columns

    def restore(self, saved: Saved) -> None:
        """Call `load`, and read the counters that all samplers have."""
        self.load(saved)
        self.events = saved.counter("events", int)

    def _seed_for(self, purpose: str) -> int:
        """An independent 64-bit seed for each purpose, derived from the sketch's seed."""
        digest = hashlib.sha256(f"{purpose} {self.settings.seed}".encode()).digest()
        return int.from_bytes(digest[:8], "little", signed=True)

    @abstractmethod
    def _run(self, events: Events) -> None:
        """Call the kernel."""

    @abstractmethod
    def is_exact(self) -> bool: ...

    @abstractmethod
    def edges(self) -> int:
        """The live edges of the graph."""

    @abstractmethod
    def stored(self) -> int:
        """The edges in memory."""

    @abstractmethod
    def scale(self) -> Scale: ...

    @abstractmethod
    def variance(self, scale: Scale) -> Variance: ...

    @abstractmethod
    def sampling(self) -> Sampling: ...

    @abstractmethod
    def triangles_on(self, edges: Array) -> Array:
        """For each of these sampled edges, an estimate of the triangles that contain it.

        The estimate is unbiased, given that the edge is sampled.
        """

    @abstractmethod
    def sample_size_for(self, growth: float) -> float:
        """The size at which the sampling rate would be `growth` times what it is."""

    @abstractmethod
    def warnings(self) -> dict[str, str]:
        """The text of each warning, by its stable code."""

    @abstractmethod
    def tallies(self) -> dict[str, int]: ...

    @abstractmethod
    def fit(self, size: int) -> None:
        """Prepare the sample to be saved, and then loaded with the sample size `size`.

        The sampler must take no events afterwards. Raises CannotResize if the new size would bias
        it.
        """

    @abstractmethod
    def save(self, scratch: Scratch) -> Saving:
        """Copy the state into `scratch`, and return a function that does all the slower work.

        The next events then wait as briefly as possible.
        """

    @abstractmethod
    def load(self, saved: Saved) -> None:
        """Fill a new sampler by inserting each edge, so that damaged bytes cannot corrupt it."""
