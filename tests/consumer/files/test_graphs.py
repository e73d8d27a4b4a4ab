"""GraphML, GEXF, GML, Pajek and node-link JSON."""

import io
import itertools
import json
import random
import subprocess
import sys

import networkx as nx
import pytest

from consumer.files.graphs import GraphFile, graph_kind
from consumer.runtime.errors import Reject

GRAPH = nx.relabel_nodes(nx.les_miserables_graph(), {"Valjean": "Jean Valjéan"})
GRAPH.add_node("alone")


def saved(write_graph):
    write_graph(GRAPH, file := io.BytesIO())
    return file.getvalue()


def node_link(graph, key="links", indent=None):
    """The list's name depends on the version of networkx."""
    data = nx.node_link_data(graph)
    data[key] = data.pop("links" if "links" in data else "edges")
    return json.dumps(data, indent=indent)


def by_hand(nodes, pairs, **more):
    links = [{"source": u, "target": v} for u, v in pairs]
    return json.dumps({**more, "nodes": nodes, "links": links})


def with_ids(*ids):
    return [{"id": each} for each in ids]


def graphml(body, keys=""):
    return f"<graphml>{keys}<graph>{body}</graph></graphml>"


def read(content, piece=7):
    content = content if isinstance(content, bytes) else content.encode()
    pieces = (content[at : at + piece] for at in range(0, len(content), piece))
    file = GraphFile(graph_kind(content), pieces)
    return list(file.edges()), file.vertices


def outline(content):
    edges, vertices = read(content)
    pairs = " ".join(f"{edge['source']}-{edge['target']}" for edge in edges)
    return pairs, " ".join(sorted(map(str, vertices)))


FORMS = {
    "GraphML": saved(nx.write_graphml),
    "GEXF": saved(nx.write_gexf),
    "GML": saved(nx.write_gml),
    "Pajek": saved(nx.write_pajek),
    "node-link JSON": node_link(GRAPH, indent=1).encode(),
}


@pytest.mark.parametrize("piece", [1, 1 << 20])
@pytest.mark.parametrize("kind", FORMS)
def test_each_form_gives_the_graph_of_networkx(kind, piece):
    assert graph_kind(FORMS[kind]) == graph_kind(FORMS[kind][:300]) == kind
    edges, vertices = read(b"\xef\xbb\xbf\n" + FORMS[kind].replace(b"\n", b"\r\n"), piece)
    found = nx.Graph((e["source"], e["target"], {"weight": float(e["weight"])}) for e in edges)
    assert nx.utils.edges_equal(found.edges(data=True), GRAPH.edges(data=True))
    assert sorted(vertices) == sorted(GRAPH)


@pytest.mark.parametrize(
    "head",
    [
        b"",
        b"source,target\n1,2\n",
        b"graph node\ngraph edge\n",
        b"*ann *bo\n",
        b"digraph {\ngraph [rankdir=LR]\n}\n",
        b"<a> <knows> <b> .\n",
        b"<?xml version='1.0'?><!-- <graphml> --><svg><graphml/></svg>",
        b'{"graph": "g", "links": [], "a": 1, "b": 2}\n',
        b'{"nodes": [1], "links": [], "u": 1, "v": 2}\n',
        b'{"nodes": [1], "links": []}\n{"nodes": [2], "links": []}\n',
        b'{"post": {"nodes": [], "links": []}}\n',
        # A pattern that backtracks would not finish these.
        b"<!-- note -->\n" * 18_000,
        b"<!--" * 65_000,
        b" \n" * 130_000,
        b"% note\n" * 37_000,
        b'{"a":' * 50_000,
        b"{}" + b" " * 260_000,
    ],
    ids=lambda head: repr(head[:25]),
)
def test_other_text_is_no_graph(head):
    assert graph_kind(head) is None


def test_no_library_of_graphs_is_imported():
    program = "import sys, consumer.files.graphs; sys.exit('networkx' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


