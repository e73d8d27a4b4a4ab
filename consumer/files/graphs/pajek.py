"""Reads Pajek's networks, and its project files that hold one network."""

import io
import itertools
import re
from collections.abc import Iterable, Iterator

from consumer.files.graphs.common import (
    FETCH_AGAIN,
    ONE_GRAPH,
    Edge,
    Reading,
    Unreadable,
    Vertices,
    are_names,
)

_Line = tuple[int, str]

_PAIRS = {"*arcs", "*edges", "*links"}
_LISTS = {"*arcslist", "*edgeslist"}
_ABOUT_VERTICES = {"*partition", "*vector", "*permutation", "*cluster", "*hierarchy"}
_HEADING = re.compile(r'(\*\w*)\s*(?::\s*(\d+)\s*(?:"([^"]*))?)?')
_SIZES = re.compile(r"\S+\s+(\d{1,18})\b(?:\s+(\d{1,18})\b)?")
# Real labels hold bare quotes, end in a backslash, or lack the closing quote.
_LABEL = re.compile(r'"(.*?)(?<!\\)"(?!\S)|"(.*)"|"(.*)|\'(.*?)\'(?!\S)|(\S*)')
_WORD = re.compile(r'"[^"]*"|\[[^\[\]]*\]|\S+')
_NUMBER = re.compile(r"[-+]?[.,]?\d")


def read(chunks: Iterable[bytes]) -> Reading:
    network, previous, has_edges = None, "", False
    relations: dict[str, str] = {}
    for (at, heading), lines in _sections(chunks):
        mark, number, title = _HEADING.findall(heading)[0]
        mark = mark.lower()
        if title:
            relations[number] = title.strip()
        if mark == "*vertices" and previous not in _ABOUT_VERTICES:
            if network:
                raise Unreadable("it holds several networks", ONE_GRAPH)
            network = _Network((at, heading), lines)
        elif mark in {*_PAIRS, *_LISTS, "*matrix"}:
            if not network:
                raise Unreadable(f"the edges on line {at} come before any *Vertices")
            has_edges = True
            edges = network.matrix(at, lines) if mark == "*matrix" else network.rows(mark, lines)
            for edge in edges:
                if relation := edge.get("relation", number):
                    edge["relation"] = relations.get(relation, relation)
                yield edge
        elif mark not in {"*network", "*description", "*vertices", *_ABOUT_VERTICES}:
            raise Unreadable(
                f"line {at} begins the unknown section {mark[:40]!r}", "export its edges as CSV"
            )
        previous = mark
    if not network or not has_edges:
        raise Unreadable("it has no *Edges, *Arcs or *Matrix, so it may be cut short", FETCH_AGAIN)
    return network.vertices


def _sections(chunks: Iterable[bytes]) -> Iterator[tuple[_Line, Iterator[_Line]]]:
    """Each heading with the lines below it. A title above the first heading is dropped."""
    heading: _Line | None = None

    def heading_of(line: _Line) -> _Line | None:
        nonlocal heading
        if line[1][0] == "*":
            heading = line
        return heading

    text = io.TextIOWrapper(io.BytesIO(b"".join(chunks)), "utf-8-sig", "replace")
    stripped = enumerate((line.strip().rstrip("\x1a") for line in text), 1)
    lines = (line for line in stripped if line[1] and line[1][0] not in "%#")
    for first, section in itertools.groupby(lines, heading_of):
        if first:
            yield first, itertools.islice(section, 1, None)


