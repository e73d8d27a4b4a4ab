"""Reads GML, which is nested lists of keys and values."""

import html
import re
from collections.abc import Iterable

from consumer.files.graphs.common import FETCH_AGAIN, ONE_GRAPH, Reading, Unreadable, are_names

_Record = dict[str, str]

_ITEM = re.compile(
    r'(?P<key>[^\W\d][^\s\[\]"\\]*+)\s*+(?P<value>\[|"[^"]*+"|[^\s\[\]"]++)|#.*|(?P<other>\S)'
)
_ENTITY = re.compile(r"&#?\w{1,32};")
_MAX_DEPTH = 100


def read(chunks: Iterable[bytes]) -> Reading:
    text = b"".join(chunks).decode("utf-8-sig", "replace")
    try:
        nodes, edges = _parse(text)
    except Unreadable:
        # GML has no backslash escapes, but some programs write them.
        if '\\"' not in text:
            raise
        nodes, edges = _parse(text.replace('\\"', "&quot;"))
    names = {node.get("id", ""): node.get("label", "") for node in nodes}
    if "" in names or len(names) < len(nodes):
        raise Unreadable("a node has no id of its own")
    if not are_names(names.values()):
        names = {vertex: vertex for vertex in names}
    for number, edge in enumerate(edges, 1):
        for end in "source", "target":
            if edge.get(end) not in names:
                raise Unreadable(f"the {end} of edge {number} is not the id of a node")
            edge[end] = names[edge[end]]
        yield edge
    return names.values()


def _parse(text: str) -> tuple[list[_Record], list[_Record]]:
    """The nodes and the edges. A nested value gets a name such as `graphics.width`."""
    records: dict[str, list[_Record]] = {"node": [], "edge": []}
    record: _Record | None = None
    path: list[str] = []
    has_graph = False
    for item in _ITEM.finditer(text):
        key, value, other = item.groups()
        if value == "[":
            path.append(key)
            if path in (["graph"], ["graph", "node", "graph"]):
                if has_graph:
                    raise Unreadable("it holds several graphs", ONE_GRAPH)
                has_graph = True
            elif len(path) == 2 and path[0] == "graph" and key in records:
                records[key].append(record := {})
            elif len(path) > _MAX_DEPTH:
                raise Unreadable(f"its lists are nested more than {_MAX_DEPTH} deep")
        elif key and record is not None:
            record.setdefault(".".join([*path[2:], key]), _plain(value))
        elif other == "]" and path:
            path.pop()
            if len(path) < 2:
                record = None
        elif other:
            if text.find("]", item.start()) < 0 and path:
                break
            line = text.count("\n", 0, item.start()) + 1
            raise Unreadable(f"line {line} has something other than a key and its value")
    if path or not has_graph:
        raise Unreadable("it is cut short, or lacks a ]", FETCH_AGAIN)
    return records["node"], records["edge"]


def _plain(value: str) -> str:
    text = value.strip('"')
    if "\n" in text:
        text = " ".join(line.strip() for line in text.split("\n"))
    if "&" in text:
        text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
    return text.strip()
