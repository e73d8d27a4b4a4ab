"""Chooses the two columns that hold an edge's ends, where no option names them.

A header that plainly names them wins, whatever the rows hold, and without a header they are the
first two. A pair that only half names them, such as `valid_from,valid_to`, is kept unless it holds
dates, fractions, flags or only self-loops. Failing that, the columns that share the most vertices
are read, with a warning. `end_check.py` then checks the choice, but never changes it.
"""

from collections.abc import Callable

from consumer.files import cells, headings
from consumer.files.head import column, listed
from consumer.files.sample import FAR_MORE, ColumnSample, Pair
from consumer.formats.time_fields import is_epoch
from consumer.runtime.errors import Reject

NAME_THE_ENDS = (
    "name the two ends of an edge with --u-field and --v-field (`triest preview` shows the columns)"
)


def ends_by_position(rows: list[list[str]], free: list[int]) -> Pair:
    """The first two of `free`, or the two that an arrow joins."""
    first, second = (column(rows, each) for each in free[:2])
    for before, at in enumerate(free[1:-1]):
        marks = set(column(rows, at))
        # After two vertices, a dash is a value that is unset. After a line's label it is an arrow.
        is_unset = marks == {"-"} and before and not _are_labels(first, second)
        if marks and marks <= cells.ARROWS and not is_unset:
            return free[before], free[before + 2]
    return free[0], free[1]


def _are_labels(first: list[str], second: list[str]) -> bool:
    return cells.are_row_numbers(first) or cells.are_numbered(first) != cells.are_numbered(second)


def ends_by_header(sample: ColumnSample, free: list[int], note: Callable[[str], None]) -> Pair:
    """Raises Reject for the whole file."""
    named = headings.ends_among(sample.header, free)
    others = free if len(free) == 2 else sample.unnamed(free)
    if len(others) == 2 and all({*pair} == {*others} for pair in named):
        return next(iter(named), (others[0], others[1]))
    for pair, naming in named.items():
        if not _is_ruled_out(sample, pair, naming):
            return pair
    others = [at for at in others if not any(at in pair for pair in named)]
    sample.fill()
    found = _settle(sample, others)
    if len(found) == 1:
        note(
            f"The columns {sample.shown(found[0])} were read as an edge's ends, because they share "
            "vertices. If they are not the ends, pass --u-field and --v-field."
        )
        return found[0]
    if named and not found:
        return next(iter(named))
    choices = f"; the ends may be {', or '.join(map(sample.shown, found[:4]))}" * bool(found)
    raise Reject(f"its columns are {listed(sample.header)}{choices}; {NAME_THE_ENDS}")


def _is_ruled_out(sample: ColumnSample, pair: Pair, naming: headings.Naming) -> bool:
    """Sharing no vertex rules out nothing: a list may begin with all the edges of one hub."""
    if not naming.is_vague:
        # Bare, these two words also give a period.
        is_period = headings.folded(sample.header[pair[0]]) == "from"
        return is_period and all(cells.are_dates(sample.first_cells(at)) for at in pair)
    sample.fill()
    overlap = sample.overlap(pair)
    are_times = all(is_epoch(cell) for at in pair for cell in sample.first_cells(at))
    is_other = overlap.is_slight and (naming.is_detail or are_times)
    return is_other or not overlap.values or all(map(sample.holds_measures, pair))


def _settle(sample: ColumnSample, columns: list[int]) -> list[Pair]:
    """The first two if they will do; or else the pairs that no other is far ahead of."""
    if len(columns) < 2:
        return []
    found, first = sample.candidates(columns), (columns[0], columns[1])
    best = max((overlap.score for overlap in found.values()), default=0)
    close = [pair for pair, overlap in found.items() if FAR_MORE * overlap.score >= best]
    # A tree's first column may count up as row numbers do, and so be no candidate.
    is_tree = best < 1 and {*sample.column(first[0])} & {*sample.column(first[1])}
    return [first] if first in close or is_tree else close
