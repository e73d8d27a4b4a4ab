"""Streams GraphML and GEXF through expat. Nested graphs are read as part of the outer one."""

import codecs
from collections.abc import Iterable
from xml.parsers import expat

from consumer.files.graphs.common import (
    FETCH_AGAIN,
    ONE_GRAPH,
    Edge,
    Reading,
    Unreadable,
)

_MARKUP = "#markup"
_VALUES = {"data", "default", _MARKUP}
_PIECE_BYTES = 1 << 16
_MAX_ENTITY_LENGTH = 200
_NO_MEMORY = expat.errors.codes[expat.errors.XML_ERROR_NO_MEMORY]


def read_graphml(chunks: Iterable[bytes]) -> Reading:
    return _Document(is_gexf=False).read(chunks)


def read_gexf(chunks: Iterable[bytes]) -> Reading:
    return _Document(is_gexf=True).read(chunks)


class _Document:
    """One class serves both formats, since a tag that they share means the same in each."""

    def __init__(self, is_gexf: bool) -> None:
        # Namespaces are not resolved: files misspell them, or leave them undeclared.
        self._parser = expat.ParserCreate("utf-8")
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.EntityDeclHandler = _check_entity
        self._path = [""]
        self._graphs = 0
        self._declared: set[str] = set()
        self._ends: set[str] = set()
        self._titles: dict[str, str] = {}
        # Gephi leaves out a weight of 1, which is GEXF's default.
        self._defaults: Edge = {"weight": "1.0"} if is_gexf else {}
        self._declaring_for = ""
        self._title: str | None = None
        self._open: list[tuple[Edge, str, str]] = []
        self._ready: list[Edge] = []
        self._text: list[str] = []

    def read(self, chunks: Iterable[bytes]) -> Reading:
        has_begun = False
        for chunk in chunks:
            if not has_begun:
                # expat allows nothing before the declaration.
                chunk = chunk.lstrip(codecs.BOM_UTF8 + b" \t\r\n")
                has_begun = bool(chunk)
            for at in range(0, len(chunk), _PIECE_BYTES):
                yield from self._parse(chunk[at : at + _PIECE_BYTES])
        yield from self._parse(b"")
        if not self._graphs:
            raise Unreadable("it has no <graph>", FETCH_AGAIN)
        self._declared |= self._ends
        return self._declared

    def _parse(self, piece: bytes) -> list[Edge]:
        self._ready = []
        try:
            self._parser.Parse(piece, not piece)
        except expat.ExpatError as error:
            if error.code == _NO_MEMORY:
                raise MemoryError from None
            if not piece:
                raise Unreadable("it is cut short", FETCH_AGAIN) from None
            raise Unreadable(f"its XML is faulty: {error}") from None
        return self._ready

    def _start(self, tag: str, given: dict[str, str]) -> None:
        tag, parent = tag.rpartition(":")[2], self._path[-1]
        if parent in _VALUES:
            # A value may hold any XML. Of that, only the label that yEd gives an edge is kept.
            if any(map(str.strip, self._text)):
                self._store(parent)
            is_label = tag == "EdgeLabel" and self._open and "label" not in self._open[-1][0]
            self._collect("label" if is_label else None)
            tag = _MARKUP
        elif tag == "edge":
            source, target = self._need(tag, given, "source"), self._need(tag, given, "target")
            attributes = {name: text.strip() for name, text in given.items()}
            self._open.append((attributes, source, target))
        elif tag == "data":
            key = given.get("key", "")
            self._collect(self._titles.get(key, key) if parent == "edge" else None)
        elif tag == "attvalue" and self._open:
            key = given.get("for", given.get("id", ""))
            self._open[-1][0][self._titles.get(key, key)] = given.get("value", "").strip()
        elif tag == "node":
            self._declared.add(self._need(tag, given, "id"))
        else:
            self._start_rare(tag, parent, given)
        self._path.append(tag)

    def _start_rare(self, tag: str, parent: str, given: dict[str, str]) -> None:
        if tag == "attributes":
            self._declaring_for = given.get("class", "")
        elif tag in ("key", "attribute"):
            owner = given.get("for", "all") if tag == "key" else self._declaring_for
            key, self._title = given.get("id", ""), None
            if owner in ("edge", "all"):
                self._titles[key] = given.get("attr.name", given.get("title", key))
                self._title = self._titles[key]
        elif tag == "default":
            self._collect(self._title if parent in ("key", "attribute") else None)
        elif tag == "graph" and parent not in ("node", "edge"):
            self._graphs += 1
            if self._graphs > 1:
                raise Unreadable("it holds several graphs", ONE_GRAPH)
        elif tag == "hyperedge":
            raise Unreadable("it has hyperedges", "write each as the pairs that it stands for")
        elif tag == "locator":
            raise Unreadable("a <locator> puts part of it in another file", "save it as one file")

    def _collect(self, title: str | None) -> None:
        """Begin to collect the text of the attribute `title`. With None, ignore the text."""
        self._title, self._text = title, []
        self._parser.CharacterDataHandler = None if title is None else self._text.append

    def _store(self, tag: str) -> None:
        if self._title is not None:
            owner = self._defaults if tag == "default" else self._open[-1][0]
            owner[self._title] = "".join(self._text).strip()
            self._collect(None)

    def _end(self, _: str) -> None:
        tag = self._path.pop()
        if tag == "edge":
            attributes, source, target = self._open.pop()
            self._ready.append({**self._defaults, **attributes, "source": source, "target": target})
            self._ends.update((source, target))
        elif tag in _VALUES:
            self._store(tag)

    def _need(self, tag: str, given: dict[str, str], name: str) -> str:
        if value := given.get(name):
            return value
        raise Unreadable(f"the <{tag}> on line {self._parser.CurrentLineNumber} has no {name}")


def _check_entity(name: str, _is_parameter: bool, value: str | None, *_: str | None) -> None:
    """Refuse the entities with which a file could read other files, or expand without bound."""
    if value is None or "&" in value or len(value) > _MAX_ENTITY_LENGTH:
        raise Unreadable(
            f"the entity {name[:40]!r} is external, nested or long", "write its text in its place"
        )
