"""Times the way from a DataFrame of edges to one of vertices, with their triangles.

Usage: python frame_table.py EDGES.npy WAY IDS, where IDS is `integers` or `strings`. It prints the
seconds, and the triangles found. A rehearsal on a few edges comes first, so imports are not timed.
"""

import sys
import time

import numpy as np
import pandas as pd


def triest(edges: pd.DataFrame) -> pd.DataFrame:
    from sketch import TriangleCounter

    counter = TriangleCounter()
    counter.update(edges.u, edges.v)
    return pd.DataFrame(counter.vertices())


def igraph_from_frame(edges: pd.DataFrame) -> pd.DataFrame:
    from igraph import Graph

    numbered = edges.u.dtype.kind == "i"
    graph = Graph.DataFrame(edges, directed=False, use_vids=numbered)
    return _table_of(graph, range(graph.vcount()) if numbered else graph.vs["name"])


def igraph_from_pairs(edges: pd.DataFrame) -> pd.DataFrame:
    """Quicker than its own method for frames. Integer ids serve as they are, being 0 to n - 1."""
    from igraph import Graph

    u, v, names = edges.u, edges.v, None
    if u.dtype.kind != "i":
        numbers, names = pd.concat([u, v]).factorize()
        u, v = numbers.reshape(2, -1)
    graph = Graph(edges=zip(u.tolist(), v.tolist(), strict=True))
    return _table_of(graph, range(graph.vcount()) if names is None else names)


def _table_of(graph: object, names: object) -> pd.DataFrame:
    """The graph is known to be simple. Its triangles follow from its clustering, unlisted."""
    degree = np.array(graph.degree())
    clustering = np.array(graph.transitivity_local_undirected(mode="zero"))
    triangles = (clustering * degree * (degree - 1) / 2).round()
    columns = {"vertex": names, "triangles": triangles, "degree": degree, "clustering": clustering}
    return pd.DataFrame(columns)


def main(path: str, way: str, ids: str) -> None:
    edges = pd.DataFrame(np.load(path), columns=["u", "v"])
    if ids == "strings":
        edges = "user-" + edges.astype(str)
    tabulate = globals()[way]
    tabulate(edges[:1000])
    began = time.perf_counter()
    table = tabulate(edges)
    print(time.perf_counter() - began, round(table.triangles.sum() / 3))


if __name__ == "__main__":
    main(*sys.argv[1:])
