"""Operations, times and labels, and the lines that cannot be read."""

import pytest

from consumer.files.source import MAX_LINE_BYTES
from consumer.runtime.errors import Stop
from sketch.graph.events import DIRECTED, EITHER_WAY, Row

ADD_AND_REMOVE = [Row(1, 7, 8), Row(1, 8, 9), Row(-1, 7, 8)]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("+ 7 8\n8 9\n- 7 8\n", {}),
        ("+,7,8\n+,8,9\n-,7,8\n", {}),
        ("+ 7 8\n+ 8 9\n- 7 8\n", {"op": "1"}),
        ("+ 7 8\n+ 8 9\n- 7 8\n", {"u": "2", "v": "3"}),
        ("ADD 7 8\nadd 8 9\nRemove 7 8\n", {}),
        ("+1 7 8\n+1 8 9\n-1 7 8\n", {}),
        ("u,v,op\n7,8,1\n8,9,follow\n7,8,UNFOLLOW\n", {}),
        ("op,a,b\n+,7,8\n+,8,9\n-,7,8\n", {}),
        ("action,from,to\nadd,7,8\nadd,8,9\ndelete,7,8\n", {}),
        ("7\t8\t1\n8\t9\t1\n7\t8\t-1\n", {"op": "3"}),
        ("% sym dynamic\n7 8 +1 5\n8 9 +1 6\n7 8 -1 7\n", {"op": "3"}),
        (
            "from;to;what\n7;8;befriended\n8;9;+\n7;8;x\n",
            {"op": "what", "insert_words": ("befriended",), "delete_words": ("X",)},
        ),
        (
            '{"e":{"a":7,"b":8},"k":1}\n{"e":{"a":8,"b":9},"k":1}\n{"e":{"a":7,"b":8},"k":-1}',
            {"u": "e.a", "v": "e.b", "op": "k"},
        ),
    ],
)
def test_operations(read, content, options):
    assert read(content, directed=False, **options) == (ADD_AND_REMOVE, [])


def test_a_rating_of_minus_one_deletes_nothing(read):
    assert read("7,8,4\n8,9,1\n7,8,-1\n") == ([Row(1, 7, 8), Row(1, 8, 9), Row(1, 7, 8)], [])


@pytest.mark.parametrize(
    ("top", "kept", "removed", "remedy"),
    [
        ("", "7 8 1", "7 8 -1", "--op-field 3"),
        ("", '7,8,"+1"', '7,8,"-1"', "--op-field 3"),
        ("", "7 8 +", "7 8 -", "--op-field 3"),
        ("", "1 7 8", "-1 7 8", "--op-field 1"),
        ("from,to,event\n", "7,8,follow", "7,8,Unfollow", "--op-field event"),
        ("from,to,Action\n", "7,8,add", "7,8,unfriend", "--op-field Action"),
        ("from,to,deleted\n", "7,8,", "7,8,true", "--deleted-field deleted"),
        ("from,to,Is Active\n", "7,8,1", "7,8,0", "--op-field 'Is Active'"),
        ("from,to,type\n", "7,8,friend", "7,8,removed", "--op-field type"),
    ],
)
def test_a_column_that_could_be_the_operation_is_refused(read, top, kept, removed, remedy):
    content = top + f"{kept}\n" * 200 + removed
    with pytest.raises(Stop, match=remedy):
        read(content, skip_bad_lines=True)
    ends = {"u": "2", "v": "3"} if remedy.endswith(" 1") else {}
    rows, warnings = read(content, op="none", **ends)
    assert ([row.op for row in rows], warnings) == ([1] * 201, [])


