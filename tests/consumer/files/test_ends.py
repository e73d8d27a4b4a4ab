"""Which two columns are the ends, and when the data contradicts that choice."""

import os
import random
import re
import shlex
import threading

import networkx as nx
import pytest

from consumer.files.reader import read_events
from consumer.files.source import MAX_LINE_BYTES
from consumer.runtime.errors import Stop

GRAPH = nx.karate_club_graph()
EDGES = [(u + 1, v + 1) for u, v in GRAPH.edges]


def table(top, form, edges=EDGES):
    draw = random.Random(1)
    rows = (
        form.format(
            u=u,
            v=v,
            i=i,
            day=i % 28 + 1,
            x=draw.random(),
            y=draw.random(),
            w=draw.randint(1, 5),
            flag=i % 2,
        )
        for i, (u, v) in enumerate(edges, 1)
    )
    return top + "".join(f"{row}\n" for row in rows)


@pytest.mark.parametrize(
    ("top", "form", "ends"),
    [
        ("valid_from,valid_to,p1,p2\n", "2020-01-{day:02},2021-01-{day:02},{u},{v}", "p1 p2"),
        (
            "StartDockName,StartDockId,EndDockName,EndDockId\n",
            "d{u},{u},d{v},{v}",
            "StartDockId EndDockId",
        ),
        (
            "src_port,dst_port,src_addr,dst_addr\n",
            "{w},{v},10.0.0.{u},10.0.0.{v}",
            "src_addr dst_addr",
        ),
        ("from_lat,to_lat,from_stop,to_stop\n", "{x},{y},s{u},s{v}", "from_stop to_stop"),
        ("start,end,payer,payee\n", "{i},{i},{u},{v}", "payer payee"),
        ("is_from,is_to,caller,callee\n", "{flag},1,{u},{v}", "caller callee"),
        ("id,left,right,amount\n", "{i},{u},{v},{x}", "left right"),
        ("from\tto\n", "{i}\t{u}\t{v}", "from to"),
        (
            "".join(f"c{chr(97 + n % 26) * (n // 26 + 1)}," for n in range(50)) + "src,dst\n",
            "7," * 50 + "{u},{v}",
            "src dst",
        ),
        ("id,node1,node2\n", "{i},{u},{v}", "node1 node2"),
        ("id,source,target,weight\n", "{i},{u},{v},{w}", "source target"),
        ('"x" "y"\n', '"{i}" {u} {v}', "x y"),
        ('"","from","to"\n', '"{i}",{u},{v}', "from to"),
        (",0,1\n", "{i},{u},{v}", "2 3"),
        ("0,1\n", "n{u},n{v}", "1 2"),
        ("#path\tconn\n#fields\tts\tsrc\tdst\n#types\ttime\ta\tb\n", "{i}.5\t{u}\t{v}", "src dst"),
        ("time,account,account\n", "{i},A{u},A{v}", "2 3"),
        (
            "from_bank,to_bank,from_account,to_account\n",
            "{w},{day},{u},{v}",
            "from_account to_account",
        ),
        ("x1,x2,calls,texts\n", "{u},{v},{w},{day}", "x1 x2"),
        ("serial,payer,payee,channel\n", "{i},{u},{v},web", "payer payee"),
        ("# day,user_a,user_b\n", "{day},{u},{v}", "user_a user_b"),
        (
            "#fields\tts\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\tlocal\torig_bytes\tresp_bytes\n",
            "{i}.5\t10.0.0.{u}\t4{i:04}\t10.0.0.{v}\t443\t-\t{w}\t{day}",
            "id.orig_h id.resp_h",
        ),
        ("", "{u} {v} - {w}", "1 2"),
        ("", "[{i}] {u} - {v}", "2 4"),
        ("", "{u} {v} {w}", "1 2"),
        ("", "{u} {v} 1 17000000{day:02}", "1 2"),
        ("", "n{u} n{v} knows", "1 2"),
        ("", "{i}: {u} -> {v}", "2 4"),
        (
            "",
            '{{"valid_from":"2020-01-{day:02}","valid_to":"2021-01-01","id1":{u},"id2":{v}.0}}',
            "id1 id2",
        ),
    ],
)
def test_the_ends_are_found_and_named(count, write, top, form, ends):
    found = count(write(table(top, form)))
    assert (found["triangles"], found["edges"], found["stderr"]) == (45, 78, "")
    assert [found["columns"][part] for part in "uv"] == ends.split()


