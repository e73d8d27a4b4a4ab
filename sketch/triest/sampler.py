"""What the three TRIÈST algorithms share: a uniform sample, and the detection of dirty streams."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sketch.compiled.arrays import Array, Scratch
from sketch.graph import degrees, table
from sketch.graph.events import LABELLED
from sketch.graph.exported import Exported
from sketch.graph.sampler import TALLIES, CannotResize, Parameters, Sampler, Scale
from sketch.graph.saved import Columns, Saved, Saving, damaged
from sketch.graph.snapshot import GraphSnapshot
from sketch.triest import fd, reservoir
from sketch.triest.pairing import inverse_inclusion

# A warning needs about this share of the edges to be miscounted. They can bias the estimate by
# three times their share.
_MATERIAL_SHARE = 0.01
# These counters are not saved, since inserting the edges again sets them.
_REBUILT = ("sampled", "free_copy")


class ReservoirSampler(Sampler):
    _takes_deletions = False
    _counts_down = True  # Whether a triangle is forgotten when one of its edges leaves the sample.

    def __init__(self, settings: Parameters) -> None:
        super().__init__(settings)
        self._reservoir = reservoir.allocate(
            settings.sample_size, settings.multigraph, self._seed_for("random")
        )

    @classmethod
    def bytes_per_edge(cls, settings: Parameters) -> float:
        size = super().bytes_per_edge(settings) + 8  # With `roster` and `places`.
        if settings.multigraph:  # Add its entries in `parallel`, `copies` and `copy_slots`.
            size += 4 + (
                reservoir.COPY.itemsize + table.BUCKET.itemsize / reservoir.COPIES_PER_BUCKET
            )
        return size

    @property
    def _counts(self) -> dict[str, Any]:
        return dict(
            zip(reservoir.COUNTS.names or (), self._reservoir.counts[0].item(), strict=True)
        )

    def edges(self) -> int:
        return int(self._reservoir.counts[0]["edges"])

    def stored(self) -> int:
        return int(self._reservoir.counts[0]["sampled"])

    def _peak(self) -> int:
        """The most edges that were ever live at once."""
        counts = self._counts
        return counts["edges"] + counts["deleted_in"] + counts["deleted_out"]

    def is_exact(self) -> bool:
        """False for good once an edge has been left out.

        A later deletion may name that edge or an absent one, and the sample cannot tell which.
        """
        return self._peak() <= self.settings.sample_size

    def _psi(self, count: int) -> float:
        return float(inverse_inclusion(count, self.stored(), self.edges()))

    def _scale_with(self, triangle: float) -> Scale:
        stride = self._psi(1) or max(1.0, self._peak() / self.settings.sample_size)
        return Scale(stride, self._psi(2), triangle or stride**3)

    def triangles_on(self, edges: Array) -> Array:
        stride = self._psi(1) or 1.0
        triangles = self._counted_on(edges) * (self._psi(3) / stride)
        if self.settings.multigraph:
            # The pair is known to have one sampled copy, so only several copies are scaled up. That
            # keeps the estimate unbiased.
            copies = self._reservoir.parallel[edges]
            triangles *= np.where(copies > 1, copies * stride, 1)
        return triangles

    def _counted_on(self, edges: Array) -> Array:
        """For each edge, the sampled triangles that contain one copy of it."""
        counted = np.empty(len(edges))
        fd.count_by_edge(self.graph, self._reservoir, edges.astype(np.int64), counted)
        return counted

    def sample_size_for(self, growth: float) -> float:
        return min(self.settings.sample_size * growth, self._peak())

    def tallies(self) -> dict[str, int]:
        counts = self._counts
        return {name: counts[name] for name in TALLIES} | {"late": 0}

    def warnings(self) -> dict[str, str]:
        counts, faults = self._counts, []
        # Miscounted edges also matter once they exceed the sample's own chance error in the number
        # of edges that it stands for.
        chance = math.sqrt(counts["edges"] * max(self._peak() / self.settings.sample_size - 1, 0))
        material = min(_MATERIAL_SHARE * counts["edges"], chance)
        if counts["missed_repeats"] > material:
            rate = (counts["missed_repeats"] + counts["repeats"]) / self.events
            faults.append(
                f"about {min(rate, 1):.1%} of events insert an edge that is already there"
            )
        if fd.misses_too_many(self._reservoir.counts[0]):
            absent = 1 - counts["hits"] / counts["expected_hits"]
            if absent * counts["deletions"] > material:
                faults.append(f"about {absent:.1%} of deletions name an absent edge")
        if not faults:
            return {}
        remedy = "count it again with --algorithm auto or witness"
        if self.settings.multigraph:
            remedy = "send each event once"
        text = f"{self.algorithm} is biased on this stream: {', and '.join(faults)}; {remedy}."
        return {"dirty_stream": text}

    def fit(self, size: int) -> None:
        if self.is_exact():
            # With every edge held, no deletion needs pairing.
            self._reservoir.counts["deleted_in"] = 0
        elif size > self.settings.sample_size:
            raise CannotResize(
                f"{self.algorithm} cannot grow once the graph has outgrown its sample, "
                "because the edges that it left out are gone; count the stream again"
            )
        fd.shrink(self.graph, self._reservoir, size, self._counts_down)

    def save(self, scratch: Scratch) -> Saving:
        graph, multigraph = GraphSnapshot(self.graph, scratch), self.settings.multigraph
        members = scratch.copy("members", self._reservoir.roster[: self.stored()])
        all_copies = scratch.copy("copies", self._reservoir.copies)
        more_columns = self._save_more(graph, scratch)

        def columns() -> Columns:
            copies = all_copies[members if multigraph else slice(0)]
            edges = copies["edge"] if multigraph else members
            ends = graph.ends_of(edges)
            more = more_columns(edges, ends)
            if multigraph:
                more |= {"labels": copies["label"], "labelled": copies["labelled"].astype("u1")}
            return graph.names("ends", ends) | more

        return {k: v for k, v in self._counts.items() if k not in _REBUILT}, columns

    def _save_more(
        self, graph: GraphSnapshot, scratch: Scratch
    ) -> Callable[[Array, Array], Columns]:
        """A function that makes the remaining columns, given the sampled edges and their ends."""
        return lambda _, ends: graph.by_vertex(ends)

    def load(self, saved: Saved) -> None:
        self._rebuild(saved)
        degrees.load(self.graph, saved, self.scale().edge)

    def _rebuild(self, saved: Saved) -> None:
        ends, multigraph = Exported.load(saved, "ends"), self.settings.multigraph
        size = len(ends.cells) // 2
        if len(ends.cells) % 2 or size > self.settings.sample_size:
            raise damaged(f"expected up to {self.settings.sample_size} edges, found {size}")
        for rows, events in ends.insertions(2):
            if multigraph:
                events.label[:] = saved.column("labels", "<i8", size)[rows]
                events.form[saved.column("labelled", "u1", size)[rows] != 0] |= LABELLED
            if self.feed(events) is not self:
                raise damaged(f"expected {size} distinct edges")
        if self.stored() != size:
            raise damaged(f"expected {size} distinct edges, found {self.stored()}")
        for name, fresh in self._counts.items():
            if name == "random":
                self._reservoir.counts[name] = saved.counter(name, int, -(2**63), 2**63 - 1)
            elif name not in _REBUILT:
                most = 2**60 if type(fresh) is int else 1e150
                self._reservoir.counts[name] = saved.counter(name, type(fresh), most=most)
        counts, events = self._counts, saved.counter("events", int)
        if (
            size > counts["edges"]
            or size + counts["deleted_in"] != min(self.settings.sample_size, self._peak())
            or (not self._takes_deletions and self._peak() != counts["edges"])
            or counts["expected_hits"] > counts["deletions"]
            or events < self._peak()
            or (counts["missed_repeats"] > 0 and not events)
        ):
            raise damaged("the counters do not agree with the sample")
