"""Writes the estimate, the top vertices, their histories and the rejects, in one atomic step."""

import collections
import itertools
import json
from typing import Any, NamedTuple

from consumer.runtime.report import Figures, Rows
from consumer.store.lease import Lease

HISTORY_ENTRIES = 3600
COARSE_ENTRIES, COARSE_STEP_MS = 10_000, 300_000
TOP_ENTRIES, TOP_STEP_MS, TOP_HISTORY_VERTICES = 720, 5000, 20
REJECT_ENTRIES, REJECT_HEAD_BYTES = 1000, 200

# Publications and rejects are numbered, so one that arrives again, or late, is not applied.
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

local publication, top_json = take(2)
local number_count, text_count, top_count, detail_count, reject_count = take(5)
sign()
if tonumber(publication) <= tonumber(redis.call('HGET', writer, 'publication')) then return 0 end
redis.call('HSET', writer, 'publication', publication)

local checkpoint_at = redis.call('HGET', writer, 'checkpoint_at') or 0
local numbers = {{'updated_at', now(), 'checkpoint_at', checkpoint_at, take(2 * number_count)}}
redis.call('DEL', totals, top, top_detail)
redis.call('HSET', totals, unpack(numbers))
redis.call('HSET', totals, take(2 * text_count))
for _ = 1, top_count do redis.call('ZADD', top, take(2)) end
for _ = 1, detail_count do redis.call('HSET', top_detail, take(2)) end

redis.call('XADD', history, 'MAXLEN', {HISTORY_ENTRIES}, '*', unpack(numbers))
if due(coarse_history, {COARSE_STEP_MS}) then
  redis.call('XADD', coarse_history, 'MAXLEN', {COARSE_ENTRIES}, '*', unpack(numbers))
end
if due(top_history, {TOP_STEP_MS}) then
  redis.call('XADD', top_history, 'MAXLEN', {TOP_ENTRIES}, '*', 'top', top_json)
end

for _ = 1, reject_count do
  local number, partition, offset, reason, head = take(5)
  if tonumber(number) > tonumber(redis.call('HGET', writer, 'reject')) then
    redis.call('HSET', writer, 'reject', number)
    redis.call('XADD', rejects, 'MAXLEN', {REJECT_ENTRIES}, '*',
      'partition', partition, 'offset', offset, 'reason', reason, 'head', head)
  end
end
return 1
"""

# A process may make several publishers, and its numbers must rise through all of them.
_numbers = itertools.count(1)


class _Reject(NamedTuple):
    number: int
    partition: int
    offset: int
    reason: bytes
    head: bytes


class Publisher:
    def __init__(self, lease: Lease) -> None:
        self._lease = lease
        self._rejects: collections.deque[_Reject] = collections.deque(maxlen=REJECT_ENTRIES)
        # A replay after a crash meets again the rejects that were listed since the checkpoint.
        with lease.server.client() as client:
            entries = client.xrevrange(lease.keys.rejects, count=REJECT_ENTRIES)
        self._listed = {tuple(entry.values()) for _, entry in entries}

    @property
    def has_rejects(self) -> bool:
        return bool(self._rejects)

    def reject(self, partition: int, offset: int, reason: str, value: bytes | None) -> None:
        """List a rejected message with the next publication."""
        why, head = reason.encode(errors="replace"), (value or b"")[:REJECT_HEAD_BYTES]
        if (b"%d" % partition, b"%d" % offset, why, head) not in self._listed:
            self._rejects.append(_Reject(next(_numbers), partition, offset, why, head))

    def publish(self, fields: Figures, top: Rows, watched: Rows = ()) -> None:
        """Redis adds `updated_at` and `checkpoint_at`, by its own clock."""
        texts = {k: v.encode(errors="replace") for k, v in fields.items() if isinstance(v, str)}
        numbers = {key: _plain(value) for key, value in fields.items() if key not in texts}
        scores = [(_plain(row["triangles"]), str(row["vertex"])) for row in top]
        details = {str(row["vertex"]): _as_json(row) for row in (*watched, *top)}
        first = [[name, score] for score, name in scores[:TOP_HISTORY_VERTICES]]
        groups: list[Any] = [numbers.items(), texts.items(), scores, details.items(), self._rejects]
        cells = [cell for group in groups for row in group for cell in row]
        self._lease.write(_PUBLISH, next(_numbers), json.dumps(first), *map(len, groups), *cells)
        self._rejects.clear()


def _as_json(row: Figures) -> str:
    return json.dumps({k: str(v) if k == "vertex" else _plain(v) for k, v in row.items()})


def _plain(number: float) -> int | float:
    """A whole number is written without a fraction, and a truth value as 0 or 1."""
    return int(number) if float(number).is_integer() else float(number)
