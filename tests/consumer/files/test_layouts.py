"""One small graph, saved in the ways that people and programs save it."""

import bz2
import gzip
import importlib
import io
import lzma
import sys
import tarfile

import networkx as nx
import numpy as np
import pytest
import scipy.io

from consumer.runtime.errors import Stop
from sketch.graph.events import Row

zstd = importlib.import_module(
    "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
)

EDGES = [(1, 2), (2, 3), (3, 1), (3, 40), (40, 1), (5, 2)]
NAMES = {1: "ann", 2: "bo", 3: "cy", 40: "di", 5: "ed"}
NAMED = [(NAMES[u], NAMES[v]) for u, v in EDGES]


def lines(form, edges=EDGES):
    return "".join(form.format(u=u, v=v, i=i) + "\n" for i, (u, v) in enumerate(edges))


def inserted(rows):
    assert {row.op for row in rows} == {1}
    return [(row.u, row.v) for row in rows]


# Each has a header, or none, and a form for the rows. All suit numbers and names alike.
TABLES = {
    "spaces": ("", "{u} {v}"),
    "aligned": ("", "  {u:>6} \t {v:>6} "),
    "signs": ("", "+ {u} {v}"),
    "snap": ("# Nodes: 5 Edges: 6\n# FromNodeId\tToNodeId\n", "{u}\t{v}"),
    "commented header": ("# weight,source,target\n", "0.5,{u},{v}"),
    "weights": ("", "{u} {v} -{i}.5"),
    "decimal commas": ("", "{u} {v} {i},5"),
    "networkx attributes": ("", "{u} {v} {{'weight': {i}, 'kind': 'x'}}"),
    "comments at line ends": ("", "{u} {v} # seen {i} times"),
    "arrows": ("", "{u} -> {v}"),
    "bare csv": ("", "{u},{v}"),
    "from and to": ("from,to\n", "{u},{v}"),
    "musae": ("id_1,id_2\n", "{u},{v}"),
    "u and v": ("u v\n", "{u} {v}"),
    "gephi": ("Source,Target,Type,Id,Label,Weight\n", "{u},{v},Undirected,{i},,1.0"),
    "reversed": ("Weight,Id,Target,Source\n", "1.5,{i},{v},{u}"),
    "prefixes": ("source_type,target_type,sourceId,targetId\n", "x,y,{u},{v}"),
    "neo4j import": (":TYPE,:START_ID,:END_ID\n", "KNOWS,{u},{v}"),
    "pandas index": (",from,to\n", "{i},{u},{v}"),
    "quoted": ('"source","target"\n', '"{u}","{v}"'),
    "r table": ('"from" "to"\n', '"{u}" "{v}"'),
    "spaces around": ("source , target \n", "{u} , {v} "),
    "semicolons": ("Source;Target;Weight\n", "{u};{v};{i},5"),
    "bare semicolons": ("", "{u};{v};{i},5"),
    "pipes": ("src|dst\n", "{u}|{v}"),
    "tabs and spaces": ("Source Node\tNote\tTarget Node\n", "{u}\tmet, at work\t{v}"),
    "excel's hint": ("sep=;\nfrom;to\n", "{u};{v}"),
    "trailing separator": ("from,to,\n", "{u},{v},"),
    "empty rows": ("\nfrom,to\n,\n", "{u},{v}\n \n,,"),
    "text over lines": ("from,note,to\n", '{u},"a ""b"",\n# c\n\n7,8",{v}'),
    "joined files": ("", "\ufefffrom,to\n{u},{v}"),
    "comments between": ("", "{u} {v}\n# a\n% b\n// c"),
    "code fence": ("```csv\nfrom,to\n", "{u},{v}\n```"),
}


@pytest.mark.parametrize("edges", [EDGES, NAMED], ids=["numbers", "names"])
@pytest.mark.parametrize("table", TABLES)
def test_ordinary_tables_read_without_a_word(read, table, edges):
    top, form = TABLES[table]
    rows, warnings = read(top + lines(form, edges))
    assert (inserted(rows), warnings) == (edges, [])


