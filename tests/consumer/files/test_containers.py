"""Parquet, the formats of graph programs, and zip archives."""

import datetime
import decimal
import gzip
import io
import json
import sys
import uuid
import zipfile

import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from consumer.runtime.errors import Stop
from sketch.graph.events import Row

GRAPH = nx.relabel_nodes(nx.les_miserables_graph(), {"Valjean": "Jean Valjéan"})
NOON = datetime.datetime(2024, 5, 1, 12)


def figures(graph):
    return sum(nx.triangles(graph).values()) // 3, graph.size(), True, ""


def counted(count, path, *options):
    found = count(path, *options)
    return found["triangles"], found["edges"], found["exact"], found["warning"]


def node_link(key, indent=None):
    """The list's name depends on the version of networkx."""
    data = nx.node_link_data(GRAPH)
    data[key] = data.pop("links" if "links" in data else "edges")
    return json.dumps(data, indent=indent).encode()


def saved(write_graph):
    write_graph(GRAPH, file := io.BytesIO())
    return file.getvalue()


def parquet(**columns):
    pq.write_table(pa.table(columns), file := io.BytesIO(), row_group_size=100)
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


U, V, WEIGHTS = map(list, zip(*GRAPH.edges(data="weight"), strict=True))
FORMS = {
    "graphml": saved(nx.write_graphml),
    "gexf": saved(nx.write_gexf),
    "gml": saved(nx.write_gml),
    "pajek": saved(nx.write_pajek),
    "node-link": node_link("links"),
    "node-link, indented": node_link("edges", indent=1),
    "parquet": parquet(weight=WEIGHTS, payer=U, payee=V, tags=[["a"]] * len(U)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_count_of_networkx(write, count, form):
    heavy = nx.Graph([(u, v) for u, v, weight in GRAPH.edges(data="weight") if weight > 2])
    assert counted(count, write(FORMS[form]), "--where", "weight>2") == figures(heavy)
    clutter = {"folder/": "", "__MACOSX/._graph": "junk"}
    for content in FORMS[form], gzip.compress(FORMS[form]), zipped({"a": FORMS[form]} | clutter):
        assert counted(count, write(content)) == figures(GRAPH)
    assert dict(count(write(FORMS[form]))["top"]) == {
        v: n for v, n in nx.triangles(GRAPH).items() if n
    }


@pytest.mark.parametrize(
    "text",
    [
        "*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3\n3 1\n",
        '% a note\n*Network x\n*Vertices 3\n1 "a"\n2 "a"\n3 "b"\n'
        '*Arcs :1 "likes"\n1 2\n2 3\n*Arcs :2\n3 1\n',
        '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Matrix\n0 1 1\n1 0 1\n1 1 0\n',
        'Creator "x"\ngraph [\n'
        + "".join(f'node [ id {n} label "same" ]\n' for n in range(3))
        + "".join(f"edge [ source {n % 3} target {(n + 1) % 3} ]\n" for n in range(4))
        + "]\n",
        '{"nodes": [{}, {}, {}],\n'
        '"links": [{"source": 0, "target": 1}, {"source": 1, "target": 2},\n'
        '{"source": 2, "target": 0}]}',
        "".join(f'{{"graph": "g", "links": [], "u": {n}, "v": {(n + 1) % 3}}}\n' for n in range(3)),
    ],
)
def test_a_triangle_as_other_programs_save_it(write, count, text):
    assert counted(count, write(text)) == (1, 3, True, "")


def test_the_types_of_parquet(read):
    content = parquet(
        u=pa.array([uuid.UUID(int=7).bytes], pa.binary(16)),
        to=[{"id": decimal.Decimal(5)}],
        also=[[8, 9]],
        ts=pa.array([NOON], pa.timestamp("ns", "Europe/Paris")),
    )
    u, time = str(uuid.UUID(int=7)), 1_714_564_800_000
    assert read(content, u="u", v="to.id")[0] == [Row(1, u, "5", None, time)]
    assert [row.v for row in read(content, u="u", v="also.*")[0]] == [8, 9]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"a": "1 2\n", "b": "2 3\n"}), "zip archive of 2 files"),
        (zipped({"a": "1 2\n" * 99})[:-30], "damaged or cut short"),
        (FORMS["parquet"][:-30], "not readable Parquet"),
        *((FORMS[form][:-300], "not readable") for form in ("graphml", "gexf", "gml", "node-link")),
        ("*Vertices 4\n*Arcslist\n1 2 3 4\n", "more than .Arcs"),
    ],
    ids=lambda value: value if len(value) < 30 else "file",
)
def test_a_file_that_cannot_be_read_whole_is_refused(read, content, cause):
    with pytest.raises(Stop, match=cause):
        read(content, skip_bad_lines=True)


@pytest.mark.parametrize(
    ("form", "module", "extra"), [("parquet", "pyarrow", "parquet"), ("gml", "networkx", "graphs")]
)
def test_a_missing_extra_is_named(read, monkeypatch, form, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(Stop, match=rf"pip install '\.\[{extra}\]'"):
        read(FORMS[form])
