"""What the names of columns, or of JSON's fields, say about their content."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from consumer.decode.time_fields import is_time_name, words_of

Pair = tuple[int, int]  # The positions of two columns.

_ID_SPACE = re.compile(r"(?i):(?:start|end)_id\((.*)\)")  # As in the files of neo4j-admin.

# Names that are these words, or that differ only in them, as source_id and target_id do.
_SURE_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "trg"),
    ("source", "destination"),
    ("source", "dest"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("follower", "followee"),
    ("follower", "followed"),
    ("follower", "following"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("orig", "resp"),
    ("caller", "callee"),
    ("payer", "payee"),
)
# These could as well be the first two vertices of a file with no header.
_LIKELY_ENDS = (
    ("u", "v"),
    ("start", "end"),
    ("head", "tail"),
    ("1", "2"),
    ("a", "b"),
    ("user", "friend"),
    ("person", "friend"),
    ("parent", "child"),
    ("ego", "alter"),
)

# Each end may have these, but they do not name it.
_DETAIL_WORDS = {
    *("port", "lat", "latitude", "lon", "lng", "longitude", "x", "y", "type", "valid", "flag"),
    *("year", "month", "day", "age", "price", "amount"),
}
# With only these beside the words above, two names plainly mean the ends.
_VERTEX_WORDS = {
    *("id", "ids", "node", "vertex", "name", "user", "person", "account", "address", "addr", "ip"),
    *("host", "h", "v", "n"),
}
_OPERATIONS = {"op", "operation"}
_ATTRIBUTES = {
    *("", "id", "index", "edgeid", "unnamed0", "key", "label", "type", "kind", "action", "sign"),
    *("weight", "value", "score", "rating", "count", "amount", "cost", "year", "note", "notes"),
}


def folded(name: str) -> str:
    """`name` without letter case, spaces and punctuation."""
    return "".join(char for char in name.casefold() if char.isalnum())


def find(names: Sequence[str], wanted: str) -> int | None:
    """The position of the name `wanted`, as written or else as folded."""
    if wanted in names:
        return names.index(wanted)
    key = folded(wanted)
    return next((at for at, name in enumerate(names) if key and folded(name) == key), None)


class Naming(NamedTuple):
    """How well two names say that they are an edge's ends. The lesser is the better."""

    is_detail: bool
    is_unsure: bool  # They might be no names at all, but the first edge.
    is_vague: bool  # They only half name the ends, as `from_bank` and `to_bank` do.
    words: int
    lacks_id: bool
    # The words that say neither which end it is, nor how it is named.
    subject: tuple[str, ...] = ()


def pairs_of_ends(names: Sequence[str]) -> dict[Pair, Naming]:
    """Each pair of positions whose names may mean an edge's ends, best first."""
    spelled = {_words(name): at for at, name in enumerate(names) if not is_time_name(name)}
    found: dict[Pair, Naming] = {}
    for is_unsure, pairs in (False, _SURE_ENDS), (True, _LIKELY_ENDS):
        for (words, at), (first, second) in itertools.product(spelled.items(), pairs):
            partner = tuple(second if word == first else word for word in words)
            if first in words and partner in spelled and words not in (("1",), ("a",)):
                subject = tuple(w for w in words if w != first and w not in _VERTEX_WORDS)
                is_vague = bool(subject) or words == ("start",)
                is_detail = not _DETAIL_WORDS.isdisjoint(words)
                rank = is_detail, is_unsure, is_vague, len(words), "id" not in words
                found.setdefault((at, spelled[partner]), Naming(*rank, subject))
    return _best_first(found)


def _best_first(found: dict[Pair, Naming]) -> dict[Pair, Naming]:
    """Of pairs that rank alike, the leftmost comes first. The subject does not count."""
    return {pair: found[pair] for pair in sorted(found, key=lambda pair: (found[pair][:-1], pair))}


def clearly_name_ends(names: Sequence[str]) -> bool:
    """Whether two plainly mean the ends. Numbered ones may go on, as a matrix's columns do."""
    return any(
        not (naming.is_vague or any(differ_in_number(names[u], other) for other in names[v + 1 :]))
        for (u, v), naming in pairs_of_ends(names).items()
    )


def ends_among(header: Sequence[str], free: Sequence[int]) -> dict[Pair, Naming]:
    """`pairs_of_ends`, and a vertex's name that comes twice: pandas adds `.1` to the second."""
    found = pairs_of_ends(header)
    first_at: dict[str, int] = {}
    for at, name in enumerate(header):
        first, words = first_at.setdefault(name.removesuffix(".1"), at), _words(name)
        if first != at and not is_attribute(name) and not _VERTEX_WORDS.isdisjoint(words):
            found[first, at] = Naming(False, False, is_vague=True, words=0, lacks_id=True)
    return _best_first({pair: naming for pair, naming in found.items() if {*pair} <= {*free}})


def differ_in_number(one: str, other: str) -> bool:
    """Whether they differ only in a number, as `friend1` and `friend2` do."""
    stems = [re.subn("[0-9]+", "", name) for name in (one, other)]
    return one != other and stems[0] == stems[1] and stems[0][1] == 1


def id_space(name: str) -> str:
    return found[1] if (found := _ID_SPACE.search(name)) else ""


def is_operation(name: str) -> bool:
    return folded(name) in _OPERATIONS


def is_attribute(name: str) -> bool:
    """Whether `name` is known to describe an edge rather than one of its ends."""
    return folded(name) in _ATTRIBUTES or is_operation(name) or is_time_name(name)


def _words(name: str) -> tuple[str, ...]:
    return words_of(name.rpartition("(")[0] if id_space(name) else name)
