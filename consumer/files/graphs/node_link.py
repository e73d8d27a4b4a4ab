"""Reads node-link JSON, whose links give their ends by a node's id or by its position."""

import itertools
import json
from collections.abc import Iterable
from typing import Any

from consumer.files.graphs.common import (
    FETCH_AGAIN,
    ONE_GRAPH,
    Edge,
    Reading,
    Unreadable,
    are_names,
)

_Object = dict[str, Any]

_ENDS = ("source", "target"), ("from", "to"), ("n1", "n2"), ("u", "v")
_NAMING_FIELDS = "id", "key", "name", "label"
_LINKS_ALONE = "to count the links as they are written, pipe in: jq -c '(.links // .edges)[]' FILE"


class _Fraction(str):
    """A number with a point or an exponent, kept as the file spells it."""


def read(chunks: Iterable[bytes]) -> Reading:
    graph = _load(b"".join(chunks).decode("utf-8-sig", "replace"))
    nodes, links = graph.get("nodes", []), graph.get("links") or graph.get("edges", [])
    if not {"links", "edges"} & graph.keys() or not type(nodes) is type(links) is list:
        raise Unreadable('it lacks a list of "nodes", or one of "links" or "edges"')
    if graph.get("links") and graph.get("edges"):
        raise Unreadable('it has both "links" and "edges"', "remove one of them")
    nodes = [_unwrapped(node) if isinstance(node, dict) else {"id": node} for node in nodes]
    links = [_unwrapped(link) if isinstance(link, dict) else {} for link in links]
    ends = [end for number, link in enumerate(links, 1) for end in _take_ends(link, number)]
    names = _names(graph, nodes, ends)
    for link, u, v in zip(links, ends[::2], ends[1::2], strict=True):
        yield _flat(link) | {"source": names[str(u)], "target": names[str(v)]}
    return names.values()


def _load(text: str) -> _Object:
    # orjson would refuse the NaN that Python writes, and respell numbers.
    try:
        return json.loads(text, parse_float=_Fraction, parse_constant=str, strict=False)
    except ValueError as error:
        if str(error).startswith("Extra data"):
            raise Unreadable("more text follows its graph", ONE_GRAPH) from None
        raise Unreadable(f"its JSON is faulty or cut short: {error}", FETCH_AGAIN) from None


def _unwrapped(item: _Object) -> _Object:
    """Gephi and graphology keep the fields in `attributes`, and Cytoscape in `data`."""
    for wrapper in "attributes", "data":
        if isinstance(item.get(wrapper), dict):
            item = item[wrapper] | item
    return item


def _take_ends(link: _Object, number: int) -> tuple[int | str, int | str]:
    for u, v in _ENDS:
        if link.get(u) is not None and link.get(v) is not None:
            return _identity(link.pop(u)), _identity(link.pop(v))
    raise Unreadable(f"link {number} lacks a source or a target", _LINKS_ALONE)


def _identity(value: Any) -> int | str:
    if isinstance(value, dict):  # d3 replaces each end with its node.
        value = next((value[key] for key in (*_NAMING_FIELDS, "index") if key in value), value)
    if isinstance(value, _Fraction) and value.endswith(".0") and len(value) < 20:
        return int(value[:-2])
    return value if type(value) is int else _text(value)


def _names(graph: _Object, nodes: list[_Object], ends: list[int | str]) -> dict[str, str]:
    """The name of every vertex, keyed by the text with which a link would refer to it."""
    used = set(map(str, ends))
    if not nodes:
        return {end: end for end in used}
    columns = {
        field: [_identity(node[field]) for node in nodes]
        for field in _NAMING_FIELDS
        if all(node.get(field) is not None for node in nodes)
    }
    # The field that identifies a node is the one that most of the links' ends match.
    field = max(columns, key=lambda each: len(used & {*map(str, columns[each])}), default="")
    ids = [*map(str, columns.get(field, []))]
    unknown = used.difference(ids)
    # Ends that are all small integers may be positions in the list of nodes.
    if all(isinstance(end, int) and 0 <= end < len(nodes) for end in ends):
        if unknown or not ends:
            places = [*map(str, range(len(nodes)))]
            labels = ([str(value).strip() for value in column] for column in columns.values())
            names = next((each for each in labels if are_names(each)), places)
            return dict(zip(places, names, strict=True))
        if any(ids[int(end)] != end for end in used) and not _is_by_id(graph, ids, ends):
            raise Unreadable(
                f"the ends of its links could be each node's {field} or its position", _LINKS_ALONE
            )
    if 2 * len(unknown) > len(used):
        cause = f"the end {min(unknown)[:40]!r} is neither the id nor the position of a node"
        raise Unreadable(cause, _LINKS_ALONE)
    seen: dict[str, int | str] = {}
    for name, value in zip(ids, columns[field], strict=True):
        if name in seen and (field != "id" or seen[name] != value):
            raise Unreadable(f"two nodes have the {field} {name[:40]!r}", "give each its own")
        seen[name] = value
    return {name: name for name in (*ids, *unknown)}


def _is_by_id(graph: _Object, ids: list[str], ends: list[int | str]) -> bool:
    """Whether a file from networkx gives ids, where they could also be positions.

    Only networkx 1 wrote positions, and it never used the key "edges". Every version lists the
    links in the order of their source nodes, so only the right reading ascends.
    """
    if "multigraph" not in graph:
        return False
    place = {name: at for at, name in enumerate(ids)}
    as_ids, as_places = (place[str(u)] for u in ends[::2]), map(int, ends[::2])
    return "edges" in graph or (_ascends(as_ids) and not _ascends(as_places))


def _ascends(numbers: Iterable[int]) -> bool:
    return all(a <= b for a, b in itertools.pairwise(numbers))


def _flat(fields: _Object, prefix: str = "") -> Edge:
    flat: Edge = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.")
        elif value is not None:
            flat[_text(prefix + name)] = _text(value).strip()
    return flat


def _text(value: Any) -> str:
    if type(value) is int:
        return str(value)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    # JSON can hold half of a surrogate pair, which UTF-8 cannot.
    return text.encode(errors="backslashreplace").decode()