@pytest.mark.parametrize(
    ("name", "cells", "options"),
    [
        ("action", ["add", "follow"], {}),
        ("type", ["friend", "foe"], {}),
        ("deleted", ["", "false"], {}),
        ("deleted", ["", "true"], {"deleted": "none"}),
        ("note", ["hi", '"to do:\n- delete"'], {}),
    ],
)
def test_a_column_that_ends_no_edge_is_passed_over(read, name, cells, options):
    content = f"from,to,{name}\n7,8,{cells[0]}\n8,9,{cells[1]}\n"
    assert read(content, **options) == ([Row(1, 7, 8), Row(1, 8, 9)], [])


def test_an_operation_in_a_row_that_is_skipped_is_ignored(read):
    content = "from,to,type\n7,8,friend\n8,9,deleted\n"
    assert read(content, where=["type=friend"]) == ([Row(1, 7, 8)], [])


@pytest.mark.parametrize(
    "content", ["+ann bo\nbo +ann\n", "ann\tbo\n" * 60 + "- ann\tbo\n", "u,v\n- ann,bo\n"]
)
def test_a_sign_that_would_become_part_of_a_name_is_refused(read, content):
    with pytest.raises(Stop, match=r"sign .* may be the operation.* --verbatim"):
        read(content, header=content.startswith("u,v"))
    rows, _ = read(content, header=content.startswith("u,v"), verbatim=True)
    assert {"+ann", "- ann"} & {row.u for row in rows}


def test_a_padded_sign_and_a_name_with_a_hyphen_are_read(read):
    assert read("+ ,-ann,bo\n-ann,cy\n- ,-ann,bo\n") == (
        [Row(1, "-ann", "bo"), Row(1, "-ann", "cy"), Row(-1, "-ann", "bo")],
        [],
    )


def test_a_first_column_of_unknown_operations_is_refused(read):
    content = "a 7 8\na 8 9\nd 7 8\n"
    with pytest.raises(Stop, match="--insert-words"):
        read(content)
    rows, warnings = read(content, insert_words=("a",), delete_words=("d",), directed=False)
    assert (rows, warnings) == (ADD_AND_REMOVE, [])


NOON_MS = 1_577_880_000_000


@pytest.mark.parametrize(
    "content",
    [
        "1 2 1577880000",
        "+ 1 2 1577880000.0",
        "1 2 1577880000000",
        "1 2 1577880000000999",
        "1 2 1577880000000999999",
        "% asym positive\n1 2 5 1577880000",
        "1,2,2020-01-01 12:00:00",
        "1,2,1 Jan 2020 12:00",
        "created_at,weight,from,to\n2020-01-01T17:30:00+05:30,1234567890,1,2",
        '{"u": 1, "v": 2, "ts": 1577880000000}',
        '{"u": 1, "v": 2, "ts": 1577880000}',
    ],
)
@pytest.mark.parametrize("needs_times", [False, True])
def test_times_and_their_unit_are_found(read, content, needs_times):
    assert read(content, needs_times=needs_times) == ([Row(1, 1, 2, None, NOON_MS)], [])


def test_small_numbers_are_times_only_when_times_are_needed(read):
    assert read("1 2 5") == ([Row(1, 1, 2)], [])
    for content in "1 2 5", '{"u": 1, "v": 2, "time": 5}':
        with pytest.raises(Stop, match=r"too small to show their unit.* --time-unit"):
            read(content, needs_times=True)
        assert read(content, needs_times=True, time_unit="s") == ([Row(1, 1, 2, None, 5000)], [])
    assert read("1 2 9 5", time="4", time_unit="ms") == ([Row(1, 1, 2, None, 5)], [])
    for content in ("u,v,ts\n1,2,5", '{"u": 1, "v": 2, "ts": 5}'):
        assert read(content, needs_times=True)[0] == [Row(1, 1, 2, None, 5)]
    json_seconds = '{"u": 1, "v": 2, "time": 1577880000}'
    assert read(json_seconds, needs_times=True)[0] == [Row(1, 1, 2, None, NOON_MS)]