@pytest.mark.parametrize(
    "content",
    [
        "% sym unweighted\n% 6 5 5\n" + lines("{u} {v}\t1"),
        "%%MatrixMarket matrix coordinate real general\n% note\n40 40 6\n" + lines("{u} {v} 1e-3"),
        "%MatrixMarket matrix coordinate pattern symmetric\n40 40 6\n" + lines("{u} {v}"),
        lines("{u}.0,{v}.0"),
        lines("{u:.18e} {v:.18e}"),
        lines("{u},{v},a;b"),
        "1\t2\n2\t3\n3 1\n3\t40\n40\t1\n5\t2",
        "1 2\n2 3 0.5\n+ 3 1\n3 40\n40 1 0.5 x\n5 2",
        lines('{{"u": {u}, "v": {v}}}'),
        lines('["+", {u}, {v}]'),
        lines("[{u}, {v}]"),
        "// exported\n\n" + lines('{{"weight": -1, "target": {v}, "source": {u}}}'),
    ],
)
def test_forms_with_numbered_vertices(read, content):
    rows, warnings = read(content)
    assert (inserted(rows), warnings) == (EDGES, [])


def test_files_that_libraries_write(read):
    graph = nx.les_miserables_graph()
    for write in (nx.write_edgelist, nx.write_weighted_edgelist):
        write(graph, saved := io.BytesIO())
        assert inserted(read(saved.getvalue())[0]) == list(graph.edges)
    matrix = nx.to_scipy_sparse_array(graph, format="coo")
    scipy.io.mmwrite(saved := io.BytesIO(), matrix, symmetry="general")
    pairs = np.column_stack([matrix.row, matrix.col]) + 1
    assert sorted(inserted(read(saved.getvalue())[0])) == sorted(map(tuple, pairs.tolist()))


@pytest.mark.parametrize(
    ("top", "form", "edges"),
    [
        ("Edges from A to B\n\nsource,target\n", "{u},{v}", NAMED),
        ("Report,\nMade,2024-01-31\nfrom,to\n", "{u},{v}", NAMED),
        ("Ends,Ends\nu,v\n", "{u},{v}", EDGES),
        ("Who knows whom\n", "{u}\t{v}", NAMED),
        ("A graph of five people\n", "{u} {v}", EDGES),
        ("who,whom\n", "{u},{v}", EDGES),
        ("id,who,whom,amount\n", "{i},{u},{v},7", NAMED),
        ("who,whom,date,note\n", "{u},{v},2024-01-31,", NAMED),
        ("who,whom,date,note\n", '{u},{v},5 Jan 2024,"two\nlines"', NAMED),
        ('"A title\nof two lines"\nwho,whom\n', "{u},{v}", EDGES),
    ],
)
def test_a_title_and_a_header_of_unknown_names(read, top, form, edges):
    rows, warnings = read(top + lines(form, edges))
    assert (inserted(rows), warnings) == (edges, [])


@pytest.mark.parametrize(("first", "edges"), [("7;8", EDGES), ("ann cy", NAMED)])
def test_an_edge_with_another_separator_is_no_title(read, first, edges):
    with pytest.raises(Stop, match=r"line 1 .* --delimiter"):
        read(f"{first}\n" + lines("{u},{v}", edges))


@pytest.mark.parametrize(
    "edges",
    [
        [("u", "v"), ("v", "w"), ("w", "u")],
        [("user1", "user2"), ("user3", "user4")],
        [("a", "b"), ("c", "d"), ("u", "v"), ("b", "u")],
        [("the", "from"), ("from", "to"), ("to", "the")],
        [("ann", "bo"), ("bo", "1"), ("1", "cy"), ("cy", "2")],
        [("[2001:db8::1]", "{3F2504E0}"), ("\x1b]0;title\x07", "<b>"), ("<b>", "{3F2504E0}")],
        [("0704.0001", "0704.0010"), ("1.10", "1.1")],
    ],
)
def test_vertices_are_not_mistaken_for_a_header_or_a_number(read, edges):
    assert inserted(read(lines("{u} {v}", edges))[0]) == edges


@pytest.mark.parametrize("title", ["Friend list", "Friends 2024", "an b"])
@pytest.mark.parametrize("form", ["{u} {v}", "+ {u} {v}", "{u},{v}"])
def test_a_first_row_that_may_be_a_heading_is_refused(read, title, form):
    content = title.replace(" ", form[-4]) + "\n" + lines(form, NAMED)
    with pytest.raises(Stop, match=f"'{title.split()[0]}' and .* --header.* --no-header"):
        read(content)
    u, v = title.split()
    assert inserted(read(content, header=False)[0]) == [(u, v), *NAMED]
    assert inserted(read(content, header=True)[0]) == NAMED
    if not v.isdecimal():
        assert inserted(read(content, u=u.upper(), v=v)[0]) == NAMED


