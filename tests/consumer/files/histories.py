"""Files of follows, records and deleted vertices, each with the graph that it leaves."""

import json
import random

import networkx as nx

OPTIONS = {
    "follows": "",
    "directed": "--directed",
    "undirected": "--undirected",
    "vertices": "",
    "closed": "--delete-vertex-where kind=closed --where kind=link",
    "ids": "--id-field shop,number",
    "flags": "--id-field number --deleted-field gone",
}
_WORDS = {"directed": ("add", "remove"), "closed": ("+", "-")}


def history(kind):
    """The rows, and the numbers of triangles and edges."""
    rng, live, rows = random.Random(kind), {}, []
    words = _WORDS.get(kind, ("follow", "unfollow"))
    for step in range(600):
        u, v = rng.sample(range(12), 2)
        adds = rng.random() < 0.65
        row = {"op": words[not adds], "u": u, "v": v}
        key = (u, v) if kind in ("follows", "directed", "vertices") else frozenset((u, v))
        if kind == "ids":
            key = rng.choice(["north", "south"]), rng.randrange(30)
            row = (row if adds else {"op": "delete"}) | {"shop": key[0], "number": key[1]}
        elif kind == "flags":
            key = rng.randrange(60)
            row = {"number": key, "u": u, "v": v, "gone": None if adds else "2024-05-01"}
        elif kind == "closed":
            row["kind"] = "link"
        if kind in ("vertices", "closed") and step % 70 == 20:
            live = {each: ends for each, ends in live.items() if u not in ends}
            row = {"op": "delete-vertex", "u": u} if kind == "vertices" else {"u": u, "kind": kind}
        elif adds:
            live[key] = u, v
        else:
            live.pop(key, None)
        rows.append(row)
    graph = nx.Graph(list(live.values()))
    return rows, (sum(nx.triangles(graph).values()) // 3, graph.number_of_edges())


def as_json_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def as_csv(rows):
    header = list(max(rows, key=len))
    cells = (["" if row.get(name) is None else row[name] for name in header] for row in rows)
    return "".join(",".join(map(str, line)) + "\n" for line in (header, *cells))
