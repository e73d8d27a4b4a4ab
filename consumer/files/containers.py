"""Files that are not lines of text: a zip, Parquet, and the formats of graph programs.

Each row or edge of the last two becomes a line of JSON, so they are read by the same rules.
"""

import dataclasses
import importlib
import io
import itertools
import re
import shlex
import zipfile
from collections.abc import Iterable, Iterator
from typing import IO, Any
from uuid import UUID

import orjson

from consumer.files.settings import FileSettings
from consumer.formats.settings import UNUSED, Fields
from consumer.runtime.errors import Reject, Stop
from consumer.runtime.extras import needs_extra

ZIP = b"PK\x03\x04"
PARQUET = re.compile(rb"PAR1[\x00-\x1f]")

_BATCH_ROWS = 4096
_HEAD_BYTES = 4096
_UUID_BYTES = 16
_CLUTTER = re.compile(r"__MACOSX/.*|(.*/)?(\.DS_Store|Thumbs\.db|)")
_XML = rb"\s*(<[?!][^<]*|<!--.*?-->\s*){0,9}<"
_GRAPHS = {
    "GraphML": _XML + rb"(\w+:)?graphml\b",
    "GEXF": _XML + rb"gexf\b",
    "GML": rb"(\s*(#|Creator |Version )[^\n]*\n){0,99}\s*graph\s*\[",
    "Pajek": rb"(?i)(\s*%[^\n]*\n){0,99}\s*\*(vertices|network)\s",
    # JSON Lines may begin in the same way, but has a second object.
    "node-link JSON": rb'(?!.*\}\s*\n\{)\s*\{\s*("(directed|multigraph|graph)".*)?'
    rb'"(nodes|links|edges)"\s*:\s*\[',
}


def only_member(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not _CLUTTER.fullmatch(name)]
    if len(names) != 1:
        raise Reject(
            f"it is a zip archive of {len(names)} files, or a spreadsheet; pipe in one member with "
            "unzip -p FILE MEMBER, or save the sheet as CSV"
        )
    try:
        return archive.open(names[0])
    except RuntimeError:
        raise Reject("it is encrypted, or packed in a rare way; unpack it") from None


def parquet_lines(file: IO[bytes], fields: Fields) -> Iterator[bytes]:
    """Lists and maps are left out, unless a path names them."""
    with needs_extra("parquet", "Reading Parquet"):
        arrow, parquet = map(importlib.import_module, ("pyarrow", "pyarrow.parquet"))
    named = {path.partition(".")[0] for path in fields.paths()}
    try:
        table = parquet.ParquetFile(file)
        is_flat = {
            f.name: arrow.types.is_struct(f.type) or not f.type.num_fields
            for f in table.schema_arrow
        }
        wanted = [name for name, flat in is_flat.items() if flat or name in named]
        for batch in table.iter_batches(_BATCH_ROWS, columns=wanted, use_threads=False):
            # Python's times have no nanoseconds.
            schema = [
                f.with_type(arrow.timestamp("us")) if arrow.types.is_timestamp(f.type) else f
                for f in batch.schema
            ]
            yield from _lines(batch.cast(arrow.schema(schema), safe=False).to_pylist())
    except (arrow.ArrowException, ValueError, OverflowError) as error:
        raise Reject(f"it is not readable Parquet ({str(error)[:200]}); write it again") from None


def graph_kind(start: bytes, settings: FileSettings) -> str | None:
    if settings.delimiter or any("*" in path for path in settings.fields.paths()):
        return None
    head = start[:_HEAD_BYTES]
    return next((kind for kind, form in _GRAPHS.items() if re.match(form, head, re.DOTALL)), None)


def for_graphs(settings: FileSettings) -> FileSettings:
    given = settings.fields
    u, v, op = given.u or "source", given.v or "target", given.op or UNUSED
    fields = dataclasses.replace(given, u=u, v=v, op=op)
    return dataclasses.replace(settings, fields=fields)


def graph_lines(kind: str, content: bytes, was_decoded: bool) -> Iterator[bytes]:
    """Each edge has its attributes, `source` and `target`."""
    if was_decoded:
        content = re.sub(rb"^<\?xml[^>]*>", b"", content)
    try:
        edges = _links(content) if kind == "node-link JSON" else _edges(kind, content)
    except Stop:
        raise
    except Exception as error:  # networkx raises every kind on damaged input.
        raise Reject(
            f"it is not readable {kind} ({str(error)[:200] or type(error).__name__}); export its "
            "edges as CSV"
        ) from None
    return _lines(edges)


def _links(content: bytes) -> list[Any]:
    graph = orjson.loads(content)
    return list(graph["links" if "links" in graph else "edges"])


def _edges(kind: str, content: bytes) -> Iterator[dict[str, Any]]:
    with needs_extra("graphs", f"Reading {kind}"):
        nx = importlib.import_module("networkx")
    if kind == "GML":
        # networkx refuses a repeated edge unless it is told to expect one.
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", content.decode(), count=1)
        graph = nx.parse_gml(text, label="id")
        labels = dict(graph.nodes(data="label"))
        if None not in labels.values() and len({*map(str, labels.values())}) == len(labels):
            graph = nx.relabel_nodes(graph, labels)
    elif kind == "Pajek":
        graph = _pajek(nx, content.decode(errors="replace"))
    else:
        graph = (nx.read_graphml if kind == "GraphML" else nx.read_gexf)(io.BytesIO(content))
    return ({**more, "source": u, "target": v} for u, v, more in graph.edges(data=True))


def _pajek(nx: Any, text: str) -> Any:
    """networkx needs a label of its own for every vertex, and one list of edges."""
    lines = [line.strip() for line in text.splitlines() if line.strip()[:1] not in ("", "%")]
    marks = [(at, line.lower().split()) for at, line in enumerate(lines) if line[0] == "*"]
    (start, sizes), (end, kind), *others = (each for each in marks if each[1][0] != "*network")
    if kind != ["*matrix"] and not {kind[0], *(each[0] for _, each in others)} <= {
        "*arcs",
        "*edges",
    }:
        raise ValueError("it has more than *Arcs and *Edges")
    labels = {tuple(shlex.split(line)[1:2]) for line in lines[start + 1 : end]} - {()}
    listed = lines[start + 1 : end] if len(labels) == int(sizes[1]) else []
    edges = (line for line in lines[end:] if line[0] != "*")
    return nx.parse_pajek([f"*vertices {len(listed)}", *listed, kind[0], *edges])


def _lines(rows: Iterable[Any]) -> Iterator[bytes]:
    options, remaining = orjson.OPT_APPEND_NEWLINE | orjson.OPT_NON_STR_KEYS, iter(rows)
    while batch := list(itertools.islice(remaining, _BATCH_ROWS)):
        yield b"".join([orjson.dumps(row, _as_text, options) for row in batch])


def _as_text(value: Any) -> str:
    if not isinstance(value, bytes):
        return str(value)
    return (
        str(UUID(bytes=value))
        if len(value) == _UUID_BYTES
        else value.decode(errors="backslashreplace")
    )