@pytest.mark.parametrize(
    "content",
    ["1 2", "1 2 0.5", "1 2 3 4", "from,to,weight\n1,2,3", '{"u": 1, "v": 2}', "1,2,01/02/2020"],
)
def test_a_window_without_clear_times_names_the_option(read, content):
    with pytest.raises(Stop, match="--time-field"):
        read(content, needs_times=True)


@pytest.mark.parametrize(
    "times",
    [
        ["2024/1/5 12:00:00", "2024.01.31 12:00"],
        ["45296.5", "45322.5"],
        ["5 Jan 2024 12:00", "January 31st, 2024 12:00 PM"],
        ["05-Jan-24 12:00:00", "31/Jan/2024:05:00:00 -0700"],
        ["Fri, 05 Jan 2024 13:30:00 +0130", "Wed Jan 31 12:00:00 UTC 2024"],
        ["Fri Jan 05 2024 14:00:00 GMT+0200", "31 January 2024 12:00:00.000 GMT"],
        ["05/01/2024 12:00", "31/01/2024 12:00"],
        ["1/5/2024 12:00 PM", "1/31/2024 12:00 PM"],
        ["5.1.2024 12:00:00", "31.1.2024 12:00:00"],
    ],
)
def test_dates_that_can_mean_only_one_day(read, times):
    rows, _ = read("from;to;date\n1;2;{}\n2;3;{}\n".format(*times), needs_times=True)
    assert [row.time for row in rows] == [1_704_456_000_000, 1_706_702_400_000]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (["05/01/2024", "06/01/2024"], "day or the month"),
        (["31/01/2024", "01/31/2024"], "day or the month"),
        (["Jan 2024", "Feb 2024"], "cannot be read"),
        (["5 Jan 10:00", "6 Jan 10:00"], "cannot be read"),
        (["5 Jan 2024 10:00 CST", "5 Jan 2024 10:00 IST"], "cannot be read"),
        (["30 Feb 2024", "31 Feb 2024"], "cannot be read"),
    ],
)
def test_dates_that_could_mean_several_or_none(read, times, cause):
    with pytest.raises(Stop, match=f"line 2 .*{cause}"):
        read("from;to;date\n1;2;{}\n2;3;{}\n".format(*times), needs_times=True)


def test_an_unreadable_time_matters_only_if_times_were_asked_for(read):
    content = "1 2 1577880000\n2 3 1577880000\n3 1 never\n"
    assert [row.time for row in read(content)[0]] == [NOON_MS, NOON_MS, None]
    for options in ({"needs_times": True}, {"time": "3"}):
        with pytest.raises(Stop, match=r"line 3 .*in '3', a time"):
            read(content, **options)


def test_labels(read):
    expected = [Row(1, 1, 2, "work"), Row(-1, 1, 2, "7")]
    assert read("op,u,v,label\n+,1,2,work\n-,1,2,7\n")[0] == expected
    assert read("+ 1 2 work\n- 1 2 7\n", label="4")[0] == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"u": "who"}, "no column 'who' .*'from', 'to'"),
        ({"op": "3"}, "a column from 1 to 2"),
        ({"u": "0"}, "a column from 1 to 2"),
        ({"u": "1", "v": "from"}, "two purposes"),
        ({"op": "1"}, "no columns are left"),
    ],
)
def test_a_column_that_is_not_there(read, options, cause):
    with pytest.raises(Stop, match=cause):
        read("from,to\n1,2\n", **options)


