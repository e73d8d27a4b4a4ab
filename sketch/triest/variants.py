"""Each TRIÈST variant's estimate and variance, with the section of the paper that has it."""

import math
from collections.abc import Callable

import numpy as np

from sketch.compiled.arrays import Array, Scratch, enlarged, zeros
from sketch.graph import room, vertices
from sketch.graph.events import Events
from sketch.graph.exported import Exported
from sketch.graph.probe import choose_edges
from sketch.graph.sampler import Parameters, Sampling, Scale, Variance
from sketch.graph.saved import Columns, Saved, damaged
from sketch.graph.snapshot import GraphSnapshot
from sketch.triest import fd, impr
from sketch.triest.pairing import chance_of_three, inverse_inclusion
from sketch.triest.sampler import ReservoirSampler


class BaseSampler(ReservoirSampler):
    """Counts the triangles of a reservoir sample of an insertion-only stream (Section 4.1)."""

    algorithm = "base"

    def _run(self, events: Events) -> None:
        fd.apply(self.graph, self._reservoir, events)

    def _kappa(self) -> float:
        edges = self.edges()
        return chance_of_three(edges, self._peak() - edges, self.settings.sample_size)

    def scale(self) -> Scale:
        psi = self._psi(3)
        return self._scale_with(psi / self._kappa() if psi else 0.0)

    def sampling(self) -> Sampling:
        scale = self.scale()
        return Sampling(scale.edge, scale.triangle, 3, self.settings.multigraph)

    def variance(self, scale: Scale) -> Variance:
        """The squared estimate, minus an unbiased estimate of the squared true count."""
        count = int(self.graph.counts[0]["triangles"])
        one, two, most = self._overlaps(count)
        pairs = {4: two, 5: one, 6: count * (count - 1) - one - two}
        psi = {n: inverse_inclusion(n, self.stored(), self.edges()) for n in range(3, 7)}
        single = count * scale.triangle * (scale.triangle - 1)
        shared = float(sum(number * (psi[3] ** 2 - psi[n]) for n, number in pairs.items()))
        # Pairs of triangles with no edge in common lower the variance, and by chance could make it
        # negative.
        shared = max(shared, -single * (2 + 1 / scale.edge) / 3)
        heaviest = most * (1 - 1 / scale.edge)
        return Variance(single, shared, edges_needed=3, heaviest=heaviest)

    def _overlaps(self, count: int) -> tuple[int, int, float]:
        """The ordered pairs of triangles that share one edge, and those that share two.

        The third number is the most triangles on any one edge.
        """
        edges, weights = choose_edges(self.graph)
        each = self._counted_on(edges)
        copies = self._reservoir.parallel[edges] if self.settings.multigraph else 1
        weights, sides = weights * copies, 3 * count
        # The edges' triangles are known to add up to `sides`, so the weights are scaled to that.
        shares = weights * each * (sides / (math.fsum(weights * each) or 1))
        # Where edges have similar counts, the variance is a small difference of large terms.
        # Summing squares about the mean is then more precise. It leaves out the edges that cannot
        # be chosen, so it serves as a lower bound.
        mean = sides / max(self.stored(), 1)
        least = sides * mean + math.fsum(weights * (each - mean) ** 2)
        squares, two = max(math.fsum(shares * each), least), round(math.fsum(shares * (copies - 1)))
        return round(squares) - sides - 2 * two, two, float(each.max(initial=0))


class FDSampler(BaseSampler):
    """Takes deletions too, by random pairing (Section 4.3)."""

    algorithm = "fd"
    _takes_deletions = True


class ImprSampler(ReservoirSampler):
    """Counts each edge's triangles before sampling it, for less variance (Section 4.2).

    A vertex that has been in a triangle is never forgotten, so memory grows with their number.
    """

    algorithm = "impr"
    _counts_down = False

    def __init__(self, settings: Parameters) -> None:
        super().__init__(settings)
        self._credits = zeros(len(self.graph.vertices), np.float64)
        self._exposures = zeros(settings.sample_size, np.float32)

    @classmethod
    def bytes_per_edge(cls, settings: Parameters) -> float:
        return super().bytes_per_edge(settings) + 20  # Its exposure, and the credits of both ends.

    def _make_room(self, count: int) -> None:
        self.graph = room.with_more_records(self.graph, count)
        self._credits = enlarged(self._credits, len(self.graph.vertices))

    def _run(self, events: Events) -> None:
        self._make_room(2 * events.size)
        impr.apply(
            self.graph, self._reservoir, impr.Credits(self._credits, self._exposures), events
        )

    def scale(self) -> Scale:
        return self._scale_with(self._psi(2))

    def triangles(self, scale: Scale) -> float:
        return self._counts["estimate"]

    def local_scores(self, scale: Scale) -> tuple[Array, float]:
        return self._credits, 1.0

    def sampling(self) -> Sampling:
        scale, counts = self.scale(), self._counts
        weight = 1 + counts["single_variance"] / counts["estimate"] if counts["estimate"] else 0
        return Sampling(
            scale.edge,
            weight or scale.triangle,
            2,
            self.settings.multigraph,
            counts_are_current=False,
        )

    def variance(self, scale: Scale) -> Variance:
        counts = self._counts
        return Variance(counts["single_variance"], counts["pair_variance"], edges_needed=2)

    def _save_more(
        self, graph: GraphSnapshot, scratch: Scratch
    ) -> Callable[[Array, Array], Columns]:
        credits = scratch.copy("credits", self._credits[: len(graph.vertices)])
        counted = scratch.copy("counted", self.graph.triangles[: len(graph.vertices)])
        exposures = scratch.copy("exposures", self._exposures[: graph.edges])

        def columns(edges: Array, ends: Array) -> Columns:
            numbers = np.flatnonzero(credits)
            numbers = numbers[np.argsort(graph.vertices["key"][numbers])]
            return {
                **graph.by_vertex(np.concatenate([ends, numbers])),
                **graph.names("credited", numbers),
                "credits": credits[numbers],
                "counted": counted[numbers],
                "exposures": exposures[edges],
            }

        return columns

    def _rebuild(self, saved: Saved) -> None:
        super()._rebuild(saved)
        credited = Exported.load(saved, "credited")
        credits = saved.column("credits", "<f8", len(credited.cells))
        counted = saved.column("counted", "<i8", len(credited.cells))
        exposures = saved.column("exposures", "<f4", self.stored())
        ranges = (credits, 1, 1e150), (counted, 1, 2**62), (exposures, 0, 1e38)
        in_range = all(((each >= least) & (each < most)).all() for each, least, most in ranges)
        if not in_range or counted.sum(dtype=float) >= 2**62:
            raise damaged("a local counter is out of range")
        members = self._reservoir.roster[: self.stored()]
        edges = self._reservoir.copies["edge"][members] if self.settings.multigraph else members
        self._exposures[edges] = exposures
        # Rebuilding the sample counted its own triangles, which the saved counters replace.
        numbers = np.flatnonzero(self._credits)
        self._credits[numbers] = self.graph.triangles[numbers] = 0
        for rows, events in credited.insertions(1):
            self.graph = room.with_room(self.graph, events)
            self._make_room(events.size)
            numbers = np.empty(events.size, np.int64)
            vertices.number_ends(self.graph, events, True, numbers)
            self._credits[numbers] = credits[rows]
            self.graph.triangles[numbers] = counted[rows]
        self.graph.counts["triangles"] = counted.sum() // 3
