"""Chooses the two columns that hold an edge's ends, and tests that guess against the first rows."""

import enum
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from consumer.files import cells, names
from consumer.files.head import column, listed
from consumer.formats.fields import shown
from consumer.formats.time_fields import is_epoch
from consumer.runtime.errors import Reject

_MOST_COLUMNS = 40
_ROWS_TO_JUDGE = 3
_WEIGHTS = 10  # As many as a rating has.
NAME_THE_ENDS = "name the two ends of an edge with --u-field and --v-field"
_MAY_BE_CHANCE = _ROW_NUMBERS, _APART = "hold row numbers", "share no vertex"

Pair = tuple[int, int]


class Fit(enum.IntEnum):
    """How much like the ends of edges two columns are."""

    NO = 0
    POSSIBLE = 1  # The first rows of a large graph need not share a vertex.
    LIKELY = 2


class Verdict(NamedTuple):
    fit: Fit
    fault: str = ""
    sure: bool = False  # No graph would look like this, whatever the other columns hold.


class EndChooser:
    """Raises Reject for the whole file. Without a header, the first column is number `first`."""

    def __init__(
        self,
        header: Sequence[str],
        rows: list[list[str]],
        note: Callable[[str], None],
        first: int = 1,
    ) -> None:
        self._header, self._rows, self._note, self._first = header, rows, note, first

    def choose(self, free: list[int]) -> Pair:
        """Two of the columns `free`."""
        if len(free) == 2:
            pair = next(iter(self._named(free)), (free[0], free[1]))
            if (verdict := self._judge(pair)).sure:
                self._note(
                    f"The columns {self._shown(pair)} were read as ends, but they {verdict.fault}. "
                    "Check that the file is an edge list."
                )
            return pair
        return self._by_name(free) if self._header else self._by_position(free)

    def _likely_pairs(self, columns: Iterable[int]) -> list[Pair]:
        pairs = itertools.combinations(columns, 2)
        return [pair for pair in pairs if self._judge(pair).fit == Fit.LIKELY]

    def _by_name(self, free: list[int]) -> Pair:
        """The header suggests pairs. The data chooses among them, or rules them all out."""
        plain = [at for at in free if not names.is_attribute(self._header[at])]
        guesses = self._named(free) or ({(plain[0], plain[1]): ()} if len(plain) == 2 else {})
        verdicts = {pair: self._judge(pair) for pair in guesses}
        # The first rows of a tree or of a sorted list do not fit, yet `source` means what it says.
        vouched = {pair for pair, rank in guesses.items() if rank[:2] == (False, 0)}
        if passed := [
            pair
            for pair, verdict in verdicts.items()
            if verdict.fit > Fit.NO or (pair in vouched and verdict.fault in _MAY_BE_CHANCE)
        ]:
            # A plainer name wins, as `source` does over `source_id`. The data breaks a tie.
            scores = {pair: (guesses[pair], -verdicts[pair].fit) for pair in passed}
            best = [pair for pair in passed if scores[pair] == min(scores.values())]
            self._refuse_a_third_end(best[0], free)
        else:
            others = set(plain).difference(*guesses)
            likely = self._likely_pairs(at for at in free[:_MOST_COLUMNS] if at in others)
            best = likely or [pair for pair in guesses if not verdicts[pair].sure][:1]
            if len(likely) == 1:
                self._note(
                    f"The columns {self._shown(best[0])} were read as an edge's ends, because only "
                    "they share vertices. If they are not, pass --u-field and --v-field."
                )
        if len(best) == 1:
            return best[0]
        faults = [f"{self._shown(p)} {v.fault}" for p, v in verdicts.items() if v.fault][:1]
        raise self._refusal([f"its columns are {listed(self._header)}", *faults], best)

    def _refuse_a_third_end(self, pair: Pair, free: list[int]) -> None:
        """Under `id,friend1,friend2`, each row may be a vertex and its neighbours."""
        if not names.differ_in_number(*(self._header[at] for at in pair)):
            return
        ends = {cell for at in pair for cell in column(self._rows, at)}

        def is_vertex(at: int) -> bool:
            name, own = self._header[at], column(self._rows, at)
            if names.differ_in_number(self._header[pair[0]], name):
                return True
            loops = any(u == v for end in pair for u, v in self._edges((at, end)))
            known = 5 * sum(cell in ends for cell in own) >= 4 * len(own) >= 4 * _ROWS_TO_JUDGE
            return known and not loops and at < min(pair) and not names.is_time(name)

        others = [at for at in free if at not in pair and is_vertex(at)]
        if others:
            raise Reject(
                f"its column {shown(self._header[others[0]])} holds vertices too, so each row "
                f"may be an adjacency list; write one edge per line, or {NAME_THE_ENDS}"
            )

    def _by_position(self, free: list[int]) -> Pair:
        for left, middle, right in zip(free, free[1:], free[2:], strict=False):
            if (arrows := set(column(self._rows, middle))) and arrows <= cells.ARROWS:
                return left, right
        pair = free[0], free[1]
        verdict = self._judge(pair)

        def is_rival(other: Pair) -> bool:
            last = column(self._rows, other[1])
            if not cells.are_numbered(last):
                return True
            # Small weights are numbers of vertices too, so a few such are no evidence.
            return verdict.fit == Fit.NO and len(set(last)) > min(_WEIGHTS, len(last) // 3)

        likely = self._likely_pairs(free[:_MOST_COLUMNS])
        rivals = [other for other in likely if other != pair and is_rival(other)]
        tags = set(column(self._rows, pair[0]))
        if rivals and len(tags) == 2 and not any(map(cells.is_value, tags)):
            raise Reject(
                f"its first column holds only {' and '.join(map(shown, sorted(tags)))}; for "
                "operations, list them in --insert-words and --delete-words, "
                f"or else {NAME_THE_ENDS}"
            )
        if rivals or verdict.sure:
            fault = f"columns {self._shown(pair)} {verdict.fault or 'are not the only likely pair'}"
            raise self._refusal(
                [f"it has no header, and {fault}"], [pair] * (not verdict.fault) + rivals
            )
        columns = [column(self._rows, at) for at in pair]
        if all(columns) and not cells.are_alike(*columns) and not set(columns[0]) & set(columns[1]):
            self._note(
                f"The columns {self._shown(pair)} were read as an edge's ends, though their values "
                "look different in kind. If they are not the ends, pass --u-field and --v-field."
            )
        return pair

    def _refusal(self, causes: list[str], candidates: list[Pair]) -> Reject:
        if candidates:
            causes.append(f"the ends may be {', or '.join(map(self._shown, candidates[:4]))}")
        return Reject("; ".join([*causes, NAME_THE_ENDS]))

    def _judge(self, pair: Pair) -> Verdict:
        edges = self._edges(pair)
        if len(edges) < _ROWS_TO_JUDGE:
            return Verdict(Fit.POSSIBLE)
        left, right = (list(side) for side in zip(*edges, strict=True))
        shared, links = set(left) & set(right), {frozenset(e) for e in edges if e[0] != e[1]}
        if not links:
            return Verdict(Fit.NO, "give only self-loops", sure=True)
        if any(map(cells.are_dates, (left, right))):
            return Verdict(Fit.NO, "hold times", sure=True)
        if any(map(cells.are_fractions, (left, right))) and not shared:
            return Verdict(Fit.NO, "hold fractions, as coordinates do", sure=True)
        if any(set(side) <= {"0", "1"} for side in (left, right)) and len(links) < len(edges) / 2:
            return Verdict(Fit.NO, "hold flags")
        if not shared and all(map(is_epoch, left + right)):
            return Verdict(Fit.NO, "hold times")
        if any(map(cells.are_row_numbers, (left, right))):
            return Verdict(Fit.NO, _ROW_NUMBERS)
        if shared and 2 * len(links) >= len(edges) and len(set(left)) > 1 < len(set(right)):
            return Verdict(Fit.LIKELY)
        if shared or (cells.are_alike(left, right) and len(set(left)) > 1 < len(set(right))):
            return Verdict(Fit.POSSIBLE)
        return Verdict(Fit.NO, _APART)

    def _named(self, free: list[int]) -> dict[Pair, tuple[int, ...]]:
        found = names.pairs_of_ends(self._header)
        return {pair: rank for pair, rank in found.items() if set(pair) <= set(free)}

    def _edges(self, pair: Pair) -> list[tuple[str, str]]:
        whole = (row for row in self._rows if max(pair) < len(row))
        found = ([cells.whole_number(row[at]) or row[at] for at in pair] for row in whole)
        return [(u, v) for u, v in found if u and v]

    def _shown(self, pair: Pair) -> str:
        return " and ".join(
            shown(self._header[at]) if self._header else str(at + self._first) for at in pair
        )
