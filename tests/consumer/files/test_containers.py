"""Parquet, the formats of graph programs, and zip archives."""

import datetime
import decimal
import gzip
import io
import json
import uuid
import zipfile

import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io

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


@pytest.mark.parametrize("form", ["graphml", "gexf", "gml", "pajek", "node-link", "matrix"])
def test_isolated_vertices_count_in_the_mean_clustering(write, count, form):
    graph = nx.karate_club_graph()
    graph.add_nodes_from(range(34, 40))
    file = io.BytesIO()
    if form == "matrix":
        scipy.io.mmwrite(file, nx.to_scipy_sparse_array(graph))
    elif form == "node-link":
        file.write(json.dumps(nx.node_link_data(graph)).encode())
    else:
        getattr(nx, f"write_{form}")(nx.relabel_nodes(graph, "v{}".format), file)
    found = count(write(file.getvalue()))["average_clustering"]
    assert found == pytest.approx(nx.average_clustering(graph))


def test_a_graph_names_its_ends_and_its_vertices_are_as_written(read):
    graph = nx.star_graph(["NA", "1", "1.0", "01", "null", "#x"])
    nx.set_edge_attributes(graph, "delete", "action")
    nx.write_graphml(graph, file := io.BytesIO())
    assert [row[:3] for row in read(file.getvalue())[0]] == [(1, *edge) for edge in graph.edges]


@pytest.mark.parametrize("space", ["\xa0", "\u202f"])
def test_labels_that_would_be_spelled_alike_stay_two_vertices(write, count, space):
    text = f'*Vertices 3\n1 "a b"\n2 "a{space}b"\n3 "c"\n*Edges\n1 2\n2 3\n3 1\n'
    assert counted(count, write(text)) == (1, 3, True, "")


def test_an_attribute_that_appears_late_can_be_tested(read, monkeypatch):
    monkeypatch.setattr("consumer.files.arrow_table._GRAPH_BATCH_ROWS", 4)
    graph = nx.path_graph(20)
    graph.edges[17, 18]["kind"] = "pay"
    nx.write_graphml(graph, file := io.BytesIO())
    assert read(file.getvalue(), where=["kind=pay"])[0] == [Row(1, 17, 18)]
    with pytest.raises(Stop, match="no edge has the attribute 'knid'"):
        read(file.getvalue(), where=["knid=pay"])


def test_running_out_of_memory_is_no_fault_of_the_file(read, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(json, "loads", exhausted)
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", exhausted)
    for form in "node-link", "parquet":
        with pytest.raises(Stop, match="Memory ran out"):
            read(FORMS[form])


@pytest.mark.parametrize(
    "kind",
    [
        *(pa.int8(), pa.uint64(), pa.float32(), pa.float64(), pa.decimal128(38, 9)),
        *(pa.large_string(), pa.binary(), pa.dictionary(pa.int8(), pa.string())),
    ],
    ids=str,
)
def test_an_id_in_parquet_is_the_same_vertex_in_any_type(write, count, kind):
    u = pa.array(["1", "2", "3"]).cast(kind)
    found = count(write(parquet(source=u, target=[2, 3, 1])))
    assert sorted(found["top"]) == [[1, 1], [2, 1], [3, 1]]


def test_an_unused_column_of_parquet_refuses_nothing(read):
    unused = {
        "until": pa.array([2**62, 0], pa.timestamp("us")),
        "day": pa.array([2**31 - 1, 0], pa.date32()),
        "memo": pa.array([b"\xff", b""]).view(pa.string()),
        "tags": pa.array([[(1, "a")], []], pa.map_(pa.int8(), pa.string())),
        "spent": pa.array([1, 2], pa.duration("ns")),
        "score": [float("nan"), float("inf")],
    }
    content = parquet(source=[1, 2], target=[2, 3], **unused)
    assert read(content) == ([Row(1, 1, 2), Row(1, 2, 3)], [])


def test_parquet_takes_the_rules_of_any_table(read):
    content = parquet(u=[1, 2, 1], v=[2.0, None, 2.0], action=["follow", "follow", "unfollow"])
    with pytest.raises(Stop, match="--op-field action"):
        read(content)
    with pytest.raises(Stop, match=r"row 2 .* --where 'v!=null'"):
        read(content, op="action")
    rows, _ = read(content, op="action", where=["v!=null"], directed=False)
    assert rows == [Row(1, 1, 2), Row(-1, 1, 2)]
    with pytest.raises(Stop, match=r"row 1 .* lost digits"):
        read(parquet(u=[1], v=[2.0**60]))


def test_a_change_stream_in_parquet(write, count):
    rows = [{"u": decimal.Decimal(f"{u}.00"), "v": v} for u, v in ((1, 2), (2, 3), (3, 1), (3, 4))]
    content = parquet(before=[None] * 4 + rows[3:], after=[*rows, None], op=[*"ccccd"])
    assert counted(count, write(content), "--format", "debezium") == (1, 3, True, "")


def test_the_types_of_parquet(read):
    content = parquet(
        u=pa.array([uuid.UUID(int=7).bytes], pa.binary(16)),
        to=[{"id": decimal.Decimal(5)}],
        also=[[8, 9]],
        ts=pa.array([NOON], pa.timestamp("ns", "Europe/Paris")),
    )
    u, time = str(uuid.UUID(int=7)), 1_714_564_800_000
    assert read(content, u="u", v="to.id")[0] == [Row(1, u, 5, None, time)]
    assert [row.v for row in read(content, u="u", v="also.*")[0]] == [8, 9]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"a": "1 2\n", "b": "2 3\n"}), "zip archive of 2 files"),
        (zipped({"a": "1 2\n" * 99})[:-30], "damaged or cut short"),
        (FORMS["parquet"][:-30], "not readable Parquet"),
        *((FORMS[form][:-300], "not readable") for form in ("graphml", "gexf", "gml", "node-link")),
    ],
    ids=lambda value: value if len(value) < 30 else "file",
)
def test_a_file_that_cannot_be_read_whole_is_refused(read, content, cause):
    with pytest.raises(Stop, match=cause):
        read(content, skip_bad_lines=True)
