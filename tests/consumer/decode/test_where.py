"""What `--where` keeps."""

import msgpack
import pytest

from consumer.decode.decoder import Decoder
from consumer.decode.settings import FormatSettings
from consumer.decode.where import Condition
from tests.support.decoding import ENCODINGS, as_json, decode, fields_of, outcome

ABSENT = object()
NULLS = [ABSENT, None, "", "  ", [], {}]


@pytest.mark.parametrize("dump", ENCODINGS)
@pytest.mark.parametrize(
    ("test", "kept", "skipped"),
    [
        ("w=a,b", ["a", "b", " a "], [*NULLS, "A", "ab", 1, True, ["a"]]),
        ("w!=a,b", [*NULLS, "A", 1], ["a", "b "]),
        ("w=null", [*NULLS, "null"], [0, False, "a", [0]]),
        ("w!=null", [0, False, "a", {"x": 1}], NULLS),
        ("w=1", [1, 1.0, "1", "1.00", True], [2, "01", "one", False, None]),
        ("w=042", ["042"], [42, "42"]),
        ("w=TRUE", [True, "TRUE"], [False, 1, "true"]),
        ("w=0.1", [0.1, "0.10"], [0.10000001]),
        ("w=9007199254740993", [9007199254740993], [9007199254740992]),
        ("w>0", [1, 0.001, "5", "007", 2**63, True], [0, -1, "-0.5", 0.0, *NULLS]),
        ("w<=-2.5", [-2.5, -3, "-2.50"], [-2, -2.4999, None]),
        ("w >= 1e3", [1000, 1000.5], [999.99]),
        ("w.*=a", [["b", "a"]], [["b"], [], None, ABSENT]),
        ("w.*!=a", [["b"], [], None], [["b", "a"]]),
        ("w.*.n>1", [[{"n": 0}, {"n": 2}]], [[{"n": 1}, {}]]),
    ],
)
def test_which_values_pass(dump, test, kept, skipped):
    records = [{"u": 1, "v": 2} | ({} if w is ABSENT else {"w": w}) for w in (*kept, *skipped)]
    found = decode(list(map(dump, records)), where=[test])
    assert found[1:] == (list(range(len(kept))), {}, "", len(skipped))


def test_all_tests_must_hold_and_a_skipped_row_need_not_be_an_edge():
    values = [
        b'{"kind": "pay", "amount": 5, "u": 1, "v": 2}',
        b'{"kind": "pay", "amount": 0, "u": 1, "v": 3}',
        b'{"kind": "login", "amount": "none", "op": "?"}',
        b'{"kind": "pay", "amount": "1,5", "u": 1, "v": 4}',
        b'{"kind": "pay", "amount": 5, "u": 1}',
        b'[{"kind": "login"}, {"kind": "pay", "amount": 1, "u": 2, "v": 3}]',
    ]
    found = decode(values, where=["amount>0", "kind=pay"])
    assert (found.edges, found.skipped) == ([(1, 1, 2), (1, 2, 3)], 3)
    assert ("needs a number" in found.rejects[3], list(found.rejects)) == (True, [3, 4])


def test_a_deletion_that_names_only_its_edge_is_not_lost():
    values = [b'{"op": "-", "u": 1, "v": 2}', b'["-", 1, 3]', b'{"op": "-", "post": 9}']
    values.append(b'{"op": "-", "u": 1, "v": 4, "kind": "like"}')
    found = decode(values, where=["kind=follow"])
    assert (found.edges, [*found.rejects], found.skipped) == ([(-1, 1, 2), (-1, 1, 3)], [2], 1)


def test_a_tombstone_is_tested_on_what_its_key_has():
    decoder = Decoder(
        FormatSettings(fields=fields_of({"where": ["kind=a"]}), tombstones_delete=True)
    )
    keys = [b"1|2", as_json({"u": 1, "v": 3, "kind": "a"}), as_json({"u": 1, "v": 4, "kind": "b"})]
    found = outcome(decoder, [None] * 3, keys)
    assert (found.edges, found.skipped) == ([(-1, "1", "2"), (-1, 1, 3)], 1)


def test_a_number_in_base64_is_not_taken_for_another_value():
    found = decode([b'{"u": 1, "v": 2, "blocked": "AQ=="}'], where=["blocked!=1"])
    assert "decimal.handling.mode" in found.rejects[0]


def test_raw_bytes_that_meet_a_number_are_rejected():
    values = [msgpack.packb({"u": 1, "v": 2, "w": b"\1"})]
    for test in ("w=1", "w!=1", "w>0"):
        assert "raw bytes" in decode(values, where=[test]).rejects[0]


def test_a_flag_in_raw_bytes_is_set_unless_they_are_zeros():
    values = [msgpack.packb({"u": 1, "v": 2, "gone": each}) for each in (b"\0", b"\1", b"\0\0")]
    assert [row.op for row in decode(values, deleted="gone").rows] == [1, -1, 1]


@pytest.mark.parametrize("text", ["", "status", "=a", "w>a", "w<1,2", "w>"])
def test_a_malformed_test_is_refused(text):
    with pytest.raises(ValueError, match="--where"):
        Condition.parse(text)
