"""Reads the edges and vertices of GraphML, GEXF, GML, Pajek and node-link JSON files.

networkx and igraph load a file whole, and refuse many real files because of an attribute, a version
or a repeated edge. So expat parses the XML and `json` the JSON, and GML and Pajek are parsed here.
"""

from collections.abc import Iterable, Iterator

from consumer.files.graphs import gml, node_link, pajek, xml_graphs
from consumer.files.graphs.common import Edge, Unreadable, Vertices
from consumer.files.graphs.kinds import graph_kind
from consumer.runtime.errors import Reject

__all__ = ["GraphFile", "graph_kind"]

_READERS = {
    "GraphML": xml_graphs.read_graphml,
    "GEXF": xml_graphs.read_gexf,
    "GML": gml.read,
    "Pajek": pajek.read,
    "node-link JSON": node_link.read,
}


class GraphFile:
    """`chunks` is the text in UTF-8, cut anywhere. `vertices` is set once `edges` has finished."""

    def __init__(self, kind: str, chunks: Iterable[bytes]) -> None:
        self.kind = kind
        self.vertices: Vertices = ()
        self._chunks = chunks

    def edges(self) -> Iterator[Edge]:
        """Each edge as a dict of `source`, `target` and its attributes, all as text."""
        try:
            self.vertices = yield from _READERS[self.kind](self._chunks)
        except Unreadable as fault:
            raise Reject(f"it is not readable {self.kind} ({fault}); {fault.remedy}") from None
        except RecursionError:
            raise Reject("its values are nested too deeply; export its edges as CSV") from None
