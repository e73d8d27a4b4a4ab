"""Writes the estimate, the top list, groups, histories, alerts and rejects in one atomic step."""

import collections
import itertools
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from consumer.runtime.figures import Figures, Rows
from consumer.runtime.logs import log
from consumer.store.lease import Lease

HISTORY_ENTRIES = 3600
COARSE_ENTRIES, COARSE_STEP_MS = 10_000, 300_000
TOP_ENTRIES, TOP_STEP_MS, TOP_HISTORY_VERTICES = 720, 5000, 20
REJECT_ENTRIES = 1000
ALERT_ENTRIES = 5000

_WAITING_TRACKS = 20_000

# Publications, rejects and alerts are numbered, so one that arrives again, or late, is not applied.
_PUBLISH = f"""
local at = 1
local function take(count)
  at = at + count
  return unpack(ARGV, at - count + 1, at)
end
local function due(stream, step_ms)
  local last = redis.call('XREVRANGE', stream, '+', '-', 'COUNT', 1)[1]
  return not last or now() - string.match(last[1], '%d+') >= step_ms
end
local function is_new(kind, number)
  if tonumber(number) <= tonumber(redis.call('HGET', writer, kind)) then return false end
  return redis.call('HSET', writer, kind, number)
end

local publication, top_json, alert_note = take(3)
local number_count, text_count, top_count, detail_count, group_count = take(5)
local track_count, alert_count, reject_count = take(3)
sign()
if not is_new('publication', publication) then return 0 end

local checkpoint_at = redis.call('HGET', writer, 'checkpoint_at') or 0
local numbers = {{'updated_at', now(), 'checkpoint_at', checkpoint_at, take(2 * number_count)}}
redis.call('DEL', totals, top, top_detail, top_groups, starting)
redis.call('HSET', totals, unpack(numbers))
redis.call('HSET', totals, take(2 * text_count))
for _ = 1, top_count do redis.call('ZADD', top, take(2)) end
for _ = 1, detail_count do redis.call('HSET', top_detail, take(2)) end
for _ = 1, group_count do redis.call('HSET', top_groups, take(2)) end

redis.call('XADD', history, 'MAXLEN', {HISTORY_ENTRIES}, '*', unpack(numbers))
if due(coarse_history, {COARSE_STEP_MS}) then
  redis.call('XADD', coarse_history, 'MAXLEN', {COARSE_ENTRIES}, '*', unpack(numbers))
end
if due(top_history, {TOP_STEP_MS}) then
  redis.call('XADD', top_history, 'MAXLEN', {TOP_ENTRIES}, '*', 'top', top_json)
end

redis.call('HSET', writer, 'alert_note', alert_note)
for _ = 1, track_count do
  local id, track = take(2)
  if track == '' then redis.call('HDEL', group_history, id)
  else redis.call('HSET', group_history, id, track) end
end
for _ = 1, alert_count do
  local number, kind, detail = take(3)
  if is_new('alert', number) then
    redis.call('XADD', alerts, 'MAXLEN', {ALERT_ENTRIES}, '*', 'kind', kind, 'detail', detail)
  end
end
for _ = 1, reject_count do
  local number, partition, offset, reason = take(4)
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
    partition: int
    offset: int
    reason: bytes


class Publisher:
    def __init__(self, lease: Lease) -> None:
        self._lease = lease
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
        why = reason.encode(errors="replace")
        if (b"%d" % partition, b"%d" % offset, why) not in self._listed:
            self._rejects.append(_RejectEntry(next(_numbers), partition, offset, why))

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
        """Redis adds `updated_at` and `checkpoint_at`, by its own clock."""
        texts = {k: v.encode(errors="replace") for k, v in fields.items() if isinstance(v, str)}
        numbers = {key: _plain(value) for key, value in fields.items() if key not in texts}
        scores = [(_plain(row["triangles"]), str(row["vertex"])) for row in top]
        details = {str(row["vertex"]): _as_json(row) for row in (*watched, *top)}
        first = [[name, score] for score, name in scores[:TOP_HISTORY_VERTICES]]
        tables: list[Any] = [numbers.items(), texts.items(), scores, details.items()]
        tables += [self._groups.items(), self._tracks.items(), self._alerts, self._rejects]
        cells = [cell for table in tables for row in table for cell in row]
        heading = next(_numbers), json.dumps(first), self._note
        self._lease.write(_PUBLISH, *heading, *map(len, tables), *cells)
        for sent in (self._tracks, self._alerts, self._rejects):
            sent.clear()


def _as_json(row: Figures) -> str:
    return json.dumps({k: str(v) if k == "vertex" else _plain(v) for k, v in row.items()})


def _plain(number: float) -> int | float:
    """A whole number is written without a fraction, and a truth value as 0 or 1."""
    return int(number) if float(number).is_integer() else float(number)
