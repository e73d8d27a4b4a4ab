"""Tells a graph file's format from its start. The patterns take linear time on any input."""

import codecs
import itertools
import json
import re

_OPENING_LINES = 8
_XML_ROOTS = {b"graphml": "GraphML", b"gexf": "GEXF"}
_COMMENT_OR_TAG = re.compile(rb"<!--.*?(?:-->|\Z)|<([\w.:-]+)", re.DOTALL)
_NO_COMMENT = re.compile(rb"^[ \t]*+([^\s%#].{0,999})", re.MULTILINE)
_GML = re.compile(rb"(?s)((?i:creator|version|comment)\s.*?\b)?graph\s*+\[")
_PAJEK = re.compile(rb"(?im)\A\*(network|vertices)(\s|$)|^\*vertices[ \t]++\d")
_SECOND_OBJECT = re.compile(rb"\}[ \t\r]*+\n\s*+\{")
_MEMBER = re.compile(r'\s*+[{,]\s*+"((?:[^"\\]|\\.){0,999})"\s*+:\s*+')
_LINKS = {"links", "edges"}
_ABOUT_GRAPH = {"directed", "multigraph", "graph"}


def graph_kind(head: bytes) -> str | None:
    """The format's name, or None if this is no graph file. `head` may be cut anywhere."""
    head = head.removeprefix(codecs.BOM_UTF8).lstrip()
    if head.startswith(b"<"):
        root = next((found[1] for found in _COMMENT_OR_TAG.finditer(head) if found[1]), b"")
        return _XML_ROOTS.get(root.rpartition(b":")[2])
    if head.startswith(b"{"):
        is_graph = not _SECOND_OBJECT.search(head) and _is_node_link(head.decode(errors="replace"))
        return "node-link JSON" if is_graph else None
    lines = itertools.islice(_NO_COMMENT.finditer(head), _OPENING_LINES)
    opening = b"\n".join(line[1] for line in lines)
    if _GML.match(opening):
        return "GML"
    return "Pajek" if _PAJEK.search(opening) else None


def _is_node_link(text: str) -> bool:
    """Whether the object's outermost keys are those of a graph, and not of a single event."""
    keys, lists, at, is_cut = set(), set(), 0, False
    decoder = json.JSONDecoder(strict=False)
    while member := _MEMBER.match(text, at):
        keys.add(member[1])
        if text.startswith("[", member.end()):
            lists.add(member[1])
        try:
            at = decoder.raw_decode(text, member.end())[1]
        except (ValueError, RecursionError):
            is_cut = True
            break
    if keys >= {"u", "v"} or keys >= {"source", "target"}:
        return False
    if is_cut or not text[at:].lstrip().startswith("}"):
        return bool(lists & {"nodes", *_LINKS}) or keys >= _ABOUT_GRAPH
    return bool(lists & _LINKS) and ("nodes" in lists or keys <= _ABOUT_GRAPH | _LINKS)
