"""`--normalize` and composed accents, against Python's own routines on each name."""

import random
import unicodedata

import pytest

from consumer.decode import packed
from consumer.decode.spelling import composed, normalized
from sketch.graph.events import Events, Row
from tests.support.decoding import as_json, decode

PIECES = [*"aB7 \t\0éÉßİ名", "e\u0301", "\u0301", "\xa0", "\u3000", "x" * 120, "ŉ" * 60]


def any_rows(seed):
    rng = random.Random(seed)

    def vertex():
        name = "".join(rng.choices(PIECES, k=rng.randint(1, 4)))
        return name if len(name.encode()) <= 256 and rng.random() < 0.8 else rng.randrange(9)

    return [Row(1, vertex(), vertex(), rng.choice([None, vertex()])) for _ in range(300)]


def changed(value, change):
    fits = isinstance(value, str) and 0 < len(change(value).encode()) <= 256
    return change(value) if fits else value


@pytest.mark.parametrize(
    ("ways", "change"),
    [
        (["trim"], str.strip),
        (["case"], str.casefold),
        (["trim", "case"], lambda s: s.strip().casefold()),
    ],
)
def test_each_end_is_normalized_alone_and_no_label_is(ways, change):
    rows = any_rows(1)
    events, is_blank = normalized(Events.from_rows(rows), ways)
    assert events.rows() == [
        r._replace(u=changed(r.u, change), v=changed(r.v, change)) for r in rows
    ]
    blanks = [not (change(str(row.u)) and change(str(row.v))) for row in rows]
    assert is_blank.tolist() == blanks if "trim" in ways else is_blank is None


def test_each_name_is_composed_alone():
    def change(name):
        return unicodedata.normalize("NFC", name).replace("\xa0", " ")

    rows = any_rows(2)
    assert composed(Events.from_rows(rows)).rows() == [
        Row(*(changed(v, change) for v in r)) for r in rows
    ]


def test_messages_of_every_kind_are_normalized_and_a_blank_end_is_rejected():
    values = [as_json({"u": " Ann", "v": "42 "}), b"BO,Cy", as_json(["-", "  ", "bo"])]
    values.append(packed.pack(Events.from_rows([Row(1, "DI ", 7)])))
    found = decode(values, normalize=("case", "trim"))
    assert found.edges == [(1, "ann", "42"), (1, "bo", "cy"), (1, "di", 7)]
    assert "empty once it is trimmed" in found.rejects[2]
    assert "[deletion_rejected]" in found.warning
