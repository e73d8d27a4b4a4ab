"""Seeded fuzzing of the readers, and their use of memory."""

import bz2
import contextlib
import csv
import gzip
import io
import lzma
import random
import tracemalloc

import pyarrow as pa
import pytest

from consumer.files import source, split_blocks, text_rows
from consumer.files.reader import read_events
from consumer.runtime.errors import Stop

NUMBERS = ["0", "1", "-1", "7", "42", "1577880000", str(2**63 - 1), str(1 - 2**63)]
NAMES = ["ann", "bo", "x-1", "/a", "a#", "`", "12ab", "zoë", "名前", "2.0", "007"]
ODD = [
    *(
        "",
        " ",
        "\t",
        "+",
        "-",
        "+1",
        "-0",
        "042",
        "1.0",
        "1e+05",
        "1.5",
        "--1",
        "1 2",
        "a b",
        "NaN",
    ),
    *(str(2**63), str(-(2**63)), "9" * 19, "1" * 20, "253402300800", "x" * 256, "x" * 257),
    *("#", "#a", "# a", "#N/A", "#REF!", "#AB", "%", "%a", "//", "```", '"', '"a"', '"a', 'a"'),
    *("add", "Remove", "UNFOLLOW", "unfollowed", "from", "to", "{", ",", ";", "|", "2020-01-01"),
    *("é", "e\u0301", "\ufeff1", "1\xa0", "\0", "a\0b", "1\x0c", "\x7f", "\udcff", "\u212a"),
    *('"a""b"', '"a,b"', '" 1 "', '""', '"a"b', ' "a"', '"a\tb"', '"a\nb"', '"1\n2,3\n4"', '"#"'),
    *(
        "null",
        "NULL",
        "nil",
        "delete-vertex",
        "a\x1cb",
        "9007199254740993.0",
        "a\xa0b",
        "\u3000é",
        "é\u200b",
        "7.0",
        "07.0",
        "7.00",
        "-7.0",
        "\udce9a",
    ),
]


def random_table(rng):
    """A table that is mostly regular, so that many of its lines can be split at once."""
    delimiter = rng.choice([" ", " ", "\t", ",", ";"])
    values = rng.choice([NUMBERS, NUMBERS, NAMES + NUMBERS])
    extras = {
        "op": ["+", "-1", "ADD"],
        "w": ["1", "-1"],
        "ts": ["1577880000", "5", "1577880000.25", "2020-01-01T10:00:00Z", "2020/01/01"],
        "label": values,
    }
    pools = {
        "from": values,
        "to": values,
        **dict(rng.sample(list(extras.items()), rng.randrange(4))),
    }
    header = list(pools)
    options = {"skip_bad_lines": True, "verbatim": rng.random() < 0.1}
    options["comments"] = rng.choice([None, None, True, False])
    text = ""
    if rng.random() < 0.5:
        rng.shuffle(header)
        text = delimiter.join(header) + "\n"
    elif "op" in header and rng.random() < 0.5:
        options["op"] = str(header.index("op") + 1)
    if "ts" in header and rng.random() < 0.5:
        options.update(time=str(header.index("ts") + 1), time_unit=rng.choice(["s", "ms", "ns"]))
    if "w" in header and rng.random() < 0.6:
        options["where"] = [f"{header.index('w') + 1}{rng.choice(['>0', '!=null,1', '=ann,-1'])}"]
    elif rng.random() < 0.2:
        options["where"] = [f"{header.index('to') + 1}!=null,zoë,7"]
    quoting = rng.choice([0, 0, 0.2, 1])
    signs = rng.random() < 0.3
    for number in range(40):
        row = [rng.choice(pools[name]) for name in header]
        row = [f'"{cell}"' if rng.random() < quoting else cell for cell in row]
        if signs and rng.random() < 0.8:
            row.insert(0, rng.choice("+-"))
        if number > 5 and rng.random() < 0.4:
            at = rng.randrange(len(row) + 1)
            row[at : at + rng.randrange(2)] = rng.choices(ODD, k=rng.randrange(3))
        pad = rng.choice(["", "", "", "", " ", "\t"])
        text += pad * rng.randrange(2) + (delimiter + pad).join(row) + pad + "\n"
    return text.encode(errors="surrogateescape"), options


def outcome(read, content, options):
    """The text "7" is the vertex 7, and which of the two a row has depends on its batch."""
    try:
        rows, warnings = read(content, **options)
        return [tuple(map(str, row)) for row in rows], warnings
    except Stop as error:
        return str(error)


def test_a_block_at_once_equals_record_by_record_wherever_blocks_end(read, monkeypatch):
    split_block, taken = text_rows.TextRows._split_block, []

    def counted(*given):
        rows = split_block(*given)
        taken.append(len(rows.lines) if rows else 0)
        return rows

    monkeypatch.setattr(text_rows.TextRows, "_split_block", counted)
    monkeypatch.setattr("consumer.files.reader.MAX_LISTED_LINES", 100)
    monkeypatch.setattr("consumer.files.layout.HEAD_ROWS", 6)
    monkeypatch.setattr("consumer.files.text.HEAD_ROWS", 6)
    for seed in range(300):
        content, options = random_table(random.Random(seed))
        options["encoding"] = "utf-8"
        with monkeypatch.context() as one_by_one:
            one_by_one.setattr(source, "BLOCK_BYTES", 1 << 19)
            one_by_one.setattr(split_blocks, "can_split", lambda *_: False)
            one_by_one.setattr(text_rows, "as_integers", lambda _: None)
            one_by_one.setattr("consumer.files.arrow_column._KINDS", {})
            expected = outcome(read, content, options)
        monkeypatch.setattr(source, "BLOCK_BYTES", [30, 300, 1 << 19][seed % 3])
        assert outcome(read, content, options) == expected, (seed, content)
    assert sum(taken) > 300 * 40 / 4