@pytest.mark.parametrize(
    ("good", "bad", "cause"),
    [
        ("1 2", "3", "1 field"),
        ("1 2", "+ 3", "1 field"),
        ("1 2", "* 3 4", "'.' is not a plain integer"),
        ("1 2", "this is no edge", "'this' is not a plain integer"),
        ("1,2", "Total,5", "'Total' is not a plain integer"),
        ("1 2", "1.5 2", "--verbatim"),
        ("1 2", "1.000 2", "--verbatim"),
        ("1 2", "1.23457E+11 2", "--verbatim"),
        ("1 2", "9007199254740993.0 2", "--verbatim"),
        ("1 2", "+1 2", "--verbatim"),
        ("1 2", "1 NaN", "missing"),
        ("1 2", "#N/A 2", "missing"),
        ("1 2", "1 " + "9" * 257, "257 bytes"),
        ("1 2", "1 2 " + "x" * 2 * MAX_LINE_BYTES, "longer than"),
        ("1,2", ",2", "missing"),
        ("1,2", '"1,2', "never closed"),
        ("a b", "New York b", "quote any name"),
        ("a,b", "Lee, Ann,b", "quote any name"),
        ("a,b", "a,#REF!", "missing"),
        ('{"u": 1, "v": 2}', '{"u": 1', "not valid JSON"),
        ('{"u": 1, "v": 2}', '{"u": true, "v": 2}', "bool"),
        ('{"u": 1, "v": 2}', "1 2", "not a JSON"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_line_stops_with_its_number_or_is_skipped(read, good, bad, cause):
    content = f"# note\r\n\r\n{good}\r\n{good}\r\n{bad}\r\n{good}\r\n"
    with pytest.raises(Stop, match=f"line 5 .*{cause}.*--skip-bad-lines"):
        read(content)
    rows, warnings = read(content, skip_bad_lines=True)
    assert rows == read(good)[0] * 3
    assert [warning[:15] for warning in warnings] == ["Skipped line 5 ", "Skipped 1 bad l"]


def test_only_the_first_skipped_lines_are_listed(read):
    rows, warnings = read("1 2\n" * 100_000 + "x\n" * 500, skip_bad_lines=True)
    assert len(rows) == 100_000
    assert len(warnings) == 11
    assert "line 100001 " in warnings[0]
    assert "Skipped 500 " in warnings[-1]


def test_a_stray_quote_swallows_no_lines(read):
    rows, warnings = read('from,to\n"a,b\nb,c\nc,"d"\n', skip_bad_lines=True)
    assert rows == [Row(1, "b", "c"), Row(1, "c", "d")]
    assert "line 2 " in warnings[0]


def test_a_code_may_stand_among_numbers_and_a_footer_can_be_skipped(read):
    content = "from,to\n1,2\n2,3\n3,1\n3,12X\nTotal,4\n"
    rows, warnings = read(content, where=["from!=Total"])
    assert (rows[-1], warnings) == (Row(1, 3, "12X"), [])


def test_a_total_below_names_is_no_edge(read):
    content = "from,to\nann,Total\nTotal,bo\nTOTAL,2\n"
    with pytest.raises(Stop, match=r"line 4 .* a total.* --where 'from!=TOTAL'"):
        read(content)
    assert len(read(content, where=["from!=TOTAL"])[0]) == 2


@pytest.mark.parametrize("block_bytes", [1, 8, 1 << 19])
def test_only_the_last_row_is_a_total_wherever_blocks_end(read, monkeypatch, block_bytes):
    monkeypatch.setattr("consumer.files.source.BLOCK_BYTES", block_bytes)
    content = "from,to\nann,bo\nsum,2\n\nbo,sum\n"
    assert len(read(content)[0]) == 3
    for footer in "", "\n\n# saved today\n", "Saved today\n":
        with pytest.raises(Stop, match=r"line 6 .* a total"):
            read(f"{content}Total,3\n{footer}")


@pytest.mark.parametrize("middle", ["", "# a note\n", "+,5,6,0\n"])
def test_an_odd_line_does_not_change_the_direction_of_flagged_rows(read, middle):
    rows, _ = read(f"from,to,gone\n1,2,0\n{middle}2,1,0\n1,2,1\n", deleted="gone")
    assert [row.form for row in rows if row.u != 5] == [DIRECTED | EITHER_WAY] * 3


def test_a_matrix_that_was_cut_short(read):
    with pytest.raises(Stop, match="announces 3 entries, and has 2"):
        read("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 3\n2 1\n3 1\n")
