"""Chooses the two columns that hold an edge's ends, if the options do not name them.

They are the two that the header names as ends, or else the only two that it does not name as
something else. Without a header they are the first two, or those beside an arrow. The values in the
rows never choose the ends, but `ends_check` refuses a choice that they contradict.

In each function, `free` lists the columns that hold no other part of an event.
"""

from collections.abc import Sequence

from consumer.decode.fields import shown
from consumer.files import cells, headings, unsupported
from consumer.files.headings import Pair
from consumer.runtime.errors import Reject

_MOST_LISTED = 30


def ends_by_position(rows: list[list[str]], free: list[int]) -> Pair:
    first, second = (cells.column(rows, each) for each in free[:2])
    for before, at in enumerate(free[1:-1]):
        marks = set(cells.column(rows, at))
        # The dash in `1 2 - 5` is a missing value, but in `[7] 1 - 2` it is an arrow.
        is_unset = marks == {"-"} and before and not _are_labels(first, second)
        if marks and marks <= cells.ARROWS and not is_unset:
            return free[before], free[before + 2]
    return free[0], free[1]


def _are_labels(first: list[str], second: list[str]) -> bool:
    """Whether the first column only labels the lines, and holds no vertices."""
    return cells.are_row_numbers(first) or cells.are_numbered(first) != cells.are_numbered(second)


def ends_by_header(header: Sequence[str], free: list[int]) -> Pair:
    """Raises Reject if the header does not settle the ends.

    A vague pair such as `from_bank,to_bank` is enough, but not beside another such as
    `from_card,to_card`.
    """
    named = headings.ends_among(header, free)
    named = {pair: each for pair, each in named.items() if not each.is_detail} or named
    others = free if len(free) == 2 else not_attributes(header, free)
    best = next(iter(named), None)
    if best and (not named[best].is_vague or len({each.subject for each in named.values()}) == 1):
        u, v = best
    elif len(others) == 2:
        u, v = others
    else:
        raise _unsettled(header)
    if len(kinds := {headings.id_space(header[at]) for at in (u, v)}) > 1:
        cause = f"its ends are of two kinds, {' and '.join(map(shown, sorted(kinds)))}"
        raise Reject(f"{cause}, {unsupported.BIPARTITE}")
    return u, v


def other_end(header: Sequence[str], end: int, free: list[int]) -> int:
    """The second end, if an option names only one. Raises Reject."""
    pairs = (pair for pair in headings.pairs_of_ends(header) if end in pair)
    partners = [at for pair in pairs for at in pair if at in free]
    others = partners[:1] or (not_attributes(header, free) if header and free[1:] else free[:1])
    if len(others) != 1:
        raise _unsettled(header)
    return others[0]


def listed(header: Sequence[str]) -> str:
    """The names of the columns, for an error message."""
    names = ", ".join(map(shown, header[:_MOST_LISTED]))
    return f"{names}, ..." if len(header) > _MOST_LISTED else names


def not_attributes(header: Sequence[str], free: Sequence[int]) -> list[int]:
    return [at for at in free if not headings.is_attribute(header[at])]


def _unsettled(header: Sequence[str]) -> Reject:
    return Reject(
        f"its columns are {listed(header)}; name the two ends of an edge with --u-field and "
        "--v-field (`triest preview` shows what they hold)"
    )
