"""What the names of columns, or of JSON's fields, say about their content."""

import itertools
import re
from collections.abc import Sequence

from consumer.formats.time_fields import is_time_name as is_time
from consumer.formats.time_fields import words_of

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
)

# Each end may have these, but they do not name it.
_DETAILS = {
    *("port", "lat", "latitude", "lon", "lng", "longitude", "x", "y", "type", "valid", "flag"),
    *("year", "month", "day", "age", "price", "amount"),
}
_OPERATION = {"op", "operation"}
_OTHER = {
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


def pairs_of_ends(
    names: Sequence[str], sure: bool = False
) -> dict[tuple[int, int], tuple[int, ...]]:
    """Each pair of positions whose names may mean an edge's ends, with its rank, best first."""
    spelled = {_words(name): at for at, name in enumerate(names) if not is_time(name)}
    found: dict[tuple[int, int], tuple[int, ...]] = {}
    for doubt, pairs in enumerate((_SURE_ENDS,) if sure else (_SURE_ENDS, _LIKELY_ENDS)):
        for (words, at), (first, second) in itertools.product(spelled.items(), pairs):
            partner = tuple(second if word == first else word for word in words)
            if first in words and partner in spelled and words not in (("1",), ("a",)):
                # `source` is a better guess than `source_id`, and that than `source_type`.
                rank = not _DETAILS.isdisjoint(words), doubt, len(words), "id" not in words
                found.setdefault((at, spelled[partner]), rank)
    return dict(sorted(found.items(), key=lambda item: item[::-1]))


def differ_in_number(one: str, other: str) -> bool:
    """Whether they differ only in a number, as `friend1` and `friend2` do."""
    stems = [re.subn("[0-9]+", "", name) for name in (one, other)]
    return one != other and stems[0] == stems[1] and stems[0][1] == 1


def id_space(name: str) -> str:
    return found[1] if (found := _ID_SPACE.search(name)) else ""


def is_operation(name: str) -> bool:
    return folded(name) in _OPERATION


def is_attribute(name: str) -> bool:
    """Whether `name` is known to describe an edge rather than one of its ends."""
    return folded(name) in _OTHER or is_operation(name) or is_time(name)


def _words(name: str) -> tuple[str, ...]:
    return words_of(name.rpartition("(")[0] if id_space(name) else name)
