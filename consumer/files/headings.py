"""What the names of columns, or of JSON's fields, say about their content."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from consumer.decode.time_fields import is_time_name, words_of

Pair = tuple[int, int]  # The positions of two columns.

# neo4j-admin names the kind of each end, as in `:START_ID(Person)`.
_ID_SPACE = re.compile(r"(?i):(?:start|end)_id\((.*)\)")

# Two columns are the ends if their names differ only in these words, as source_id and target_id do.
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
# These words suggest the ends too, but could also be the first edge of a file with no header.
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

# A name with one of these words, such as src_port, describes an end but is not the vertex.
_DETAIL_WORDS = {
    *("port", "lat", "latitude", "lon", "lng", "longitude", "x", "y", "type", "valid", "flag"),
    *("year", "month", "day", "age", "price", "amount"),
}
# These words say only that a column holds vertices, so source_id is as clear as source.
_VERTEX_WORDS = {
    *("id", "ids", "node", "vertex", "name", "user", "person", "account", "address", "addr", "ip"),
    *("host", "h", "v", "n"),
}
_OPERATIONS = {"op", "operation"}
# Columns with these names describe the edge, so they are not its ends.
_ATTRIBUTES = {
    *("", "id", "index", "edgeid", "unnamed0", "key", "label", "type", "kind", "action", "sign"),
    *("weight", "value", "score", "rating", "count", "amount", "cost", "year", "note", "notes"),
}


def folded(name: str) -> str:
    """`name` without letter case, spaces and punctuation."""
    return "".join(char for char in name.casefold() if char.isalnum())


def find(names: Sequence[str], wanted: str) -> int | None:
    """The position of `wanted`. If no name matches exactly, case and punctuation are ignored."""
    if wanted in names:
        return names.index(wanted)
    key = folded(wanted)
    return next((at for at, name in enumerate(names) if key and folded(name) == key), None)


class Naming(NamedTuple):
    """How clearly two names say that they are an edge's ends. A smaller tuple is clearer."""

    is_detail: bool  # They describe the ends, as `src_port` and `dst_port` do.
    is_unsure: bool  # They could also be the first edge, as `u` and `v` could.
    is_vague: bool  # They may or may not be the vertices, as with `from_bank` and `to_bank`.
    words: int
    lacks_id: bool
    # What the names are about, such as ("bank",) for `from_bank_id`.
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
    """Whether two of the names clearly mean the ends.

    `v1` and `v2` do not if `v3` follows, since those may be the columns of a matrix.
    """
    return any(
        not (naming.is_vague or any(differ_in_number(names[u], other) for other in names[v + 1 :]))
        for (u, v), naming in pairs_of_ends(names).items()
    )


def ends_among(header: Sequence[str], free: Sequence[int]) -> dict[Pair, Naming]:
    """The `pairs_of_ends` among the `free` columns, best first.

    A name such as `account` that appears twice is a pair too. pandas writes the second as
    `account.1`.
    """
    found = pairs_of_ends(header)
    first_at: dict[str, int] = {}
    for at, name in enumerate(header):
        first, words = first_at.setdefault(name.removesuffix(".1"), at), _words(name)
        if first != at and not is_attribute(name) and not _VERTEX_WORDS.isdisjoint(words):
            found[first, at] = Naming(False, False, is_vague=True, words=0, lacks_id=True)
    return _best_first({pair: naming for pair, naming in found.items() if {*pair} <= {*free}})


def differ_in_number(one: str, other: str) -> bool:
    """Whether two names differ only in a number, as `friend1` and `friend2` do."""
    stems = [re.subn("[0-9]+", "", name) for name in (one, other)]
    return one != other and stems[0] == stems[1] and stems[0][1] == 1


def id_space(name: str) -> str:
    """The kind of vertex in a neo4j-admin heading, or "" for any other name."""
    return found[1] if (found := _ID_SPACE.search(name)) else ""


def is_operation(name: str) -> bool:
    return folded(name) in _OPERATIONS


def is_attribute(name: str) -> bool:
    """Whether `name` is known to describe an edge rather than one of its ends."""
    return folded(name) in _ATTRIBUTES or is_operation(name) or is_time_name(name)


def _words(name: str) -> tuple[str, ...]:
    return words_of(name.rpartition("(")[0] if id_space(name) else name)