class _Network:
    def __init__(self, heading: _Line, lines: Iterable[_Line]) -> None:
        if not (sizes := _SIZES.match(heading[1])):
            raise Unreadable(f"line {heading[0]} does not give the number of vertices")
        self._size = int(sizes[1])
        self._first_mode = int(sizes[2] or 0)
        if self._first_mode > self._size:
            raise Unreadable(f"line {heading[0]} gives one mode more vertices than there are")
        if self._first_mode == self._size:
            self._first_mode = 0
        labels = {}
        for at, line in lines:
            word, *rest = line.split(maxsplit=1)
            if (number := _vertex_number(word, at)) in labels:
                raise Unreadable(f"line {at} lists vertex {number} again")
            labels[number] = "".join(_LABEL.findall("".join(rest))[0]).replace('\\"', '"').strip()
        # A complete list may number its vertices in any way, such as from 0.
        is_complete = len(labels) == self._size
        self._numbers = sorted(labels) if is_complete else range(1, self._size + 1)
        self._known = labels if is_complete else self._numbers
        if not all(number in self._known for number in labels):
            raise Unreadable(f"it declares {self._size} vertices, but lists others")
        self._labels = labels if is_complete and are_names(labels.values()) else {}
        self.vertices: Vertices = self._labels.values() or (
            [*map(str, labels)] if is_complete else range(1, self._size + 1)
        )

    def rows(self, mark: str, lines: Iterable[_Line]) -> Iterator[Edge]:
        for at, line in lines:
            words = _WORD.findall(line) if '"' in line or "[" in line else line.split()
            more = {"relation": words.pop(0)[:-1]} if words[0].endswith(":") else {}
            if len(words) < (1 if mark in _LISTS else 2):
                raise Unreadable(f"the edge on line {at} lacks an end, as if it were cut short")
            u = _vertex_number(words[0], at)
            if mark in _PAIRS:
                more = _attributes(words[2:]) | more
                yield more | self._ends(u, _vertex_number(words[1], at), at)
                continue
            for word in words[1:]:
                more["weight"] = "-1" if word[0] == "-" else "1"
                yield more | self._ends(u, _vertex_number(word.removeprefix("-"), at), at)

    def matrix(self, start: int, lines: Iterable[_Line]) -> Iterator[Edge]:
        """In a two-mode network, the rows are the first mode and the columns are the second."""
        height, width = self._first_mode or self._size, self._size - self._first_mode
        rows = list(lines)
        if (count := sum(len(line.split()) for _, line in rows)) != height * width:
            raise Unreadable(
                f"the matrix on line {start} has {count} cells, not {height} x {width}"
            )
        cells = ((at, cell) for at, line in rows for cell in line.split())
        for place, (at, cell) in enumerate(cells):
            try:
                is_edge = float(cell) != 0
            except ValueError:
                raise Unreadable(f"line {at} has {cell[:40]!r} in place of a number") from None
            if is_edge:
                row, column = divmod(place, width)
                u, v = self._numbers[row], self._numbers[self._first_mode + column]
                yield {"weight": cell} | self._ends(u, v, at)

    def _ends(self, u: int, v: int, at: int) -> Edge:
        if u not in self._known or v not in self._known:
            raise Unreadable(f"line {at} names a vertex that is not among its {self._size}")
        if self._first_mode:
            border = self._numbers[self._first_mode]
            if (u < border) == (v < border):
                raise Unreadable(
                    f"it declares two modes, but line {at} joins two vertices of the same one",
                    f"number the second mode from {border}, or leave one number after *Vertices",
                )
        return {"source": self._labels.get(u) or str(u), "target": self._labels.get(v) or str(v)}


def _vertex_number(word: str, at: int) -> int:
    if not word.isdecimal() or len(word) > 18:
        raise Unreadable(f"line {at} has {word[:40]!r} in place of a vertex's number")
    return int(word)


def _attributes(words: list[str]) -> Edge:
    """Read an optional weight, then pairs of name and value. Times in brackets are ignored."""
    words = [word.strip('"').strip() for word in words if word[0] != "["]
    has_weight = len(words) % 2 or (words and _NUMBER.match(words[0]))
    weight = words.pop(0) if has_weight else "1"
    return {"weight": weight, **dict(zip(words[::2], words[1::2], strict=False))}
