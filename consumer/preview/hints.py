"""Hints: likely mistakes that an excerpt shows, and that only the user can judge."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from consumer.decode.fields import shown
from consumer.decode.settings import Fields
from consumer.decode.time_fields import words_of
from consumer.files import headings
from consumer.files.overlap import Overlap
from consumer.preview.survey import Seen
from sketch.graph.events import DELETE, DIRECTED, EITHER_WAY, ENDLESS, INSERT, Row

_MIN_VERTICES = 5
_PREFIXES = "give each kind its own prefix, or link the accounts that share an item"


class Hint(NamedTuple):
    code: str
    text: str


def of_events(
    stretches: Sequence[Sequence[Row]], ends: tuple[str, str], fields: Fields
) -> list[Hint]:
    """Each stretch has consecutive events. `ends` are the names of the two ends' fields."""
    links = [[row._replace(u=str(row.u), v=str(row.v)) for row in each] for each in stretches]
    links = [[row for row in each if row.u != row.v and not row.form & ENDLESS] for each in links]
    left, right = ({str(row[end]) for each in links for row in each} for end in (1, 2))
    of_pairs = _of_pairs(links) if fields.directed is None else ()
    return [*_of_ends(left, right, ends), *_of_names(left | right), *of_pairs]


def of_kinds(columns: dict[str, Seen]) -> list[Hint]:
    """Whether the rows seem to be of several kinds. `columns` are those that no option reads."""
    listed = [
        shown(path)
        for path, each in columns.items()
        if each.has_few
        and each.types & {"text", "boolean"}
        and 2 <= len(each.values) <= each.count / 3
    ]
    if not listed:
        return []
    text = (
        f"The rows differ in {', '.join(listed[:5])}, and all kinds are counted. If only some are "
        "edges, pass --where FIELD=a,b."
    )
    return [Hint("several_kinds", text)]


def of_tests(fields: Fields, paths: list[str]) -> list[Hint]:
    """Finds tests of fields that do not exist. A change's columns are nested in its envelope."""
    dotted = [f".{path}." for path in paths]
    return [
        Hint("unknown_field", f"No row has the field {path!r}, which a test reads. Check its name.")
        for path in (each.path for each in fields.tests)
        if not (path.isdecimal() or any(f".{path}." in each for each in dotted))
    ]


def _of_ends(left: set[str], right: set[str], ends: tuple[str, str]) -> Iterator[Hint]:
    overlap = Overlap.of(left, right)
    if overlap.values >= _MIN_VERTICES and overlap.is_slight:
        yield Hint(
            "ends_never_meet",
            "The two ends share next to no vertex in this sample. Links between two kinds of "
            "vertex, such as accounts and items, close no triangles.",
        )
    nouns = [words_of(name) for name in ends]
    are_ids = all(len(words) > 1 and words[-1] == "id" for words in nouns)
    are_named_apart = are_ids and nouns[0] != nouns[1] and not headings.pairs_of_ends(ends)
    if left and (are_named_apart or _usual_shape(left) != _usual_shape(right)):
        yield Hint(
            "two_kinds_of_id",
            f"{shown(ends[0])} and {shown(ends[1])} look like two kinds of id. If they are, an id "
            f"that is in both is wrongly read as one vertex: {_PREFIXES}.",
        )


def _usual_shape(vertices: set[str]) -> str:
    """The prefix, maybe empty, if nearly all the vertices are it and a number; or else "?"."""
    found = (re.fullmatch(r"([^\W\d]{0,20}[-_:]?)[0-9]+", name) for name in vertices)
    shape, count = Counter(each[1] if each else "?" for each in found).most_common(1)[0]
    return shape if count > 0.9 * len(vertices) else "?"


def _of_names(vertices: set[str]) -> Iterator[Hint]:
    for way, what, change in ("case", "letter case", str.casefold), ("trim", "spaces", str.strip):
        first: dict[str, str] = {}
        pairs = ((first.setdefault(change(name), name), name) for name in sorted(vertices))
        if pair := next((each for each in pairs if each[0] != each[1]), None):
            yield Hint(
                f"names_differ_in_{'case' if way == 'case' else 'spaces'}",
                f"Some names differ only in {what}, such as {shown(pair[0])} and {shown(pair[1])}. "
                f"If they are one vertex, pass --normalize {way}.",
            )


def _of_pairs(stretches: list[list[Row]]) -> Iterator[Hint]:
    deletions = [row.form for links in stretches for row in links if row.op == DELETE]
    open_forms = {form for form in deletions if form & EITHER_WAY or not form & DIRECTED}
    if not (open_forms and (row := next(_reverse_insertions(stretches), None))):
        return
    if row.form & DIRECTED and any(form & EITHER_WAY for form in open_forms):
        advice = (
            "Their words do not say whether the other direction stays, so the count stops at the "
            "deletion of such a pair. If it stays, pass --directed; if not, --undirected."
        )
    else:
        advice = "One deletion removes the pair. To keep the other direction, pass --directed."
    yield Hint(
        "both_directions",
        f"Some pairs come in both directions, such as {shown(row.v)} and {shown(row.u)}, and the "
        f"stream has deletions. {advice}",
    )


def _reverse_insertions(stretches: list[list[Row]]) -> Iterator[Row]:
    """The insertions whose pair is live in the other direction."""
    for links in stretches:
        live: dict[object, Row] = {}
        for row in links:
            earlier = live.pop(edge := (frozenset((row.u, row.v)), row.label), None)
            if row.op == INSERT:
                live[edge] = row
                if earlier and earlier.u != row.u:
                    yield row
