"""What an algorithm provides: it keeps a sample of the stream, and says what that stands for."""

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


class Parameters(Protocol):
    """A sketch's settings, once they have been checked and have a seed."""

    @property
    def algorithm(self) -> str: ...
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


class CannotResize(ValueError):
    """No sample of the new size can be made from this one without bias."""


class AmbiguousDeletion(ValueError):
    """A deletion may have meant one direction of a pair, or both. The sketch is void afterwards."""


@dataclass(frozen=True)
class Scale:
    """How many of the graph's edges, wedges and triangles each counted one stands for."""

    edge: float
    wedge: float
    triangle: float
    coarsest: int = 1  # Some edges may be sampled at a rate that is this many times lower.


@dataclass(frozen=True)
class Spread:
    """An estimate's variance in two parts, which shrink differently as the sample grows."""

    single: float  # From each triangle on its own.
    pairs: float  # From triangles that share a sampled edge.
    edges_needed: int  # How many of a triangle's edges must be sampled.
    # The most counted triangles on one sampled edge, times its chance of having been missed.
    heaviest: float = 0


@dataclass(frozen=True)
class Sampling:
    """How one vertex's edges and triangles were sampled, with mixed rates taken as one."""

    edge: float  # How many edges a sampled one stands for.
    triangle: float
    edges_needed: int  # How many of a triangle's edges must be sampled.
    multigraph: bool
    # Whether held degrees may have counted repeats, or missed more than their `unseen` allows.
    dirty: bool = False
    # Whether a triangle is counted through the edges that are sampled now, or ones that were.
    counts_are_current: bool = True
    forgotten: float = 0  # What a triangle from a time of lower rates might add.

    @property
    def own_edges(self) -> float:
        """Of the edges that a triangle needs, the mean number at one of its vertices."""
        return 2 * self.edges_needed / 3

    def luck(self, degree: Array) -> Array:
        """The relative variance that a vertex's triangles get from its number of sampled edges."""
        stride = self.edge if self.counts_are_current else self.triangle ** (1 / self.edges_needed)
        return self.own_edges**2 * (stride - 1) / np.maximum(degree, stride)


class WindowEnds(NamedTuple):
    """Where a time window ends, in ms since the epoch."""

    now: int | None = None
    latest: int | None = None  # If the step that awaits confirmation were right.
    unsettled: tuple[tuple[int, int], ...] = ()  # Steps that few events confirm: from, and to.


class Sampler(ABC):
    """Trusts its events. The defaults suit an algorithm that counts its sample's triangles."""

    algorithm: ClassVar[str]

    def __init__(self, settings: Parameters, spare_edges: int = 0) -> None:
        self.settings = settings
        self.graph = storage.allocate(settings.sample_size + spare_edges, self._secret("hash"))
        self.events = 0

    @classmethod
    def bytes_an_edge(cls, settings: Parameters) -> float:
        """The memory for each edge of a full sample, when no two edges meet."""
        return storage.BYTES_AN_EDGE

    def stretches(self, events: Events) -> Iterator[Events]:
        """The events in parts. `feed` each part, whole or in pieces, before asking for the next."""
        yield events

    def feed(self, events: Events) -> "Sampler":
        """Returns the sampler that is to take the next ones."""
        for chunk in self._chunks(events):
            self._run(chunk)
            self.events += chunk.size
        assert self.stored() <= self.settings.sample_size
        return self

    def _chunks(self, events: Events) -> Iterator[Events]:
        """The graph has room for each as it comes."""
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
        """The part of `triangles` that one deletion would drop."""
        return 0.0

    def at_vertex(self, number: int) -> tuple[int, float]:
        """Its counted triangles and its sampled wedges."""
        degree = int(self.graph.vertices[number]["sampled"])
        return int(self.graph.triangles[number]), degree * (degree - 1) / 2

    def local_scores(self, scale: Scale) -> tuple[Array, float]:
        """A score by vertex number, and the factor that makes it an estimate."""
        return self.graph.triangles, scale.triangle

    def records(self, numbers: Array) -> Array:
        """Copies of these vertices, with their held degrees as of now."""
        return self.graph.vertices.take(numbers)

    def sampled_edges(self) -> Array:
        """By edge, as int32: not 0 if it is sampled. Empty if every stored edge is."""
        return np.empty(0, np.int32)

    def window_end(self) -> int | None:
        """The `now` of `window_ends`."""
        return None

    def window_ends(self) -> WindowEnds:
        return WindowEnds()

    def is_disputed(self) -> bool:
        """Whether the events leave in doubt which edges the window holds."""
        return False

    def events_before(self, events: Events, step_ms: int, least: int) -> int:
        return events.size

    def use_new_room(self) -> None:  # noqa: B027
        """Called after `load`, if the sample size is larger than the one that was saved."""

    def saved(self) -> Saved:
        """The whole state, in columns that share no memory with it."""
        counters, columns = self.saving(InPlace())
        return Saved.of(counters, columns())

    def saving(self, scratch: Scratch) -> Saving:
        """`save`, with what every sampler has."""
        scratch.growth = self.settings.sample_size // max(self.stored(), 1)
        counters, columns = self.save(scratch)
        return counters | {"algorithm": self.algorithm, "events": self.events}, columns

    def restore(self, saved: Saved) -> None:
        """`load`, likewise."""
        self.load(saved)
        self.events = saved.counter("events", int)

    def _secret(self, purpose: str) -> int:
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
    def spread(self, scale: Scale) -> Spread: ...

    @abstractmethod
    def sampling(self) -> Sampling: ...

    @abstractmethod
    def triangles_on(self, edges: Array) -> Array:
        """The triangles that hold each of these sampled edges: unbiased, given that it is one."""

    @abstractmethod
    def sample_size_for(self, growth: float) -> float:
        """The size at which the sampling rate would be `growth` times what it is."""

    @abstractmethod
    def warnings(self) -> dict[str, str]:
        """A sentence by its stable code."""

    @abstractmethod
    def tallies(self) -> dict[str, int]: ...

    @abstractmethod
    def fit(self, size: int) -> None:
        """Make it ready to be saved, and loaded with another sample size. It takes no more events.

        Raises CannotResize if that could bias it.
        """

    @abstractmethod
    def save(self, scratch: Scratch) -> Saving:
        """Only copies, so that the next events wait as little as may be."""

    @abstractmethod
    def load(self, saved: Saved) -> None:
        """Fill a new sampler edge by edge, so that no bytes can break its structure."""
