"""Writes the estimate, the top list, groups, histories, alerts and rejects in one atomic step."""

import collections
import itertools
import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from consumer.runtime.figures import RANKING_FIGURES, Figures, Rows
from consumer.runtime.logs import log
from consumer.store.connection import ITEMS_A_CALL
from consumer.store.lease import Lease, packed
from consumer.store.vertex_rows import rows_as_json

HISTORY_ENTRIES = 3600
COARSE_ENTRIES, COARSE_STEP_MS = 10_000, 300_000
TOP_ENTRIES, TOP_STEP_MS, TOP_HISTORY_VERTICES = 720, 5000, 20
REJECT_ENTRIES = 1000
ALERT_ENTRIES = 5000

_WAITING_TRACKS = 20_000

# Publications, rejects and alerts are numbered, so one that arrives again, or late, is not applied.
_PUBLISH = f"""
local publication, top_json, alert_note, keeps_all_vertices, numbers, texts, scores, details,
  groups, tracks, new_alerts, new_rejects = unpack(cmsgpack.unpack(ARGV[2]))
local function put(command, key, cells)
  for at = 1, #cells, {2 * ITEMS_A_CALL} do
    redis.call(command, key, unpack(cells, at, math.min(at + {2 * ITEMS_A_CALL - 1}, #cells)))
  end
end
local function due(stream, step_ms)
  local last = redis.call('XREVRANGE', stream, '+', '-', 'COUNT', 1)[1]
  return not last or now() - string.match(last[1], '%d+') >= step_ms
end
local function is_new(kind, number)
  if tonumber(number) <= tonumber(redis.call('HGET', writer, kind)) then return false end
  return redis.call('HSET', writer, kind, number)
end

sign()
if not is_new('publication', publication) then return 0 end

local checkpoint_at = redis.call('HGET', writer, 'checkpoint_at') or 0
numbers = {{'updated_at', now(), 'checkpoint_at', checkpoint_at, unpack(numbers)}}
redis.call('UNLINK', totals, top, top_detail, top_groups, starting)
put('HSET', totals, numbers)
put('HSET', totals, texts)
put('ZADD', top, scores)
put('HSET', top_detail, details)
put('HSET', top_groups, groups)
if keeps_all_vertices then
  redis.call('HSET', totals, 'vertices_at', redis.call('HGET', writer, 'vertices_at') or 0)
elseif redis.call('HDEL', writer, 'vertices_at') == 1 then
  redis.call('UNLINK', top_all)
end

redis.call('XADD', history, 'MAXLEN', {HISTORY_ENTRIES}, '*', unpack(numbers))
if due(coarse_history, {COARSE_STEP_MS}) then
  redis.call('XADD', coarse_history, 'MAXLEN', {COARSE_ENTRIES}, '*', unpack(numbers))
end
if due(top_history, {TOP_STEP_MS}) then
  redis.call('XADD', top_history, 'MAXLEN', {TOP_ENTRIES}, '*', 'top', top_json)
end

redis.call('HSET', writer, 'alert_note', alert_note)
for id, track in pairs(tracks) do
  if track == '' then redis.call('HDEL', group_history, id)
  else redis.call('HSET', group_history, id, track) end
end
for _, alert in ipairs(new_alerts) do
  local number, kind, detail = unpack(alert)
  if is_new('alert', number) then
    redis.call('XADD', alerts, 'MAXLEN', {ALERT_ENTRIES}, '*', 'kind', kind, 'detail', detail)
  end
end
for _, reject in ipairs(new_rejects) do
  local number, partition, offset, reason = unpack(reject)
  if is_new('reject', number) then
    redis.call('XADD', rejects, 'MAXLEN', {REJECT_ENTRIES}, '*',
      'partition', partition, 'offset', offset, 'reason', reason)
  end
end
return 1
"""

# A process may make several publishers, and its numbers must rise through all of them.
_numbers = itertools.count(1)


class _RejectEntry(NamedTuple):
    number: int
    partition: bytes
    offset: bytes
    reason: bytes