def test_a_first_edge_whose_vertex_returns_much_later_is_no_title(read, monkeypatch):
    monkeypatch.setattr("consumer.files.source.BLOCK_BYTES", 64)
    rows, warnings = read("fay gus\n" + lines("{u} {v}", NAMED * 20) + "ann gus")
    assert (len(rows), warnings) == (122, [])


def test_a_line_that_may_give_sizes_is_refused(read):
    sized = "40 6\n" + lines("{u} {v}")
    with pytest.raises(Stop, match=r"numbers of vertices and edges.* --header"):
        read(sized)
    assert inserted(read(sized, header=True)[0]) == EDGES


def test_names_come_back_as_given(read):
    content = 'source,target\n"Lee, Ann",New York\n"5"" nail",042\n-0,9223372036854775808\nNan,Na\n'
    assert inserted(read(content, u="source", v="target")[0]) == [
        ("Lee, Ann", "New York"),
        ('5" nail', "042"),
        ("-0", "9223372036854775808"),
        ("Nan", "Na"),
    ]


@pytest.mark.parametrize("form", ["{u} {v}", '{{"u": "{u}", "v": "{v}"}}'])
def test_accents_have_one_spelling_unless_verbatim(read, form):
    edges = [("Zoe\u0308", "x"), ("Zo\xeb", "x")]
    assert inserted(read(lines(form, edges))[0]) == [("Zo\xeb", "x"), ("Zo\xeb", "x")]
    assert inserted(read(lines(form, edges), verbatim=True)[0]) == edges


def test_a_no_break_space_in_a_name_is_a_space(read):
    assert inserted(read("from,to\nAnn\xa0Lee,Bo\n")[0]) == [("Ann Lee", "Bo")]


def test_hashtags_are_not_dropped_as_comments(read):
    content = "source,target\nann,#a\n#a,#b\n"
    with pytest.raises(Stop, match=r"line 3 .* --no-comments"):
        read(content)
    assert inserted(read(content, comments=False)[0]) == [("ann", "#a"), ("#a", "#b")]
    assert inserted(read(content, comments=True)[0]) == [("ann", "#a")]
    rows, [warning] = read("#a #b\n#b #c\n")
    assert rows == []
    assert "--no-comments" in warning


ACCENTED = [("Zoë", "Renée"), ("Renée", "Åke")]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("block_bytes", [60, 64, 68, 1 << 19])
def test_encodings_and_line_ends(read, monkeypatch, encoding, end, block_bytes):
    monkeypatch.setattr("consumer.files.source.BLOCK_BYTES", block_bytes)
    content = ("from\tto\n" + lines("{u}\t{v}", ACCENTED * 9)).replace("\n", end)
    assert inserted(read(content.encode(encoding))[0]) == ACCENTED * 9


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("block_bytes", range(100, 124, 4))
def test_the_encoding_does_not_depend_on_where_a_block_ends(
    read, monkeypatch, encoding, block_bytes
):
    monkeypatch.setattr("consumer.files.source.BLOCK_BYTES", block_bytes)
    edges = [("王小明", "李华"), ("李华", "Иван")] * 20
    assert inserted(read(lines("{u},{v}", edges).encode(encoding))[0]) == edges


def test_two_alphabets_are_utf_8_and_another_code_page_is_asked_for(read):
    edges = [("Renée", "Иван"), ("Иван", "Ann")]
    assert inserted(read(lines("{u},{v}", edges))[0]) == edges
    with pytest.raises(Stop, match="--encoding"):
        read(lines("{u},{v}", edges[1:]).encode("cp1251"))


