"""Messages mean what they meant to release 5efdbd8, but for the changes that are named here."""

import collections
import functools
import json
import lzma
from pathlib import Path

from consumer.decode.decoder import Decoder
from consumer.decode.fields import INITIAL_LOAD_MS
from consumer.decode.settings import FormatSettings
from sketch.graph.events import WHOLE_GRAPH
from tests.support.decoding import fields_of, outcome

CORPUS = Path(__file__).parents[2] / "fixtures" / "corpus" / "messages.jsonl.xz"


def differ_only_in(part, old, new):
    """The pairs of a label or a time that differ, if the events are otherwise the same."""
    was, now = (
        [[*row[:part], *row[part + 1 : 5]] for row in rows] for rows in (old["rows"], new.rows)
    )
    pairs = zip(old["rows"], new.rows, strict=True) if was == now else ()
    return [(a[part], b[part]) for a, b in pairs if a[part] != b[part]]


def was_rejected(old, *pieces):
    return any(piece in (old["reason"] or "") for piece in pieces)


def is_rejected(new, *pieces):
    return any(piece in new.rejects.get(0, "") for piece in pieces)


def is_change(old):
    return old["format"] != "auto"


# Each takes a line of the corpus, and today's outcome.
CHANGES = {
    "a misread stops the worker": lambda old, new: (
        "[misread]" in new.warning and (old["reason"] or old["warned"])
    ),
    "a time's size gives its unit": lambda old, new: (
        not old["fields"].get("time_unit")
        and (
            was_rejected(old, "outside the years")
            or (
                (times := differ_only_in(4, old, new))
                and all(was and (now // 1000 == was or was // 1000 == now) for was, now in times)
            )
        )
    ),
    "a first load has no time": lambda old, new: (
        {now for _, now in differ_only_in(4, old, new)} == {INITIAL_LOAD_MS}
    ),
    "a log's bad time counts as absent": lambda old, new: (
        is_change(old) and was_rejected(old, "the time")
    ),
    "a truncate or drop deletes everything": lambda old, new: (
        not old["rows"] and [row.form for row in new.rows] == [WHOLE_GRAPH]
    ),
    "bad text in a field that is not read is passed over": lambda old, new: was_rejected(
        old, "not valid msgpack", "UTF-8"
    ),
    "the ends of a row that changes no edge are not read": lambda old, new: (
        is_change(old) and was_rejected(old, "a vertex is", "there is no field", "holds no decimal")
    ),
    "an old row that is whole may have null or 0 for an end": lambda old, new: (
        was_rejected(old, "lacks the old row's")
        and all(row.op > 0 or row[1:3] == (0, 0) for row in new.rows)
    ),
    "a change that says too little is rejected": lambda old, new: is_rejected(
        new, "lacks columns", "a deletion lacks", "has no new row"
    ),
    "an end of an array is also a label of that name": lambda old, new: (
        old["fields"].get("label") == old["fields"].get("u") and differ_only_in(3, old, new)
    ),
    "nesting ends at Python's limit": lambda old, new: (
        is_rejected(new, "nested too deeply") or was_rejected(old, "nested more than")
    ),
}


def raw(text):
    return None if text is None else text.encode("latin-1")


@functools.cache
def decoder(options):
    format, fields, tombstones = json.loads(options)
    fields = {
        name: tuple(each) if isinstance(each, list) else each for name, each in fields.items()
    }
    return Decoder(FormatSettings(format, fields_of(fields), None, tombstones, records=False))


def test_each_message_means_the_same_or_has_changed_in_a_named_way():
    found, unexplained = collections.Counter(), []
    for old in map(json.loads, lzma.decompress(CORPUS.read_bytes()).splitlines()):
        options = json.dumps([old["format"], old["fields"], old["tombstones"]])
        headers = [(name, raw(value)) for name, value in old["headers"]]
        new = outcome(decoder(options), [raw(old["value"])], [raw(old["key"])], [headers])
        if ([[*row[:5]] for row in new.rows], bool(new.rejects)) == (
            old["rows"],
            bool(old["reason"]),
        ):
            found["the same"] += 1
        elif name := next((name for name, fits in CHANGES.items() if fits(old, new)), None):
            found[name] += 1
        else:
            unexplained.append((old, new))
    assert unexplained == []
    assert found["the same"] > 0.94 * found.total()
    assert found.keys() > CHANGES.keys()
