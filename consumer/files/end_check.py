"""Checks the columns that were read as an edge's ends against the whole input, in fixed memory."""

import shlex

import numpy as np

from consumer.files import cells, headings
from consumer.files.sample import FAR_MORE, ColumnSample, Overlap, Pair
from consumer.formats.fields import shown
from sketch.graph.events import ENDLESS, Events
from sketch.graph.hashes import vertex_hashes

_MOST_VERTICES = 50_000
_LEAST_VALUES = 5  # Fewer show nothing.
_LEAST_SCORE = 1  # Of a rival.
_SURE_SCORE = 1000  # No rival is looked for.


class EndsCheck:
    """`pair` is None if the ends are not among the columns of `sample`.

    `free` are the columns that could have been the ends. Ends that were `given` by options
    are doubted only if they share no vertex.
    """

    def __init__(
        self, sample: ColumnSample, pair: Pair | None, free: list[int], given: bool
    ) -> None:
        self.sample = sample
        self._pair, self._free, self._given = pair, free, given
        # The hashes at each end, of one vertex in `_mask + 1`.
        self._sides: tuple[set[int], set[int]] = set(), set()
        self._mask = self._events = 0
        self._is_tested = self.is_settled = False

    def watch(self, events: Events) -> None:
        if not self.is_settled and events.has_any(ENDLESS):
            events = events.take(events.form & ENDLESS == 0)
        if self.is_settled or not events.size:
            return
        self._events += events.size
        hashes = vertex_hashes(events)
        is_link = hashes[0] != hashes[1]
        for side, found in zip(self._sides, hashes, strict=True):
            side.update(np.unique(found[is_link & (found & self._mask == 0)]).tolist())
        while sum(map(len, self._sides)) > _MOST_VERTICES:
            self._mask = 2 * self._mask + 1
            for side in self._sides:
                side -= {each for each in side if each & self._mask}
        if self.sample.is_full and not self._is_tested:  # Most files need no more watching.
            self._is_tested, self.is_settled = True, not self.doubt()

    def doubt(self) -> str:
        """A warning about the events so far, or ""."""
        if self.is_settled or not self._events:
            return ""
        ours, pair = Overlap.of(*self._sides, scale=self._mask + 1), self._pair
        subject = f"The ends (columns {self.sample.shown(pair)})" if pair else "The ends"
        if ours.is_slight:
            return self._doubt_of_strangers(subject, ours)
        if self._given or not pair or len(self._free) == 2 or ours.score >= _SURE_SCORE:
            return ""
        if rival := self._named_rival(pair, ours) or self._far_ahead(ours):
            return f"{subject} may not hold the vertices. {self._remedy(rival)}"
        counts_rows = not self.sample.header and any(map(self.sample.counts_rows, pair))
        if counts_rows and (rival := self._rival()):
            return f"{subject} may include row numbers. {self._remedy(rival, 'also share')}"
        return self._third_end(pair)

    def _doubt_of_strangers(self, subject: str, ours: Overlap) -> str:
        are_few = ours.values < _LEAST_VALUES
        rival = self._rival(0 if are_few else _LEAST_SCORE)
        if not ours.values and self._events > 2:
            fault = "are equal in every row, and a self-loop is no edge"
        elif rival or not are_few:
            fault = (
                f"share {'next to ' * bool(ours.shared)}no vertex. Links between two kinds of "
                "vertex, such as accounts and items, close no triangles"
            )
        else:
            return ""
        return f"{subject} {fault}. {self._remedy(rival)}"

    def _rivals(self, least: float) -> dict[Pair, Overlap]:
        found = self.sample.candidates(self._free, least) if len(self._free) > 2 else {}
        return {pair: each for pair, each in found.items() if {*pair} != {*(self._pair or ())}}

    def _rival(self, least: float = _LEAST_SCORE) -> Pair | None:
        return next(iter(self._rivals(least)), None)

    def _far_ahead(self, ours: Overlap) -> Pair | None:
        """A sorted list of a few hubs scores low too, and its weights may pass for vertices.

        But the hubs are at the other end as well, and the weights are not most of the vertices.
        """
        is_chance = 4 * ours.shared < min(ours.left, ours.right)
        rivals = self._rivals(max(FAR_MORE * ours.score, _LEAST_SCORE)).items()
        return next((p for p, each in rivals if is_chance or 2 * each.shared > each.values), None)

    def _named_rival(self, pair: Pair, ours: Overlap) -> Pair | None:
        """Beside the bank at each end of a transfer, the accounts are more."""
        named = headings.ends_among(self.sample.header, self._free)
        if pair not in named or not named.pop(pair).is_vague:
            return None
        others = self.sample.candidates([at for each in named for at in each])
        return next((p for p in named if p in others and others[p].values > ours.values), None)

    def _third_end(self, pair: Pair) -> str:
        """Under `id,friend1,friend2`, each row may be a vertex and its neighbours."""
        header, column = self.sample.header, self.sample.column
        if not header or not headings.differ_in_number(*(header[at] for at in pair)):
            return ""
        ends = {*column(pair[0]), *column(pair[1])}
        named = (at for at in self._free if headings.differ_in_number(header[pair[0]], header[at]))
        for at in [self._free[0], *named][:3]:
            own = [row for row in zip(*map(column, (at, *pair)), strict=True) if row[0]]
            if len(own) > 2 and all(cell in ends and cell not in edge for cell, *edge in own):
                return (
                    f"The column {shown(header[at])} holds vertices too, and was not read. If each "
                    "row is an adjacency list, write one edge per line; if not, pass --u-field "
                    "and --v-field."
                )
        return ""

    def _remedy(self, rival: Pair | None, verb: str = "share more") -> str:
        if not rival:
            return "If other columns hold the ends, pass --u-field and --v-field."
        u, v = (shlex.quote(self.sample.name(at)) for at in rival)
        remedy = (
            f"The columns {self.sample.shown(rival)} {verb} vertices; if they are the ends, pass "
            f"--u-field {u} --v-field {v}."
        )
        tags = {*self.sample.column(0)}
        if rival == (1, 2) and len(tags) == 2 and not any(map(cells.is_value, tags)):
            remedy += " If the first is the operation, pass --insert-words and --delete-words."
        return remedy
