"""The three algorithms of De Stefani, Epasto, Riondato and Upfal, "TRIÈST" (2016)."""

from typing import Any

import numpy as np

from sketch import vertices
from sketch.codec import Saved, damaged
from sketch.estimate import Scale, Spread
from sketch.events import Events
from sketch.kernels import fd, impr, transfer
from sketch.kernels.machine import Array
from sketch.pairing import chance_of_three, inverse_inclusion
from sketch.reservoir import Reservoir


class TriestBase(Reservoir):
    """Counts the triangles of a reservoir sample of an insertion-only stream (Section 4.1)."""

    algorithm = "base"

    def _run(self, events: Events) -> None:
        fd.apply(self._graph, self._bag, events)

    def _kappa(self) -> float:
        edges = self._edges()
        return chance_of_three(edges, self._peak() - edges, self.settings.sample_size)

    def _scale(self) -> Scale:
        return self._scale_with(self._psi(3) and self._psi(3) / self._kappa())

    def _spread(self, scale: Scale) -> Spread:
        """The estimate squared, less an unbiased estimate of the count squared."""
        count = int(self._graph.counts[0]["triangles"])
        held = self._bag.edges[np.flatnonzero(self._bag.edges["triangles"] != 0)]
        each, copies = held["triangles"].astype(float), held["copies"].astype(float)
        # Ordered pairs of sampled triangles, by the number of edges that they share.
        two = int((copies * (copies - 1) * each).sum())
        one = int((copies * each * (each - 1)).sum()) - 2 * two
        pairs = {4: two, 5: one, 6: count * (count - 1) - one - two}
        psi = {n: inverse_inclusion(n, self._stored(), self._edges()) for n in range(3, 7)}
        single = count * scale.triangle * (scale.triangle - 1)
        shared = float(sum(number * (psi[3] ** 2 - psi[n]) for n, number in pairs.items()))
        # Pairs that share nothing count against the variance, and by chance can outweigh it.
        shared = max(shared, -single * (2 + 1 / scale.edge) / 3)
        heaviest = float(each.max(initial=0)) * (1 - 1 / scale.edge)
        return Spread(single, shared, edges_needed=3, heaviest=heaviest)


class TriestFD(TriestBase):
    """Takes deletions too, by random pairing (Section 4.3)."""

    algorithm = "fd"

    def _refuses(self, deletion: Any, unlabelled: Any, untimed: Any) -> Any:
        return self.settings.multigraph and deletion & unlabelled

    def _reason(self) -> str:
        return (
            "a deletion in a multigraph has no label; send the label that the edge was inserted "
            "with, or use fd or witness without --multigraph"
        )

    def _is_exact(self) -> bool:
        counts = self._counts
        # Deletions can leave a sample that holds every edge again, if the stream is to be trusted.
        whole = counts["sampled"] == counts["edges"] and not self._warning()
        unscaled = self._graph.counts[0]["triangles"] == 0 or self._kappa() == 1
        return super()._is_exact() or bool(whole and unscaled and not counts["absent_deletions"])


class TriestImpr(Reservoir):
    """Counts each edge's triangles before sampling it, for less variance (Section 4.2).

    A vertex that has been in a triangle is never forgotten, so memory grows with their number.
    """

    algorithm = "impr"

    def __init__(
        self, sample_size: int = 1_000_000, seed: int | None = None, multigraph: bool = False
    ) -> None:
        super().__init__(sample_size, seed, multigraph)
        self._credits = np.zeros(len(self._graph.vertices))

    def _make_room(self, count: int) -> None:
        self._graph = vertices.with_room_for_vertices(self._graph, count)
        self._credits = vertices.enlarged(self._credits, len(self._graph.vertices))

    def _run(self, events: Events) -> None:
        self._make_room(2 * events.size)
        impr.apply(self._graph, self._bag, self._credits, events)

    def _scale(self) -> Scale:
        return self._scale_with(self._psi(2))

    def _triangles(self, scale: Scale) -> float:
        return self._counts["estimate"]

    def _local_scores(self, scale: Scale) -> tuple[Array, float]:
        return self._credits, 1.0

    def _spread(self, scale: Scale) -> Spread:
        counts = self._counts
        return Spread(counts["single_variance"], counts["pair_variance"], edges_needed=2)

    def _save(self) -> tuple[dict[str, Any], dict[str, Array]]:
        counters, columns = super()._save()
        numbers = np.flatnonzero(self._credits)
        numbers = numbers[np.argsort(self._graph.vertices["key"][numbers])]
        columns |= vertices.export(self._graph, numbers).columns("credited")
        columns["credits"] = self._credits[numbers]
        columns["counted"] = self._graph.vertices["triangles"][numbers]
        columns["exposures"] = self._bag.edges["exposure"][self._member_edges()]
        return counters, columns

    def _load(self, saved: Saved) -> None:
        super()._load(saved)
        credited = vertices.Exported.load(saved, "credited")
        credits = saved.column("credits", "<f8", len(credited.cells))
        counted = saved.column("counted", "<i8", len(credited.cells))
        exposures = saved.column("exposures", "<f4", self._stored())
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
        self._bag.edges["exposure"][self._member_edges()] = exposures
        # Rebuilding the sample counted its own triangles, which the saved counters replace.
        numbers = np.flatnonzero(self._credits)
        self._credits[numbers] = self._graph.vertices["triangles"][numbers] = 0
        for rows, events in credited.insertions(1):
            self._graph = vertices.with_room_for_names(self._graph, events)
            self._make_room(events.size)
            numbers = np.empty(events.size, np.int64)
            transfer.locate(self._graph, events, True, numbers)
            self._credits[numbers] = credits[rows]
            self._graph.vertices["triangles"][numbers] = counted[rows]
        self._graph.counts["triangles"] = counted.sum() // 3