A_B = '<edge source="a" target="b"/>'
NODES = 'node [ id 1 label "{}" ] node [ id 2 label "{}" ] edge [ source 1 target 2 ]'
CASES = {
    "many comments": ("<!-- note -->\n" * 99 + graphml(A_B), "a-b", "a b"),
    "another encoding": (
        '<?xml version="1.0" encoding="UTF-16"?>' + graphml('<node id="é"/>'),
        "",
        "é",
    ),
    "a prefix": (f"<g:graphml><g:graph><g:{A_B[1:]}</g:graph></g:graphml>", "a-b", "a b"),
    "a plain entity": (
        '<!DOCTYPE graphml [<!ENTITY e "ann">]>' + graphml('<node id="&e;"/>'),
        "",
        "ann",
    ),
    "nested graphs and ports": (
        graphml(f'<node id="g"><port name="p"/><graph>{A_B}<node id="c"/></graph></node>'),
        "a-b",
        "a b c g",
    ),
    "XML in a value": (graphml(f'<node id="c"><data><graph>{A_B}</graph></data></node>'), "", "c"),
    "nested GEXF": (
        f'<gexf xmlns="http://gexf.net/1.3"><graph><edges>{A_B}</edges><nodes><node id="a" '
        'label="x"><viz:size/><nodes><node id="c"/></nodes></node></nodes></graph></gexf>',
        "a-b",
        "a b c",
    ),
    "GML labels": (f"graph [ {NODES.format('1', '01')} ]", "1-01", "01 1"),
    "GML entities": (f"graph[{NODES.format('&#233;]', 'a&not#')}]", "é]-a&not#", "a&not# é]"),
    "GML backslashes": ("graph [" + NODES.format('\\"a\\"', "b") + "]", '"a"-b', '"a" b'),
    "GML wrapped labels": ("graph [" + NODES.format("a\r\n b", "c") + "]", "a b-c", "a b c"),
    "GML shared labels": (f"graph [ {NODES.format('a', 'a ')} ]", "1-2", "1 2"),
    "GML two spellings": ("graph [" + NODES.format("\xe9", "e\u0301") + "]", "1-2", "1 2"),
    "GML repeated edges": (
        'Creator "x"\n# graph [\ngraph\n[ edge [ source B target A ] edge [ source B target A ]\n'
        'node [ id A graphics [ id 9 label "x" ] ] node [ id B label "y" ] ]',
        "B-A B-A",
        "A B",
    ),
    "Pajek titles": (
        '# note\nA title\n*Network x\n*Description "y"\n*Vertices 3\n*Arcs\n1 2\n*Edges\n02 3',
        "1-2 2-3",
        "1 2 3",
    ),
    "Pajek quotes": (
        '*Vertices 4\n1 "a b" 0.1 ic "Red"\n2 "c"d"\n3 "e\n4 "f\\"\n*Edges\n1 2\n3 4\n',
        'a b-c"d e-f\\',
        'a b c"d e f\\',
    ),
    "Pajek numeric labels": ("*Vertices 3\n1 3\n2 1\n3 01\n*Edges\n1 2\n", "3-1", "01 1 3"),
    "Pajek shared labels": ("*Vertices 2\n1 a\n2 a\n*Edges\n1 2\n", "1-2", "1 2"),
    "Pajek missing lines": ('*Vertices 3\n1 "2"\n*Edges\n1 2\n', "1-2", "1 2 3"),
    "Pajek from 0": ("*Vertices 2\n0 a\n1 b\n*Edges\n0 1\n", "a-b", "a b"),
    "Pajek lists": ("*Vertices 3\n*Arcslist\n1 2 -3\n2\n*Edgeslist\n3 2", "1-2 1-3 3-2", "1 2 3"),
    "Pajek matrix": ("*Vertices 2\n*Matrix\n0.0 2\n-1\n0\n", "1-2 2-1", "1 2"),
    "Pajek two modes": ("*Vertices 3 2\n*Matrix\n1\n1\n", "1-3 2-3", "1 2 3"),
    "Pajek project": (
        "*Partition p\n*Vertices 2\n1\n1\n*Network n\n*Vertices 2\n*Arcs\n1 2\n"
        "*Vector v\n*Vertices 2\n0.5\n2\n",
        "1-2",
        "1 2",
    ),
    "JSON positions": (by_hand(with_ids(1, 2, 3), [(0, 1)]), "1-2", "1 2 3"),
    "JSON ids": (by_hand(with_ids(1, 2, 3), [(1.0, 3)]), "1-3", "1 2 3"),
    "JSON names": (by_hand([{"name": "a"}, {"name": "b"}], [(1, 0)]), "b-a", "a b"),
    "JSON shared names": (by_hand([{"name": "a"}, {"name": "a"}], [(1, 0)]), "1-0", "0 1"),
    "JSON by name": (
        by_hand([{"id": 7, "name": "a"}, {"id": 8, "name": "b"}], ["ab"]),
        "a-b",
        "a b",
    ),
    "JSON nodes as ends": (by_hand(with_ids("a", "b"), [with_ids("b", "a")]), "b-a", "a b"),
    "JSON unlisted end": (by_hand(with_ids("a", "b"), ["ab", "bc"]), "a-b b-c", "a b c"),
    "JSON links alone": ('{"edges": [{"from": "a", "to": "\\ud83d"}]}', "a-\\ud83d", "\\ud83d a"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_graph_as_other_programs_save_it(case):
    text, *expected = CASES[case]
    assert [*outline(text)] == expected


@pytest.mark.parametrize("key", ["links", "edges"])
def test_shuffled_numbers_from_networkx_are_ids(key):
    graph = nx.Graph()
    graph.add_nodes_from(random.Random(1).sample(range(30), 30))
    graph.add_edges_from(nx.gnm_random_graph(30, 90, seed=1).edges)
    assert outline(node_link(graph, key))[0] == " ".join(f"{u}-{v}" for u, v in graph.edges)


@pytest.mark.parametrize(
    ("text", "attributes"),
    [
        (
            graphml(
                '<edge source="1" target="2"><data key="w"> heavy\n</data><data key="s">x</data>'
                '<data key="y"><y:Line><y:EdgeLabel>met<y:Model/></y:EdgeLabel></y:Line></data>'
                "</edge>",
                '<key id="w" for="edge" attr.name="weight" attr.type="int"><default>1</default>'
                '</key><key id="t" attr.name="ts"><desc>when</desc><default>5</default></key>'
                '<key id="n" for="node" attr.name="age"><default>9</default></key>'
                '<key id="s" for="edge" attr.name="source"/>',
            ),
            {"weight": "heavy", "ts": "5", "label": "met"},
        ),
        (
            '<gexf><graph><attributes class="edge"><attribute id="0" title="ts"/>'
            '<attribute id="1" title="via"><default>bus</default></attribute></attributes>'
            '<attributes class="node"><attribute id="0" title="age"/></attributes><edges>'
            '<edge source="1" target="2" label="met"><attvalues><attvalue for="0" value="5"/>'
            "</attvalues></edge></edges></graph></gexf>",
            {"weight": "1.0", "ts": "5", "via": "bus", "label": "met"},
        ),
        (
            "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 w -Inf line [ w 2 ] ] ]",
            {"w": "-Inf", "line.w": "2"},
        ),
        (
            '*Vertices 2\n*Arcs :1 "likes"\n*Arcs\n1: 1 2 0.50 [1-3, 5] l "old friend"\n',
            {"weight": "0.50", "relation": "likes", "l": "old friend"},
        ),
        (
            '{"links": [{"source": 1, "target": 2, "w": 1e3, "x": NaN, "y": null, '
            '"attributes": {"on": true}}]}',
            {"w": "1e3", "x": "NaN", "on": "true", "attributes.on": "true"},
        ),
    ],
    ids=FORMS,
)
def test_attributes_are_text_under_their_names(text, attributes):
    assert read(text)[0] == [{"source": "1", "target": "2", **attributes}]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        *((FORMS[kind][:-300], "cut short") for kind in FORMS if kind != "Pajek"),
        ("<graphml><graph/><graph/></graphml>", "several graphs"),
        ("<gexf/>", "no <graph>"),
        (graphml("<hyperedge/>"), "hyperedges"),
        (graphml("<locator/>"), "another file"),
        (graphml('\n<edge source="a"/>'), "line 2 has no target"),
        (graphml('<node id="a & b"/>'), "XML is faulty"),
        ('<!DOCTYPE g [<!ENTITY a "x"><!ENTITY b "&a;&a;">]>' + graphml(""), "entity 'b'"),
        ('<!DOCTYPE g [<!ENTITY a SYSTEM "absent.xml">]>' + graphml("&a;"), "entity 'a'"),
        ("graph [ ] graph [ ]", "several graphs"),
        ("graph [ node [ id 1 ] node [ id 1 ] ]", "no id of its own"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "target of edge 1"),
        ("graph [\nnode [ id 1 2 ] ]", "line 2"),
        ("*Vertices 3\n1 a\n", "cut short"),
        ("*Vertices 3\n*Edges\n1 2\n3", "line 4 lacks an end"),
        ("*Vertices 3\n*Edges\n1 4\n", "not among its 3"),
        ("*Vertices 3\n1 a\n1 b\n*Edges\n", "vertex 1 again"),
        ("*Vertices 2\n*Matrix\n0 1\n1\n", "3 cells, not 2 x 2"),
        ("*Vertices 4 2\n*Edges\n1 2\n", "two modes"),
        ("*Vertices 2\n*Arcs\n*Network b\n*Vertices 2\n*Arcs\n", "several networks"),
        ("*Vertices 2\n*Events\n", "unknown section"),
        (by_hand(with_ids(1, 2, 3), [(1, 2)]), "id or its position"),
        (by_hand(with_ids(1, 2, 3), [(1, 2)], multigraph=False), "id or its position"),
        (by_hand(with_ids(1, "1", "a"), [(1, "a")]), "two nodes have the id '1'"),
        (by_hand([{"name": n} for n in "aab"], ["ab"]), "two nodes have the name 'a'"),
        (by_hand([{}, {}], [(1, 2)]), "neither the id nor the position"),
        (by_hand([], [(1, None)]), "link 1 lacks"),
        ('{"nodes": ' + "[" * 99_999, "nested too deeply"),
    ],
    ids=lambda value: value if len(value) < 25 else "file",
)
def test_a_refusal_names_its_cause(content, cause):
    with pytest.raises(Reject, match=f"{cause}.*; |; .*{cause}"):
        read(content)