@pytest.mark.parametrize(
    ("top", "form", "ends"),
    [
        ("", "17000{i:05} {u} {v}", "2 3"),
        ("", "{i}0 {u} {v}", "2 3"),
        ("", "{i},{u},{v}", "2 3"),
        ("", "2020-01-{day:02},{u},{v}", "2 3"),
        ("", "{x},{y},{u},{v}", "3 4"),
        ("", "n{u}\tr{w}\tn{v}", "1 3"),
        ("", "X{flag},40{flag},n{u},n{v}", "3 4"),
        ("source,target,my id,your id\n", "a{i},b{day},{u},{v}", "'my id' 'your id'"),
        ("from_bank,to_bank,card,other\n", "{w},{flag}{w},{u},{v}", "card other"),
        ("start,end,left,right\n", "{x},{y},{u},{v}", "left right"),
        ("start,end,left,right\n", "{i},{i},{u},{v}", "left right"),
        ("from,to,p1,p2\n", "2020-01-{day:02},2020-01-0{w},{u},{v}", "p1 p2"),
        ("", '{{"u": "a{i}", "v": "b", "who": {u}, "whom": {v}}}', "who whom"),
    ],
)
def test_an_ambiguity_is_a_refusal_whose_remedy_works(count, refusal, write, top, form, ends):
    path = write(table(top, form))
    said = refusal(path, "--skip-bad-lines")
    remedy = shlex.split(re.search(r"they are the ends, pass (.*?);", said)[1])
    assert remedy[1::2] == shlex.split(ends)
    found = count(path, *remedy)
    assert (found["triangles"], found["warning"]) == (45, "")


@pytest.mark.parametrize(
    ("top", "form", "cause", "ends"),
    [
        ("tag,a,b,c,d\n", "x,{u},{v},n{u},n{v}", "'tag', 'a', 'b', 'c', 'd'", "a b"),
        (
            "time,from bank,account,to bank,account\n",
            "{i},{w},A{u},{flag},A{v}",
            "columns are",
            "3 5",
        ),
        ("from_bank,to_bank,from_card,to_card\n", "{w},{flag}{w},{u},{v}", "columns are", "3 4"),
        ("memo,who,whom,fee\n", "note {i},{u},{v},{w}", "'memo', 'who'", "who whom"),
        (":START_ID(Person),:END_ID(Firm)\n", "{u},{v}", "two kinds", "1 2"),
    ],
)
def test_the_data_never_chooses_among_a_headers_columns(read, top, form, cause, ends):
    content = table(top, form)
    with pytest.raises(Stop, match=f"{cause}.*--u-field"):
        read(content)
    rows, _ = read(content, **dict(zip("uv", ends.split(), strict=True)))
    assert sum(nx.triangles(nx.Graph(row[1:3] for row in rows)).values()) == 3 * 45


def test_the_whole_input_shows_whether_the_ends_ever_meet(read):
    edges = [(f"account{n}", f"item{n}") for n in range(60_000)]
    disjoint = table("source,target\n", "{u},{v}", edges)
    with pytest.raises(Stop, match=r"share no vertex.*accounts and items"):
        read(disjoint)
    rows, warnings = read(disjoint, u="source", v="target")
    assert (len(rows), warnings) == (60_000, [])
    skipped = table("source,target\n", "x,y", [(0, 0)] * 200_000) + disjoint.partition("\n")[2]
    with pytest.raises(Stop, match="share no vertex"):
        read(skipped, where=["source!=x"])
    links = table("", "item{u},item{v}", [(n, n + 1) for n in range(5000)])
    assert len(read(disjoint + links)[0]) == 65_000


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,friend1,friend2\n1,2,5\n2,3,4\n3,5,1\n4,1,2\n5,4,3\n", "'id' holds vertices too"),
        ("from,to\na,b;c;d\nb,c;d;e\nc,d;e\n", "'b;c;d' in column 'to' holds several"),
        ('from,to\na,"b, c"\nb,c\nc,d\nd,"a, b"\nb,a\n', "'b, c' in column 'to' holds several"),
        (table("", 'key{i}\t{{"u":{u},"v":{v}}}'), "Column 2 holds JSON.*cut -f2"),
    ],
    ids=["three ends", "lists", "some lists", "a dump with keys"],
)
def test_a_row_that_is_not_one_edge_is_refused_for_that_cause(read, content, cause):
    with pytest.raises(Stop, match=cause):
        read(content)


