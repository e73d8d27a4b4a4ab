"""Each TRIÈST variant's estimate and variance, with the section of the paper that has it."""

import numpy as np

from sketch.graph import transfer, vertices
from sketch.graph.arrays import Array, enlarged
from sketch.graph.events import Events
from sketch.graph.sampler import Held, Parameters, Sampling, Scale, Spread
from sketch.graph.saved import Saved, damaged
from sketch.triest import fd, impr
from sketch.triest.pairing import chance_of_three, inverse_inclusion
from sketch.triest.sampler import ReservoirSampler


class BaseSampler(ReservoirSampler):
    """Counts the triangles of a reservoir sample of an insertion-only stream (Section 4.1)."""

    def _run(self, events: Events) -> None:
        fd.apply(self.graph, self._reservoir, events)

    def _kappa(self) -> float:
        edges = self.edges()
        return chance_of_three(edges, self._peak() - edges, self.settings.sample_size)

    def scale(self) -> Scale:
        return self._scale_with(self._psi(3) and self._psi(3) / self._kappa())

    def sampling(self) -> Sampling:
        scale = self.scale()
        return Sampling(scale.edge, scale.triangle, 3, Held.CLEAN, self.settings.multigraph)

    def spread(self, scale: Scale) -> Spread:
        """The estimate squared, less an unbiased estimate of the count squared."""
        count = int(self.graph.counts[0]["triangles"])
        held = self._reservoir.edges[np.flatnonzero(self._reservoir.edges["triangles"] != 0)]
        each, copies = held["triangles"].astype(float), held["copies"].astype(float)
        # Ordered pairs of sampled triangles, by the number of edges that they share.
        two = int((copies * (copies - 1) * each).sum())
        one = int((copies * each * (each - 1)).sum()) - 2 * two
        pairs = {4: two, 5: one, 6: count * (count - 1) - one - two}
        psi = {n: inverse_inclusion(n, self.stored(), self.edges()) for n in range(3, 7)}
        single = count * scale.triangle * (scale.triangle - 1)
        shared = float(sum(number * (psi[3] ** 2 - psi[n]) for n, number in pairs.items()))
        # Pairs that share nothing count against the variance, and by chance can outweigh it.
        shared = max(shared, -single * (2 + 1 / scale.edge) / 3)
        heaviest = float(each.max(initial=0)) * (1 - 1 / scale.edge)
        return Spread(single, shared, edges_needed=3, heaviest=heaviest)


class FDSampler(BaseSampler):
    """Takes deletions too, by random pairing (Section 4.3)."""

    _takes_deletions = True


class ImprSampler(ReservoirSampler):
    """Counts each edge's triangles before sampling it, for less variance (Section 4.2).

    A vertex that has been in a triangle is never forgotten, so memory grows with their number.
    """

    def __init__(self, settings: Parameters) -> None:
        super().__init__(settings)
        self._credits = np.zeros(len(self.graph.vertices))

    @classmethod
    def bytes_an_edge(cls, settings: Parameters) -> float:
        return super().bytes_an_edge(settings) + 16  # The credits of both ends.

    def _make_room(self, count: int) -> None:
        self.graph = vertices.with_room_for_vertices(self.graph, count)
        self._credits = enlarged(self._credits, len(self.graph.vertices))

    def _run(self, events: Events) -> None:
        self._make_room(2 * events.size)
        impr.apply(self.graph, self._reservoir, self._credits, events)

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
            scale.edge, weight or scale.triangle, 2, Held.CLEAN, self.settings.multigraph, False
        )

    def spread(self, scale: Scale) -> Spread:
        counts = self._counts
        return Spread(counts["single_variance"], counts["pair_variance"], edges_needed=2)

    def _save_vertices(self, ends: Array) -> dict[str, Array]:
        numbers = np.flatnonzero(self._credits)
        numbers = numbers[np.argsort(self.graph.vertices["key"][numbers])]
        columns = super()._save_vertices(np.concatenate([ends, numbers]))
        columns |= vertices.export(self.graph, numbers).columns("credited")
        columns["credits"] = self._credits[numbers]
        columns["counted"] = self.graph.triangles[numbers]
        columns["exposures"] = self._reservoir.edges["exposure"][self._member_edges()]
        return columns

    def _rebuild(self, saved: Saved) -> None:
        super()._rebuild(saved)
        credited = vertices.Exported.load(saved, "credited")
        credits = saved.column("credits", "<f8", len(credited.cells))
        counted = saved.column("counted", "<i8", len(credited.cells))
        exposures = saved.column("exposures", "<f4", self.stored())
        if (
            not all(
                ((column >= least) & (column < most)).all()
                for column, least, most in (
                    (credits, 1, 1e150),
                    (counted, 1, 2**62),
                    (exposures, 0, 1e38),
                )
            )
            or counted.sum(dtype=float) >= 2**62
        ):
            raise damaged("a local counter is out of range")
        self._reservoir.edges["exposure"][self._member_edges()] = exposures
        # Rebuilding the sample counted its own triangles, which the saved counters replace.
        numbers = np.flatnonzero(self._credits)
        self._credits[numbers] = self.graph.triangles[numbers] = 0
        for rows, events in credited.insertions(1):
            self.graph = vertices.with_room_for_names(self.graph, events)
            self._make_room(events.size)
            numbers = np.empty(events.size, np.int64)
            transfer.locate(self.graph, events, True, numbers)
            self._credits[numbers] = credits[rows]
            self.graph.triangles[numbers] = counted[rows]
        self.graph.counts["triangles"] = counted.sum() // 3