@pytest.mark.parametrize("kind", FORMS)
def test_damage_is_read_or_refused(kind):
    rng = random.Random(2)
    texts = [text.encode() for text, *_ in CASES.values() if graph_kind(text.encode()) == kind]
    for _ in range(500):
        content = bytearray(rng.choice(texts))
        at = rng.randrange(len(content))
        content[at : at + rng.randrange(4)] = rng.choices(b'<>[]{}"*:, \n-019a', k=rng.randrange(3))
        if graph_kind(bytes(content)):
            try:
                edges, vertices = read(bytes(content))
            except Reject:
                continue
            ends = {edge[end] for edge in edges for end in ("source", "target")}
            assert ends <= set(map(str, vertices))


@pytest.mark.parametrize("start", [b"<graphml><graph>", b"<gexf><graph><edges>"])
def test_xml_is_streamed(start):
    rest = itertools.repeat(A_B.encode(), 1000)
    edges = GraphFile(graph_kind(start), itertools.chain([start], rest)).edges()
    assert len(list(itertools.islice(edges, 10))) == 10
    assert len(list(rest)) > 900


def test_unlabelled_vertices_are_not_built():
    assert read("*Vertices 1000000000\n*Edges\n1 999999999\n")[1] == range(1, 10**9 + 1)


@pytest.mark.parametrize("fault", [MemoryError, EOFError, UnicodeError])
@pytest.mark.parametrize("kind", FORMS)
def test_a_fault_outside_the_text_passes_through(kind, fault):
    def chunks():
        yield FORMS[kind][:500]
        raise fault

    with pytest.raises(fault):
        list(GraphFile(kind, chunks()).edges())