@pytest.mark.parametrize(
    ("row", "odd", "alone"),
    [
        ('"zoë, {}",bo,x', 'ann,"two\nann,bo,x\nlines",x', 60),
        ("n{} bo", "# a comment", 60),
        ("n{} bo", "- ann bo", 0),
        ("n{},bo,,", ",,,", 0),
    ],
)
def test_an_odd_line_is_the_only_one_of_its_block_to_be_read_alone(
    read, monkeypatch, row, odd, alone
):
    lines = [row.format(n) for n in range(6000)]
    lines[60::100] = [odd] * 60
    is_row, calls = text_rows.TextRows._is_row, []
    monkeypatch.setattr(
        text_rows.TextRows, "_is_row", lambda *given: calls.append(1) or is_row(*given)
    )
    rows, _ = read("\n".join(lines), u="1", v="2")
    assert (len(rows), len(calls)) == (6000 if "ann" in odd else 5940, alone)


def test_what_the_csv_module_writes_is_read_back(read, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 24)
    for seed in range(150):
        rng = random.Random(seed)
        names = [
            "n" + "".join(rng.choices('a1 ,;|\t"\n#é', k=rng.randrange(5))) + "z" for _ in range(9)
        ]
        edges = [rng.choices([*names, "17"], k=2) for _ in range(12)]
        saved = io.StringIO()
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        writer = csv.writer(saved, delimiter=rng.choice(",;\t|"), quoting=quoting)
        writer.writerows([("source", "target"), *edges])
        content = saved.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        found = [[str(row.u), str(row.v)] for row in read(content, u="1", v="2")[0]]
        assert found == edges, (seed, saved.getvalue())


SAMPLES = [
    b"%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 0.5\n2 3 1e-3\n",
    b'sep=;\r\nTitle\r\nop;from;to;time;label\r\n+;"a";b;2020-01-01T00:00Z;x\r\n-;1;2;5;\r\n',
    b"# FromNodeId\tToNodeId\n1\t2\t1577880000\n+ 2 3 1577880001\n",
    b'{"source": 1, "target": "\xc3\xa9", "time": 1577880000}\n["-", 1, 2]\n[1, 2]\n',
    "from,to\n1,2\n".encode("utf-16"),
    *(codec.compress(b"1 2\n2 3\n" * 9) for codec in (bz2, lzma)),
    gzip.compress(b"1 2\n2 3\n" * 9, mtime=0),
    bytes.fromhex("28b52ffd20084100003120320a3220330a"),  # zstd
]
OPTIONS = [
    *({"skip_bad_lines": True}, {"needs_times": True}, {"header": True}, {"header": False}),
    *({"u": "2"}, {"v": "to"}, {"op": "3"}, {"label": "1"}, {"time": "3"}, {"comments": False}),
    *({"delimiter": ","}, {"delimiter": "§"}, {"encoding": "utf-16"}, {"encoding": "shift_jis"}),
    *({"where": ["2>1"]}, {"where": ["from!=null"]}, {"normalize": ("trim", "case")}),
]


def test_damaged_files_give_events_or_a_sentence(read):
    outcomes = set()
    for seed in range(1500):
        rng = random.Random(seed)
        content = bytearray(rng.choice(SAMPLES))
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(content) + 1)
            odd = rng.choice(ODD).encode(errors="surrogateescape")
            piece = rng.choice([rng.randbytes(1), odd, odd, b"\n", b"", b"9" * 5000])
            content[at : at + rng.choice([0, 1, 1, 5, 1000])] = piece
        options = {
            k: v for option in rng.sample(OPTIONS, rng.randrange(3)) for k, v in option.items()
        }
        result = outcome(read, bytes(content), options)  # Any other exception fails the test.
        outcomes.add(type(result))
        if isinstance(result, str):
            assert result.endswith(".") and len(result) < 1500, (seed, result)
    assert outcomes == {str, tuple}


@pytest.mark.parametrize(
    "piece", [b"12345 67890\n67890 54321\n", b"9"], ids=["lines", "one endless line"]
)
def test_memory_does_not_grow_with_the_file(write, piece):
    def peak(megabytes):
        member = gzip.compress(piece * (10**6 // len(piece)))
        path = write(gzip.compress(b"1 2\n" * 60) + member * megabytes)
        tracemalloc.start()
        try:
            size = held = 0
            with pytest.raises(Stop) if len(piece) == 1 else contextlib.nullcontext():
                for events in read_events(path):
                    size, held = size + events.size, max(held, pa.total_allocated_bytes())
                assert size > 80_000 * megabytes
            return tracemalloc.get_traced_memory()[1] + held
        finally:
            tracemalloc.stop()

    peak(1)  # Loads the compiled code.
    assert peak(24) < 1.2 * peak(4)
