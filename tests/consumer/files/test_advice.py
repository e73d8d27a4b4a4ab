"""Each piece of advice about fields is followed, and leads to the right count.

A file of JSON Lines is read by the decoder that reads a topic, so this covers both.
"""

import json
import shlex

import pytest
from click.testing import CliRunner

from consumer.cli.main import program

# Two triangles, of which the last event leaves one.
EVENTS = [(True, *edge) for edge in ((1, 2), (2, 3), (3, 1), (3, 4), (4, 1))] + [(False, 4, 1)]
EDGES = [edge for _, *edge in EVENTS[:4]]
NOON = 1_714_564_800


def lines(records):
    return "".join(f"{each if isinstance(each, str) else json.dumps(each)}\n" for each in records)


def said(path, *options):
    done = CliRunner().invoke(program, ["count", str(path), *options])
    return f"{done.stderr} {done.exception}"


def events(**parts):
    """Each part has its value in an insertion, and in a deletion."""
    return [{"u": u, "v": v} | {k: p[not adds] for k, p in parts.items()} for adds, u, v in EVENTS]


def changes(**columns):
    return [{"op": "c", "after": {"u": u, "v": v} | columns} for u, v in EDGES]


PLAIN = [{"u": u, "v": v} for u, v in EDGES]
TABLE = ["from,to,w", *(f"{u},{v},1" for u, v in EDGES)]
GONE = {"op": "c", "after": {"u": 4, "v": 1, "deleted_at": "2024-05-01"}}
MAXWELL = [{"database": "a", "type": "insert", "ts": 1, "data": row} for row in PLAIN]
NEO4J = [
    {
        "txId": 1,
        "event": {
            "eventType": "r",
            "operation": "c",
            "start": {"elementId": u},
            "end": {"elementId": v},
        },
    }
    for u, v in EDGES
]
# The file, its first options, the advice that they draw, and what one who follows it adds.
CASES = [
    ([{"x": u, "y": v} for u, v in EDGES], "", "--u-field", "--u-field x --v-field y"),
    ([*PLAIN, {"u": 1, "kind": "login"}], "", "--where 'v!=null'", None),
    ([*PLAIN, {"u": 1, "v": None}], "", "--where 'v!=null'", None),
    ([*PLAIN, {"u": "", "v": 1}], "", "--where 'u!=null'", None),
    ([*TABLE, "1,,1"], "", "--where 'to!=null'", None),
    ([*TABLE, "NULL,2,1"], "", "--where 'from!=null'", None),
    (["1,2", "2,3", "3,1", "3,4", "4,"], "", "--where '2!=null'", None),
    (TABLE, "--where weight>0", "give --where a column's name", "--where w>0"),
    (events(action=("add", "remove")), "", "--op-field", "--op-field action"),
    (events(action=("add", "remove")), "--op-field actoin", "--op-field", "--op-field action"),
    ([row | {"action": "pay"} for row in PLAIN], "", "--op-field none", None),
    (events(is_deleted=(0, 1)), "", "--deleted-field is_deleted", None),
    (events(gone=(0, 1)), "--op-field gone --insert-words 0", "--delete-words", "--delete-words 1"),
    (events(op=("ok", "-")), "", "--insert-words", "--insert-words ok"),
    ([[u + 1, v + 1, 7] for u, v in EDGES], "", "--u-field 0 --v-field 1", None),
    (
        [row | {"at": NOON} for row in PLAIN],
        "--window 1h --time-field ta",
        "--time-field",
        "--time-field at",
    ),
    (
        [row | {"id": 1} for row in PLAIN],
        "--multigraph --label-field di",
        "--label-field",
        "--label-field id",
    ),
    (changes(), "", "--format debezium", None),
    (MAXWELL, "", "--format cdc", None),
    (MAXWELL, "--format debezium", "--format cdc", None),
    (NEO4J, "", "--format neo4j", None),
    ([*changes(deleted_at=None), GONE], "--format cdc", "--deleted-field deleted_at", None),
    (changes(deleted=5), "--format cdc", "--deleted-field none", None),
    (changes(at=19_844), "--format cdc --window 1h --time-field at", "--time-unit d", None),
    (
        [row | {"kind": "pay"} for row in PLAIN],
        "--where kind=Pay",
        "check --where",
        "--where kind=pay",
    ),
]


@pytest.mark.parametrize(("records", "first", "advice", "added"), CASES)
def test_following_it(write, count, records, first, advice, added):
    path, first, added = write(lines(records)), shlex.split(first), shlex.split(added or advice)
    assert advice in said(path, *first)
    if added[0] in first:
        del first[(at := first.index(added[0])) : at + 2]
    found = count(path, *first, *added)
    assert (found["triangles"], found["edges"], found["exact"], found["warning"]) == (
        1,
        4,
        True,
        "",
    )


def test_a_deletion_that_names_only_a_record_asks_for_its_id(write, count):
    rows = [row | {"record": at} for at, row in enumerate([*PLAIN, {"u": 4, "v": 1}])]
    path = write(lines([*rows, {"op": "delete", "record": 4}]))
    assert "--id-field" in said(path)
    assert count(path, "--id-field", "record")["triangles"] == 1


def test_skipped_rows_are_counted_apart_from_bad_lines(write, count):
    path = write(lines([*TABLE, "4,1,0", "4,2,NULL", "junk"]))
    found = count(path, "--where", "w>0", "--skip-bad-lines")
    assert [found[key] for key in ("triangles", "events", "skipped", "rejected")] == [1, 4, 2, 1]


def test_a_column_of_dates_in_digits(write, count):
    rows = [f"{u},{v},202405{day:02}" for day, (u, v) in enumerate([(4, 1), (7, 8), *EDGES], 1)]
    found = count(write(lines(["from,to,date", *rows])), "--window", "5d")
    assert (found["triangles"], found["edges"], found["warning"]) == (1, 5, "")