class Publisher:
    """Unless the worker `keeps_all_vertices`, any `top:all` is out of date, and is deleted."""

    def __init__(self, lease: Lease, keeps_all_vertices: bool = False) -> None:
        self._lease, self._keeps_all_vertices = lease, keeps_all_vertices
        self._rejects: collections.deque[_RejectEntry] = collections.deque(maxlen=REJECT_ENTRIES)
        self._alerts: collections.deque[tuple[int, str, str]] = collections.deque(
            maxlen=ALERT_ENTRIES
        )
        self._group_rows: Mapping[int, Figures] = {}
        self._groups: dict[int, str] = {}  # The same rows, as JSON.
        self._tracks: dict[int, str] = {}
        self._note, self._has_dropped = "", False
        # A replay after a crash meets again the rejects that were listed since the checkpoint.
        with lease.server.client() as client:
            entries = client.xrevrange(lease.keys.rejects, count=REJECT_ENTRIES)
            # Earlier releases stored the start of each message, which may hold a secret.
            if revealing := [id_ for id_, entry in entries if b"head" in entry]:
                client.xdel(lease.keys.rejects, *revealing)
        self._listed = {tuple(entry.values()) for _, entry in entries}

    @property
    def has_news(self) -> bool:
        """Of what must be in Redis before a checkpoint passes its cause."""
        return bool(self._rejects or self._alerts or self._tracks)

    def reject(self, partition: int, offset: int, reason: str) -> None:
        """List a rejected message with the next publication."""
        entry = b"%d" % partition, b"%d" % offset, reason.encode(errors="replace")
        if entry not in self._listed:
            self._rejects.append(_RejectEntry(next(_numbers), *entry))

    def alert(self, kind: str, detail: Figures) -> None:
        """Add an alert with the next publication."""
        if len(self._alerts) == ALERT_ENTRIES and not self._has_dropped:
            self._has_dropped = True
            log.warning(
                "Over %d alerts are waiting for Redis. The oldest are dropped.", ALERT_ENTRIES
            )
        self._alerts.append((next(_numbers), kind, json.dumps(detail)))

    def set_memory(
        self, rows: Mapping[int, Figures], tracks: Mapping[int, str | None], note: str
    ) -> None:
        """`rows` and `note` go into each publication. `tracks` are changes to `history:groups`."""
        self._note = note
        if rows != self._group_rows:
            self._group_rows = dict(rows)
            self._groups = {id_: json.dumps(row) for id_, row in rows.items()}
        for id_, track in tracks.items():
            self._tracks[id_] = track or ""
            # This bounds a long outage. A track that is dropped that late never reached Redis.
            if not track and len(self._tracks) > _WAITING_TRACKS:
                del self._tracks[id_]

    def publish(self, fields: Figures, top: Rows, watched: Rows = ()) -> None:
        """Redis adds `updated_at`, `checkpoint_at` and `vertices_at`, by its own clock."""
        texts = {k: v.encode(errors="replace") for k, v in fields.items() if isinstance(v, str)}
        numbers = {key: _plain(value) for key, value in fields.items() if key not in texts}
        scores = [(_plain(row["triangles"]), str(row["vertex"])) for row in top]
        first = [[name, score] for score, name in scores[:TOP_HISTORY_VERTICES]]
        rows = (*watched, *top)
        names = [str(row["vertex"]) for row in rows]
        figures = np.array([[row[field] for field in RANKING_FIGURES] for row in rows], float)
        details = zip(names, rows_as_json(names, figures), strict=True)
        publication = (
            *(next(_numbers), json.dumps(first), self._note, self._keeps_all_vertices),
            *map(_cells, (numbers.items(), texts.items(), scores, details, self._groups.items())),
            {str(id_): track for id_, track in self._tracks.items()},
            *(list(self._alerts), list(self._rejects)),
        )
        self._lease.write(_PUBLISH, packed(publication))
        for sent in (self._tracks, self._alerts, self._rejects):
            sent.clear()


def _cells(pairs: Iterable[tuple[Any, Any]]) -> list[str | bytes]:
    """Numbers go as text, which Lua leaves as it is."""
    return [cell if isinstance(cell, bytes) else str(cell) for pair in pairs for cell in pair]


def _plain(number: float) -> int | float:
    """A whole number is written without a fraction, and a truth value as 0 or 1."""
    return int(number) if float(number).is_integer() else float(number)
