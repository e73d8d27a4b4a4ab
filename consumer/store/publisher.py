"""Writes the estimate, the top list, groups, histories, alerts and rejects in one atomic step."""

import collections
import itertools
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from consumer import migration
from consumer.runtime.figures import RANKING_FIGURES, Figures, Rows
from consumer.runtime.logs import log
from consumer.store.connection import ITEMS_A_CALL
from consumer.store.keys import (
    ALERT_ENTRIES,
    COARSE_ENTRIES,
    HISTORY_ENTRIES,
    REJECT_ENTRIES,
    TOP_ENTRIES,
    TOP_HISTORY_VERTICES,
)
from consumer.store.lease import Lease, packed
from consumer.store.vertex_rows import rows_as_json

_COARSE_STEP_MS, _TOP_STEP_MS = 300_000, 5000
_MOST_UNSAVED_GROUPS = 20_000

# Publications, alerts and rejects are numbered, and `writer` holds the highest number of each kind.
# So a request that is repeated after a lost reply, or that arrives late, adds nothing twice.
_PUBLISH = f"""
local new = cmsgpack.unpack(ARGV[2])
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
if not is_new('publication', new.number) then return 0 end

local checkpoint_at = redis.call('HGET', writer, 'checkpoint_at') or 0
local numbers = {{'updated_at', now(), 'checkpoint_at', checkpoint_at, unpack(new.numbers)}}
redis.call('UNLINK', totals, top, top_detail, top_groups, starting)
put('HSET', totals, numbers)
put('HSET', totals, new.texts)
put('ZADD', top, new.scores)
put('HSET', top_detail, new.details)
put('HSET', top_groups, new.groups)
if new.has_all_vertices then
  redis.call('HSET', totals, 'vertices_at', redis.call('HGET', writer, 'vertices_at') or 0)
elseif redis.call('HDEL', writer, 'vertices_at') == 1 then
  redis.call('UNLINK', top_all)
end

redis.call('XADD', history, 'MAXLEN', {HISTORY_ENTRIES}, '*', unpack(numbers))
if due(coarse_history, {_COARSE_STEP_MS}) then
  redis.call('XADD', coarse_history, 'MAXLEN', {COARSE_ENTRIES}, '*', unpack(numbers))
end
if due(top_history, {_TOP_STEP_MS}) then
  redis.call('XADD', top_history, 'MAXLEN', {TOP_ENTRIES}, '*', 'top', new.top_json)
end

redis.call('HSET', writer, 'alert_note', new.alert_note)
for id, row in pairs(new.known_groups) do
  if row == '' then redis.call('HDEL', group_history, id)
  else redis.call('HSET', group_history, id, row) end
end
for _, alert in ipairs(new.alerts) do
  local number, kind, detail = unpack(alert)
  if is_new('alert', number) then
    redis.call('XADD', alerts, 'MAXLEN', {ALERT_ENTRIES}, '*', 'kind', kind, 'detail', detail)
  end
end
for _, reject in ipairs(new.rejects) do
  local number, partition, offset, reason = unpack(reject)
  if is_new('reject', number) then
    redis.call('XADD', rejects, 'MAXLEN', {REJECT_ENTRIES}, '*',
      'partition', partition, 'offset', offset, 'reason', reason)
  end
end
return redis.call('HLEN', group_history)
"""

# A process makes a new publisher each time that it takes over, and its numbers must keep rising.
_numbers = itertools.count(1)


