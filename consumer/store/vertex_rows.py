"""Writes the hash `top:all`, which has a row for every vertex in the sample.

The hash is too large to write at once, so only the rows that changed are written, in small calls.
That is right only if Redis still holds all the earlier writes. So each call leaves a random mark in
`writer`, and the next call checks that mark and the number of rows. This detects a flush, an
eviction, a failover that lost writes, and another worker. All rows are then written again.
"""

import secrets
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np

from consumer.runtime.errors import Retry
from consumer.runtime.figures import RANKING_FIGURES
from consumer.store.connection import ITEMS_A_CALL, in_calls
from consumer.store.lease import Lease, packed

if TYPE_CHECKING:
    from sketch.compiled.arrays import Array
    from sketch.graph.exported import Exported

# `vertices_at` is 0 until every row has been written again, since their age is unknown.
_BEGIN = """
redis.call('HSET', writer, 'vertices_mark', ARGV[2], 'vertices_at', 0)
return redis.call('HLEN', top_all)
"""
_CHANGE = """
local mark, rows, new_mark, command = unpack(ARGV, 2, 5)
local arguments = cmsgpack.unpack(ARGV[6])
if redis.call('HGET', writer, 'vertices_mark') ~= mark then return -1 end
if redis.call('HLEN', top_all) ~= tonumber(rows) then return -1 end
redis.call('HSET', writer, 'vertices_mark', new_mark)
if command == 'done' then redis.call('HSET', writer, 'vertices_at', now() - arguments[1])
else redis.call(command, top_all, unpack(arguments)) end
return redis.call('HLEN', top_all)
"""

# This covers the table that was last written, the next table, and the work of comparing them.
MEMORY_BYTES_A_VERTEX = 180

_Row: Any = msgspec.defstruct("_Row", ["vertex", *RANKING_FIGURES], gc=False)


class VertexTable(NamedTuple):
    """The result of `Ranking.table`."""

    keys: "Array"
    names: "Exported"
    figures: "Array"


class _RowsLost(Retry):
    """Redis no longer holds the rows that were written."""


class VertexRowWriter:
    """`check` is called before each call to Redis, and may raise Retry to end the writing."""

    def __init__(self, lease: Lease, check: Callable[[], None] = lambda: None) -> None:
        self._lease, self._check = lease, check
        self._written: VertexTable | None = None  # What Redis holds, or None if that is unknown.
        self._mark, self._rows = "", 0

    def write(self, table: VertexTable, age_seconds: Callable[[], float]) -> None:
        """`age_seconds` says how long ago the table was read. Raises Retry or LeaseLost."""
        written, self._written = self._written, None
        try:
            if written:
                self._write_changes(written, table)
            else:
                self._write_all(table)
            self._rows = len(table.keys)  # The last call checks that Redis has exactly this many.
            self._change("done", [round(age_seconds() * 1000)])
            self._written = table
        except _RowsLost:
            if not written:
                raise
            self.write(table, age_seconds)

    def _write_changes(self, old: VertexTable, new: VertexTable) -> None:
        if old is new:
            return
        _, old_places, new_places = np.intersect1d(old.keys, new.keys, True, return_indices=True)
        is_same = np.ones(len(new_places), bool)
        for before, now in zip(old.figures.T, new.figures.T, strict=True):
            is_same &= before[old_places] == now[new_places]
        self._put(new, np.delete(np.arange(len(new.keys)), new_places[is_same]))
        for places in in_calls(np.delete(np.arange(len(old.keys)), old_places)):
            self._change("HDEL", _names(old, places))

    def _write_all(self, table: VertexTable) -> None:
        """Old rows are overwritten and not cleared first, so that readers miss no vertex."""
        self._mark = secrets.token_hex(8)
        self._rows = self._lease.write(_BEGIN, self._mark)
        all_places = np.arange(len(table.keys))
        self._put(table, all_places)
        if self._rows == len(all_places):
            return
        held = {name.encode() for places in in_calls(all_places) for name in _names(table, places)}
        for found in self._scan():
            for stale in in_calls([name for name in found if name not in held]):
                self._change("HDEL", stale)

    def _scan(self) -> Iterator[Sequence[bytes]]:
        cursor = None
        while cursor != 0:
            self._check()
            with self._lease.server.client() as client:
                cursor, rows = client.hscan(
                    self._lease.keys.top_all, cursor or 0, None, ITEMS_A_CALL
                )
            yield rows

    def _put(self, table: VertexTable, wanted: "Array") -> None:
        for places in in_calls(wanted):
            cells: list[Any] = [None] * (2 * len(places))
            cells[::2] = names = _names(table, places)
            cells[1::2] = rows_as_json(names, table.figures[places])
            self._change("HSET", cells)

    def _change(self, command: str, arguments: list[Any]) -> None:
        self._check()
        mark, self._mark = self._mark, secrets.token_hex(8)
        self._rows = self._lease.write(
            _CHANGE, mark, self._rows, self._mark, command, packed(arguments)
        )
        if self._rows < 0:
            raise _RowsLost(
                f"{self._lease.keys.top_all} changed while it was being written. Check that Redis "
                "does not evict keys, and that nothing else writes this one."
            )


def rows_as_json(names: Sequence[str], figures: "Array") -> list[bytes]:
    """The rows of `top:all` or `top:detail`. A whole number is written without a fraction."""
    is_whole = (figures == np.floor(figures)) & (figures < 2**53)
    cells = np.empty(figures.shape, object)
    cells[is_whole], cells[~is_whole] = figures[is_whole].astype(np.int64), figures[~is_whole]
    columns = cells.reshape(-1, len(RANKING_FIGURES)).T.tolist()
    return list(map(msgspec.json.encode, map(_Row, names, *columns)))


def _names(table: VertexTable, places: "Array") -> list[str]:
    return list(map(str, table.names.take(places).values()))