@pytest.mark.parametrize(
    "form",
    [
        "{} bo",
        '{{"u": "{}", "v": "bo"}}',
        '<graphml><graph><edge source="{}" target="bo"/></graph></graphml>',
    ],
)
def test_a_name_is_refused_only_if_it_was_not_decoded(read, form):
    assert read(form.format("Ren\ufffd"))[0] == [Row(1, "Ren\ufffd", "bo")]
    with pytest.raises(Stop, match="could not be decoded"):
        read(form.format("René").encode("cp1252"), encoding="utf-8", verbatim=True)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_wide_text_without_a_mark_needs_the_option(read, encoding):
    content = lines("{u} {v}").encode(encoding)
    with pytest.raises(Stop, match="--encoding"):
        read(content)
    assert inserted(read(content, encoding=encoding)[0]) == EDGES


def test_names_in_json_lines_are_trimmed_unless_verbatim(read):
    content = '{"u": "ann ", "v": "bo"}'
    assert [read(content, verbatim=each)[0][0].u for each in (False, True)] == ["ann", "ann "]


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Зоя"), ("cp932", "表ポ"), ("cp1252", "Zoë")]
)
def test_a_code_page_that_shows_late_is_asked_for_only_if_a_vertex_needs_it(
    read, monkeypatch, encoding, name
):
    monkeypatch.setattr("consumer.files.source.BLOCK_BYTES", 16)
    content = f"from,to\nann,bo\nbo,{name}\n".encode(encoding)
    with pytest.raises(Stop, match=r"line 3 .* --encoding"):
        read(content)
    assert inserted(read(content, encoding=encoding)[0]) == [("ann", "bo"), ("bo", name)]
    elsewhere = f"from,to,note\n1,2,{name}\n# {name}\n".encode(encoding)
    assert read(elsewhere) == ([Row(1, 1, 2)], [])


@pytest.mark.parametrize("codec", [gzip, bz2, lzma, zstd], ids=lambda codec: codec.__name__)
def test_compression_is_known_by_content(read, codec):
    first, second = (lines("{u} {v}", part).encode() for part in (EDGES[:2], EDGES[2:]))
    whole = codec.compress(first) + codec.compress(second)
    assert inserted(read(whole)[0]) == EDGES
    assert inserted(read(codec.compress((first + second).decode().encode("utf-16")))[0]) == EDGES
    with pytest.raises(Stop, match="damaged or cut short"):
        read(whole[:-5], skip_bad_lines=True)


def test_a_name_that_promises_compression_is_not_believed(count, tmp_path):
    (path := tmp_path / "edges.txt.gz").write_text(lines("{u} {v}"))
    assert count(path)["edges"] == len(EDGES)


def tar_archive():
    with tarfile.open(fileobj=(saved := io.BytesIO()), mode="w:bz2") as out:
        member = tarfile.TarInfo("out.edges")
        member.size = 4
        out.addfile(member, io.BytesIO(b"1 2\n"))
    return saved.getvalue()


def networkx_text(generate):
    return "\n".join(generate(nx.Graph(nx.karate_club_graph().edges)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (tar_archive(), "tar archive"),
        (gzip.compress(gzip.compress(b"1 2\n", mtime=0), mtime=0), "compressed twice"),
        (bytes(5000), "binary"),
        ("1," * 6000, "over 5,000 columns"),
        (bytes(range(256)), "binary"),
        ("<?xml version='1.0'?>\n<edges>\n</edges>\n", "XML"),
        (networkx_text(nx.generate_adjlist), "adjacency list"),
        ("1: 2 3\n2: 1 3\n", "adjacency list"),
        ("0 1 1\n1 0 1\n1 1 0\n", "adjacency matrix"),
        ("graph G {\n a -- b;\n}\n", "DOT"),
        ("c a graph\np edge 3 1\ne 1 2\n", "DIMACS"),
        (lines("({u}, {v})"), "tuples"),
        ('[\n {\n  "u": 1,\n  "v": 2\n }\n]\n', "JSON Lines"),
        ("% bip unweighted\n1 2\n2 3\n3 1\n", "bipartite"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 4 1\n1 2\n", "not square"),
        ("%%MatrixMarket matrix array real general\n2 2\n0\n1\n1\n0\n", "coordinate form"),
        ("layer,x,y\n1,2,4\n1,3,5\n", "'layer', 'x', 'y'; name .* --u-field"),
    ],
    ids=lambda value: value if len(value) < 20 else "file",
)
def test_what_is_no_edge_list_is_named_even_when_bad_lines_are_skipped(read, content, cause):
    with pytest.raises(Stop, match=cause):
        read(content, skip_bad_lines=True)