class Publisher:
    """Holds rejects, alerts and changes to the known groups until a publication succeeds.

    Unless the worker `has_all_vertices`, any `top:all` is an earlier worker's, and is deleted.
    """

    def __init__(self, lease: Lease, has_all_vertices: bool = False) -> None:
        self.known_groups_stored = 0  # The rows in `history:groups` after the last publication.
        self._lease, self._has_all_vertices = lease, has_all_vertices
        self._rejects: collections.deque[tuple[Any, ...]] = collections.deque(maxlen=REJECT_ENTRIES)
        self._alerts: collections.deque[tuple[Any, ...]] = collections.deque(maxlen=ALERT_ENTRIES)
        self._has_dropped_alerts = False
        self._group_rows: Mapping[int, Figures] = {}
        self._groups: dict[int, str] = {}  # The same rows, as JSON.
        self._known_groups: dict[str, str] = {}  # An empty row deletes its group.
        self._note = ""
        with lease.server.client() as client:
            entries = client.xrevrange(lease.keys.rejects, count=REJECT_ENTRIES)
            if obsolete := migration.obsolete_rejects(entries):
                client.xdel(lease.keys.rejects, *obsolete)
        # A replay after a crash rejects some messages again, and must not list them twice.
        self._listed_rejects = {tuple(entry.values()) for _, entry in entries}

    @property
    def has_news(self) -> bool:
        """Whether something must be published before a checkpoint passes the events behind it."""
        return bool(self._rejects or self._alerts or self._known_groups)

    def reject(self, partition: int, offset: int, reason: str) -> None:
        """List a rejected message with the next publication."""
        entry = b"%d" % partition, b"%d" % offset, reason.encode(errors="replace")
        if entry not in self._listed_rejects:
            self._rejects.append((next(_numbers), *entry))

    def alert(self, kind: str, detail: Figures) -> None:
        """Add an alert with the next publication."""
        if len(self._alerts) == ALERT_ENTRIES and not self._has_dropped_alerts:
            self._has_dropped_alerts = True
            log.warning(
                "Over %d alerts are waiting for Redis. The oldest are dropped.", ALERT_ENTRIES
            )
        self._alerts.append((next(_numbers), kind, json.dumps(detail)))

    def set_alert_state(
        self, current: Mapping[int, Figures], changes: Mapping[int, str | None], note: str
    ) -> None:
        """Every publication writes the `current` groups and the `note`, until they are set again.

        `changes` are rows of `history:groups`, with None for a row to delete.
        """
        self._note = note
        if current != self._group_rows:
            self._group_rows = dict(current)
            self._groups = {id_: json.dumps(row) for id_, row in current.items()}
        for id_, row in changes.items():
            self._known_groups[str(id_)] = row or ""
            # This bounds the memory in a long outage. With so many changes waiting, a group that is
            # forgotten now was never written to Redis, so there is nothing to delete.
            if not row and len(self._known_groups) > _MOST_UNSAVED_GROUPS:
                del self._known_groups[str(id_)]

    def publish(self, fields: Figures, top: Rows, watched: Rows = ()) -> None:
        """Redis adds `updated_at`, `checkpoint_at` and `vertices_at`, by its own clock."""
        texts = {k: v.encode(errors="replace") for k, v in fields.items() if isinstance(v, str)}
        numbers = {key: _plain(value) for key, value in fields.items() if key not in texts}
        scores = [(_plain(row["triangles"]), str(row["vertex"])) for row in top]
        leaders = [[name, score] for score, name in scores[:TOP_HISTORY_VERTICES]]
        rows = (*watched, *top)
        names = [str(row["vertex"]) for row in rows]
        figures = np.array([[row[field] for field in RANKING_FIGURES] for row in rows], float)
        publication = {
            "number": next(_numbers),
            "numbers": _cells(numbers.items()),
            "texts": _cells(texts.items()),
            "scores": _cells(scores),
            "details": _cells(zip(names, rows_as_json(names, figures), strict=True)),
            "top_json": json.dumps(leaders),
            "has_all_vertices": self._has_all_vertices,
            "groups": _cells(self._groups.items()),
            "known_groups": self._known_groups,
            "alert_note": self._note,
            "alerts": list(self._alerts),
            "rejects": list(self._rejects),
        }
        self.known_groups_stored = self._lease.write(_PUBLISH, packed(publication))
        for sent in (self._known_groups, self._alerts, self._rejects):
            sent.clear()


def _cells(pairs: Iterable[tuple[Any, Any]]) -> list[str | bytes]:
    """Flatten pairs into a command's arguments. Numbers become text, or Lua would round them."""
    return [cell if isinstance(cell, bytes) else str(cell) for pair in pairs for cell in pair]


def _plain(number: float) -> int | float:
    """A whole number is written without a fraction, and a truth value as 0 or 1."""
    return int(number) if float(number).is_integer() else float(number)
