"""Which two columns are the ends: by their names, tested against the data."""

import os
import random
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
        ("active_from,active_to,p1,p2\n", "2020-01-{day:02},2021-01-{day:02},{u},{v}", "p1 p2"),
        (
            "src_port,dst_port,src_addr,dst_addr\n",
            "{w},{v},10.0.0.{u},10.0.0.{v}",
            "src_addr dst_addr",
        ),
        ("from_lat,to_lat,from_stop,to_stop\n", "{x},{y},s{u},s{v}", "from_stop to_stop"),
        ("start,end,payer,payee\n", "{i},{i},{u},{v}", "payer payee"),
        ("is_from,is_to,caller,callee\n", "{flag},1,{u},{v}", "caller callee"),
        ("start,end,left,right\n", "{x},{y},{u},{v}", "left right"),
        ("on_from,on_to,p1,p2\n", "17{i:03}00000,18{i:03}00000,{u},{v}", "p1 p2"),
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
        (",0,1\n", "{i},{u},{v}", "0 1"),
        ("0,1\n", "n{u},n{v}", "0 1"),
        ("#path\tconn\n#fields\tts\tsrc\tdst\n#types\ttime\ta\tb\n", "{i}.5\t{u}\t{v}", "src dst"),
        ("", "{u} {v} {w}", "1 2"),
        ("", "{u} {v} 1 17000000{day:02}", "1 2"),
        ("", "n{u} n{v} knows", "1 2"),
        ("", "{i}: {u} -> {v}", "2 4"),
        (
            "",
            '{{"on_from":"2020-01-{day:02}","on_to":"2021-01-01","id1":{u},"id2":{v}.0}}',
            "id1 id2",
        ),
    ],
)
def test_the_ends_are_found_and_named(count, write, top, form, ends):
    found = count(write(table(top, form)))
    assert (found["triangles"], found["edges"]) == (45, 78)
    assert [found["columns"][part] for part in "uv"] == ends.split()


@pytest.mark.parametrize(
    ("top", "form", "cause", "ends"),
    [
        ("", "17000{i:05} {u} {v}", "row numbers; the ends may be 2 and 3", "2 3"),
        ("", "17{i:03}00000 {u} {v}", "share no vertex; the ends may be 2 and 3", "2 3"),
        ("", "2020-01-{day:02},{u},{v}", "hold times; the ends may be 2 and 3", "2 3"),
        ("", "{x},{y},{u},{v}", "coordinates do; the ends may be 3 and 4", "3 4"),
        ("", "n{u}\tr{w}\tn{v}", "or 1 and 3", "1 3"),
        (
            "from_a,to_a,from_b,to_b\n",
            "{u},{v},x{v},x{u}",
            "'from_a' and 'to_a', or 'from_b'",
            "1 2",
        ),
        ("start,end,a,b,c\n", "{i},{i},{u},{v},{v}", "only self-loops; the ends may be", "a b"),
        ("f1,f2,f3\n", "{u},{v},{w}", "adjacency list", "f1 f2"),
        (":START_ID(Person),:END_ID(Firm)\n", "{u},{v}", "two kinds", "1 2"),
    ],
)
def test_a_guess_that_fails_or_has_a_rival_is_refused(read, top, form, cause, ends):
    content = table(top, form)
    with pytest.raises(Stop, match=f"{cause}.*--u-field"):
        read(content)
    rows, _ = read(content, **dict(zip("uv", ends.split(), strict=True)))
    assert sum(nx.triangles(nx.Graph(row[1:3] for row in rows)).values()) == 3 * 45


@pytest.mark.parametrize("seed", range(30))
def test_an_ordinary_weighted_list_is_never_refused(read, seed):
    draw = random.Random(seed)
    graph = draw.choice(
        [
            nx.barabasi_albert_graph(300, 2, seed),
            nx.path_graph(99),
            nx.star_graph(99),
            nx.gnm_random_graph(10**4, 300, seed),
        ]
    )
    edges = draw.sample(list(graph.edges), graph.size()) if seed % 2 else list(graph.edges)
    rows, _ = read(
        table(
            "", draw.choice(["{u} {v} {w}", "{u},{v},{x}", "{u} {v} {w} 17000000{day:02}"]), edges
        )
    )
    assert [row[1:3] for row in rows] == edges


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
        ("id,friend1,friend2\n1,2,5\n2,3,4\n3,5,1\n4,1,2\n5,4,3\n", "adjacency list"),
    ],
    ids=lambda value: value[:16],
)
def test_rows_that_are_not_edges_are_refused(read, content, cause):
    with pytest.raises(Stop, match=cause):
        read(content, skip_bad_lines=True)


@pytest.mark.parametrize("missing", ["NULL", "\\N", "NA", "nan", "None"])
def test_a_missing_value_is_no_hub(read, missing):
    content = table("from,to\n", "n{u},n{v}") + f"n1,{missing}\n{missing},n2\n"
    with pytest.raises(Stop, match=r"line 80 .* missing .* --verbatim"):
        read(content)
    assert len(read(content, skip_bad_lines=True)[0]) == 78
    assert len(read(content, verbatim=True)[0]) == 80


def test_excels_code_page_is_read_unless_the_file_is_mixed(read):
    names = "from,to\nJosé,Åke\nÅke,O’Neil\n"
    rows, [warning] = read(names.encode("cp1252"))
    assert [row[1:3] for row in rows] == [("José", "Åke"), ("Åke", "O’Neil")]
    assert "--encoding" in warning
    for first, second in ("cp1252", "utf-8"), ("utf-8", "cp1252"):
        with pytest.raises(Stop, match=r"line 4 .*UTF-8"):
            read(names.encode(first) + "José,Bo\n".encode(second))


@pytest.mark.parametrize("time", ["2024/1/3 12:00:00", "2024.01.03 12:00", "45294.5"])
def test_a_spreadsheets_dates(read, time):
    assert read(f"from,to,date\n1,2,{time}\n", needs_times=True)[0][0].time == 1_704_283_200_000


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