def test_a_comma_in_a_name_makes_no_list(read):
    names = table("from,to\n", '"Lee, n{u}","Lee, n{v}"') + 'Lee,"Lee, n1"\n'
    assert len(read(names)[0]) == 79


def test_a_bad_line_in_the_wrong_columns_also_names_the_right_ones(read):
    with pytest.raises(Stop, match=r"line 79 .* --u-field 2 --v-field 3"):
        read(table("", "t{i},n{u},n{v}") + ",n1,n2\n")


def test_namibia_is_a_country_but_null_is_no_word(read):
    rows, warnings = read("from,to\nNA,ZA\nZA,BW\nBW,NA\n")
    assert (len(rows), warnings) == (3, [])
    words = "from,to\nvoid,empty\nempty,null\nnull,void\n"
    with pytest.raises(Stop, match=r"line 3 .* --verbatim"):
        read(words)
    assert len(read(words, verbatim=True)[0]) == 3


@pytest.mark.parametrize("top", ["source,target,depth,rank", "parent,child,depth,weight"])
def test_named_ends_of_a_tree_are_not_overruled_by_its_small_numbers(read, top):
    edges = [(child // 2, child) for child in range(2, 60)]
    rows, warnings = read(table(top + "\n", "{u},{v},{w},{day}", edges))
    assert ([row[1:3] for row in rows], warnings) == (edges, [])


def test_a_column_that_the_header_forgot_is_not_taken_for_row_names(read):
    with pytest.raises(Stop, match="3 field"):
        read("from to\n1 2 5\n2 3 1\n3 1 2\n")


def matrix(top="", name=""):
    rows = nx.to_numpy_array(GRAPH, weight=None, dtype=int).tolist()
    return top + "".join(
        name.format(at) + ",".join(map(str, row)) + "\n" for at, row in enumerate(rows)
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (matrix(",".join(f"v{n}" for n in GRAPH) + "\n"), "adjacency matrix"),
        (matrix("".join(f",v{n}" for n in GRAPH) + "\n", "v{},"), "adjacency matrix"),
        ("\n".join(",".join(f"v{n}" for n in (v, *GRAPH[v])) for v in GRAPH), "adjacency list"),
        ("\n".join(" ".join(map(str, ends)) for ends in zip(*EDGES, strict=True)), "two rows"),
    ],
    ids=lambda value: value[:16],
)
def test_rows_that_are_not_edges_are_refused(read, content, cause):
    with pytest.raises(Stop, match=cause):
        read(content, skip_bad_lines=True)


@pytest.mark.parametrize("missing", ["NULL", "\\N", "NA", "nan", "None"])
def test_a_missing_value_is_no_hub(read, missing):
    content = table("from,to\n", "n{u},n{v}") + f"n1,{missing}\n{missing},n2\n"
    with pytest.raises(Stop, match=r"line 80 .* missing.* --verbatim"):
        read(content)
    assert len(read(content, skip_bad_lines=True)[0]) == 78
    assert len(read(content, verbatim=True)[0]) == 80


def test_excels_code_page_is_read_unless_the_file_is_mixed(read):
    names = "from,to\nJosé,Søren\nSøren,O’Neil\n"
    rows, warnings = read(names.encode("cp1252"))
    assert ([row[1:3] for row in rows], warnings) == ([("José", "Søren"), ("Søren", "O’Neil")], [])
    for first, second in ("cp1252", "utf-8"), ("utf-8", "cp1252"):
        with pytest.raises(Stop, match="--encoding"):
            read(names.encode(first) + "José,Bo\n".encode(second))


def test_a_long_cell_is_read_and_an_endless_line_is_refused_at_once(read, tmp_path):
    assert len(read(f'from,to,body\n1,2,"{"a, b " * 100_000}"\n')[0]) == 1
    os.mkfifo(path := tmp_path / "pipe")
    refused = threading.Event()

    def write_without_end():
        with path.open("wb", buffering=0) as pipe:
            pipe.write(b"1 2\n" + b"x" * (MAX_LINE_BYTES + 1))
            refused.wait(200)

    (writer := threading.Thread(target=write_without_end)).start()
    with pytest.raises(Stop, match=r"line 2 .* longer than"):
        list(read_events(path))
    assert writer.is_alive()
    refused.set()
    writer.join()
