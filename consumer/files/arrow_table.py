"""Tables whose columns have names and types: Parquet, and the edges of a graph file."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator
from decimal import Decimal
from typing import IO, Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from consumer.decode.fields import UUID_BYTES, read_vertex
from consumer.decode.settings import UNUSED
from consumer.files import headings
from consumer.files.arrow_column import as_integers, texts_of, values_of
from consumer.files.columns import ColumnChooser, name_of
from consumer.files.graphs import GraphFile
from consumer.files.interfaces import Parser
from consumer.files.layout import HEAD_ROWS
from consumer.files.settings import FileSettings
from consumer.files.source import MARK_UNDECODED, Progress
from consumer.files.table import Batch, TableParser
from consumer.files.text import Text
from consumer.runtime.errors import Reject

_BATCH_ROWS, _BATCH_BYTES = 1 << 16, 1 << 24
_GRAPH_BATCH_ROWS = 10_000
_CHANGES_AT_ONCE = 4096
_MOST_ATTRIBUTES = 200

# Reads the columns with the given names, in batches of the given number of rows.
Reading = Callable[[list[str], int], Iterable[pa.RecordBatch]]


class ArrowTable:
    """The `Content` of a Parquet or graph file.

    A graph's ends are `source` and `target`, and none of its attributes is taken for the operation.
    """

    def __init__(self, schema: pa.Schema, read: Reading, graph: GraphFile | None = None) -> None:
        self.unit, self.size = "edge" if graph else "row", 0
        self._schema, self._read, self._graph = schema, read, graph

    def parser(self, settings: FileSettings) -> Parser | None:
        # Only the decoder of messages understands a change stream's envelopes, so each row becomes
        # one.
        if settings.format != "auto":
            batches = self._read(self._schema.names, _CHANGES_AT_ONCE)
            return Text(map(_as_json_lines, batches)).parser(settings)
        if self._graph:
            given = settings.fields
            u, v, op = given.u or "source", given.v or "target", given.op or UNUSED
            fields = dataclasses.replace(given, u=u, v=v, op=op)
            settings = dataclasses.replace(settings, fields=fields)
        header = self._schema.names
        if len(header) < 2:
            raise Reject("it has fewer than two columns; write one for each end of an edge")
        first = self._first_rows(HEAD_ROWS)
        texts = [texts_of(first[name]) if name in first else [] for name in header]
        rows = [list(row) for row in itertools.zip_longest(*texts, fillvalue="")]
        columns = ColumnChooser(header, rows, settings).choose()
        # The checks also need the unused columns that could hold the ends or an operation.
        wanted = [
            field.name
            for at, field in enumerate(self._schema)
            if at in columns.roots.values() or _may_hold_words(field.type)
        ]
        return TableParser(header, columns, self._batches(wanted), settings)

    def vertices(self) -> Collection[Any]:
        return self._graph.vertices if self._graph else ()

    def start(self, lines: int) -> "ArrowTable":
        first = next(iter(self._read(self._schema.names, lines)), None)
        batches = [] if first is None else [first]
        start = ArrowTable(
            self._schema, lambda names, _: (b.select(names) for b in batches), self._graph
        )
        start.size = sum(map(len, batches))
        return start

    def documents(self, _settings: FileSettings) -> list[Any]:
        names = self._schema.names
        keys = [name_of(names, at) for at in range(len(names))]
        batches = (map(_simplified, each.columns) for each in self._read(names, self.size))
        rows = (row for arrays in batches for row in zip(*map(values_of, arrays), strict=True))
        return [dict(zip(keys, row, strict=True)) for row in rows]

    def text_at(self, line: int) -> str:
        [batch] = self._read(self._schema.names, self.size)
        return ", ".join(texts_of(_simplified(each[line - 1 : line]))[0] for each in batch.columns)

    def _first_rows(self, size: int) -> dict[str, pa.Array]:
        flat = [field.name for field in self._schema if not types.is_nested(field.type)]
        first = next(iter(self._read(flat, size)), None)
        return {} if first is None else {name: _simplified(first[name][:size]) for name in flat}

    def _batches(self, names: list[str]) -> Iterator[Batch]:
        positions, line = list(map(self._schema.names.index, names)), 1
        for batch in self._read(names, _BATCH_ROWS):
            columns = dict(zip(positions, map(_simplified, batch.columns), strict=True))
            yield Batch(np.arange(line, line + len(batch)), columns)
            line += len(batch)


def parquet_table(file: IO[bytes], progress: Progress | None) -> ArrowTable:
    from pyarrow.parquet import ParquetFile

    with _reporting_damage():
        parquet = ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
        schema = parquet.schema_arrow
    if len({*schema.names}) < len(schema):
        raise Reject("two of its columns have the same name; rename one")

    groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
    row_bytes = max((each.total_byte_size // max(each.num_rows, 1) for each in groups), default=0)

    def read(names: list[str], size: int) -> Iterator[pa.RecordBatch]:
        done, size = 0, min(size, _BATCH_BYTES // (row_bytes + 1) + 1)
        with _reporting_damage():
            for batch in parquet.iter_batches(size, columns=names, use_threads=False):
                yield batch.select(names)
                if progress:
                    progress(done := done + len(batch), parquet.metadata.num_rows)

    return ArrowTable(schema, read)


def graph_table(graph: GraphFile, paths: Iterable[str]) -> ArrowTable:
    """A graph's edges as a table. Its columns are the attributes that the first edges have.

    The `paths` that options name are columns too, since an attribute may first appear later.
    """
    edges = graph.edges()
    first = list(itertools.islice(edges, _GRAPH_BATCH_ROWS))
    names = list(dict.fromkeys(itertools.chain(("source", "target"), *first)))[:_MOST_ATTRIBUTES]
    if len(first) == _GRAPH_BATCH_ROWS:
        named = [path for path in dict.fromkeys(paths) if path != UNUSED and not path.isdecimal()]
        names += [path for path in named if headings.find(names, path) is None]

    def read(wanted: list[str], _size: int) -> Iterator[pa.RecordBatch]:
        rows, lacking = first, {*wanted} - {"source", "target"}
        while rows:
            arrays = [
                pa.array([row.get(name) or None for row in rows], pa.string()) for name in wanted
            ]
            lacking = {name for name in lacking if not any(name in row for row in rows)}
            yield pa.record_batch(arrays, wanted)
            rows = list(itertools.islice(edges, _GRAPH_BATCH_ROWS))
        if lacking:
            raise Reject(f"no edge has the attribute {min(lacking)!r}; correct the option")

    return ArrowTable(pa.schema([(name, pa.string()) for name in names]), read, graph)


def _as_json_lines(batch: pa.RecordBatch) -> bytes:
    def as_text(value: Any) -> str | None:
        if isinstance(value, Decimal) and value == int(value):
            return str(int(value))
        return _as_name(value) if isinstance(value, bytes) else str(value)

    rows = values_of(batch.to_struct_array())
    return b"".join(orjson.dumps(row, as_text, orjson.OPT_APPEND_NEWLINE) for row in rows)


def _may_hold_words(kind: pa.DataType) -> bool:
    tests = types.is_integer, types.is_boolean, types.is_dictionary, _is_text
    return any(test(kind) for test in tests)


def _is_text(kind: pa.DataType) -> bool:
    return types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind)


def _simplified(array: pa.Array) -> pa.Array:
    """Convert an array to 64-bit integers, strings or milliseconds, where its type allows."""
    if types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if types.is_binary(kind) or types.is_large_binary(kind) or types.is_fixed_size_binary(kind):
        return pa.array(map(_as_name, array.to_pylist()), pa.string())
    if _is_text(kind):
        return _checked(pc.cast(array, pa.string()))
    with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if types.is_date(kind):
            return pc.cast(array, pa.string())
        if types.is_timestamp(kind):
            in_ms = pc.CastOptions(pa.timestamp("ms"), allow_time_truncate=True)
            return pc.cast(array, options=in_ms)
        # From 2**53 on, a float may have lost digits.
        is_small = kind == pa.float64() and (pc.max(pc.abs(array)).as_py() or 0) < 2**53
        if is_small or types.is_integer(kind) or types.is_decimal(kind):
            pc.cast(array[:1], pa.int64())  # Try one first, since a large cast fails slowly.
            return pc.cast(array, pa.int64())
    return array


def _checked(texts: pa.Array) -> pa.Array:
    """Mark any bytes that are not UTF-8, which Parquet's reader lets through. Convert integers."""
    try:
        texts.validate(full=True)
    except pa.ArrowInvalid:
        values = texts.view(pa.binary()).to_pylist()
        return pa.array(
            [each.decode(errors=MARK_UNDECODED) if each else None for each in values], pa.string()
        )
    return texts if (integers := as_integers(texts)) is None else integers


def _as_name(value: bytes | None) -> str | None:
    """Read bytes as a UUID if there are 16, and otherwise as text. Writers store both as bytes."""
    if value is None:
        return None
    if len(value) == UUID_BYTES:
        return str(read_vertex(value))
    return value.decode(errors="backslashreplace")


@contextlib.contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise Reject(f"it is not readable Parquet ({str(error)[:200]}); write it again") from None
