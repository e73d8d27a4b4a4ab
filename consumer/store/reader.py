"""Reads what workers publish, using only the keys and commands listed in docs/redis.md."""

import itertools
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from consumer.runtime.errors import Stop
from consumer.runtime.figures import RANKING_FIGURES
from consumer.runtime.report import age
from consumer.runtime.text import normalize
from consumer.store.connection import Redis, in_calls
from consumer.store.findings import Alert, is_present, read_alerts, read_groups
from consumer.store.keys import GLOBAL_PATTERN, Keys, name_of

MAX_NAMES = 1000
LATEST_ALERTS = 5

# An estimate is stale once it has missed a publication by this much.
_GRACE_MS = 10_000
# Above every stream's cap, so it cuts short only what no worker wrote.
_MAX_ENTRIES = 20_000

_TEXT = {
    *("algorithm", "ranking_method", "window", "normalize"),
    *("warning", "warning_codes", "watch_warning", "groups_warning"),
}
_REJECT_FIELDS = ("partition", "offset", "reason")
_FRACTIONS = {"triangles", "low", "high", "transitivity", "rate"}
_REQUIRED = (
    *("triangles", "low", "high", "exact", "transitivity", "edges", "sampled", "sample_size"),
    *("algorithm", "events", "rejected", "lag", "updated_at", "checkpoint_at"),
    *("publish_interval_ms", "ranking_method", "warning"),
)
_FOREIGN_REMEDY = (
    "If an older worker has this name, upgrade it. If not, choose another --name, or clear this "
    "one with `triest reset`."
)


class Results(NamedTuple):
    """One publication, with the latest alerts, and the time by Redis's clock."""

    fields: dict[str, Any]
    top: list[tuple[str, float]]
    detail: dict[str, bytes]
    groups: list[dict[str, Any]]
    alerts: list[Alert]
    now_ms: int
    starting: str = ""  # As `ResultsReader.starting` gives it, if the estimate is stale.

    def ranking(self, count: int | None = None) -> list[dict[str, Any]]:
        """The first `count` rows of the top list, or all of them."""
        return [self.ranked(place) for place in range(len(self.top[:count]))]

    def ranked(self, place: int) -> dict[str, Any]:
        if row := self._row(self.top[place][0]):
            return row
        raise Stop(f"`top:detail` in Redis lacks a vertex of the top list. {_FOREIGN_REMEDY}")

    def spelled(self, name: str) -> str:
        """A vertex's name as the worker would store it."""
        return normalize(name, self.fields.get("normalize", "").split(",")) or name

    def watched(self) -> list[dict[str, Any]]:
        """The rows of watched vertices that are outside `top`."""
        rows = map(self._row, sorted(self.detail.keys() - dict(self.top).keys()))
        return sorted(filter(None, rows), key=lambda row: -row["triangles"])

    def _row(self, vertex: str) -> dict[str, Any] | None:
        return _vertex_row(vertex, self.detail.get(vertex))

    @property
    def age_ms(self) -> int:
        return max(self.now_ms - self.fields["updated_at"], 0)

    @property
    def stale(self) -> bool:
        return self.age_ms > self.fields["publish_interval_ms"] + _GRACE_MS

    def staleness(self) -> str:
        if self.fields.get("finished") and not self.starting:
            return f"finished {age(self.age_ms)} ago, at the end of the topic."
        advice = self.starting or "Check that the worker is running."
        return f"stale: {age(self.age_ms)} old. {advice}"

    def checkpoint_age(self) -> str:
        at_ms = self.fields["checkpoint_at"]
        return f"{age(self.now_ms - at_ms)} ago" if at_ms else "none yet"


class Entry(NamedTuple):
    at_ms: int
    values: dict[str, Any]


class ResultsReader:
    """Every method raises Retry while Redis is away, and Stop if it refuses or holds other data."""

    def __init__(self, server: Redis) -> None:
        self.server = server

    def names(self, pattern: str = GLOBAL_PATTERN) -> list[str]:
        with self.server.client() as client:
            keys = itertools.islice(client.scan_iter(pattern, count=5000), MAX_NAMES)
            return sorted({name for key in keys if (name := name_of(_text(key), pattern))})

    def starting(self, name: str) -> str:
        """A sentence on the worker of this name that is starting; "" if none is."""
        with self.server.client() as client:
            doing, seconds = client.hmget(Keys.of(name).starting, ["doing", "seconds"])
        if doing is None or seconds is None:
            return ""
        return f"The worker {name} is starting: {_text(doing)} ({_text(seconds)} s so far)."

    def now_ms(self) -> int:
        with self.server.client() as client:
            seconds, microseconds = client.time()
        return seconds * 1000 + microseconds // 1000

    def results(self, name: str, vertices: bool = True) -> Results | None:
        """None if nothing was published as `name`. Without `vertices`, only `global` is read."""
        keys = Keys.of(name)
        with self.server.client() as client, client.pipeline(transaction=True) as both:
            both.hgetall(keys.totals)
            if vertices:
                both.zrevrange(keys.top, 0, -1, withscores=True)
                both.hgetall(keys.top_detail)
                both.hgetall(keys.top_groups)
            replies: list[Any] = both.execute()
        totals, ranked, rows, dense = replies if vertices else (replies[0], [], [], [])
        if not totals:
            return None
        stored = {_text(field): value for field, value in _pairs(totals)}
        fields = {}
        for field in (*_REQUIRED, *stored):
            try:
                fields[field] = _typed(field, stored[field])
            except (KeyError, ValueError):
                if field in _REQUIRED:
                    raise self._foreign(keys.totals) from None
                fields[field] = _text(stored[field])  # Added by a later version.
        leaders = [(_text(vertex), float(score)) for vertex, score in _pairs(ranked)]
        detail = {_text(vertex): row for vertex, row in _pairs(rows)}
        groups = read_groups(row for _, row in _pairs(dense))
        alerts = self.alerts(name, count=LATEST_ALERTS) if vertices else []
        found = Results(fields, leaders, detail, groups, alerts, self.now_ms())
        return found._replace(starting=self.starting(name)) if found.stale else found

    def vertex_row(self, name: str, vertex: str) -> dict[str, Any] | None:
        """From `top:all`. See `vertices_at` in docs/redis.md for what None means."""
        with self.server.client() as client:
            return _vertex_row(vertex, *client.hmget(Keys.of(name).top_all, [vertex]))

    def alerts(self, name: str, count: int = _MAX_ENTRIES) -> list[Alert]:
        """Newest first."""
        with self.server.client() as client:
            return read_alerts(client.xrevrange(Keys.of(name).alerts, count=count))

    def alert(self, name: str, id_: str) -> Alert | None:
        with self.server.client() as client:
            return next(iter(read_alerts(client.xrange(Keys.of(name).alerts, id_, id_))), None)

    def group_is_present(self, name: str, id_: int) -> bool:
        """Whether the last search found it, even if `top:groups` has no room for it."""
        with self.server.client() as client:
            return is_present(*client.hmget(Keys.of(name).group_history, [id_]))

    def current_group(self, name: str, id_: int) -> dict[str, Any] | None:
        """As in `Results.groups`, without reading the rest."""
        with self.server.client() as client:
            texts = client.hmget(Keys.of(name).top_groups, [id_])
        return next(iter(read_groups(texts)), None)

    def largest_groups(self, name: str, ids: Sequence[int]) -> dict[int, dict[str, Any]]:
        """Each of these groups that Redis still has, as it was when it had the most triangles."""
        key = Keys.of(name).group_history
        with self.server.client() as client:
            texts = [text for some in in_calls(ids) for text in client.hmget(key, some)]
        return {row["id"]: row for row in read_groups(texts)}

    def alert_memory(self, name: str) -> tuple[dict[str, str], dict[str, str], str]:
        """`top:groups`, `history:groups` and the note on alerts, for the worker that takes over."""
        keys = Keys.of(name)
        with self.server.client() as client:
            tables = client.hgetall(keys.top_groups), client.hgetall(keys.group_history)
            note = client.hget(keys.writer, "alert_note") or b""
        current, tracks = ({_text(id_): _text(row) for id_, row in t.items()} for t in tables)
        return current, tracks, _text(note)

    def series(self, name: str, since_ms: int, fields: Sequence[str]) -> tuple[list[Entry], float]:
        """The fine history as far back as it goes, and the coarse one before that; oldest first.

        Also gives the time at which the fine one starts.
        """
        keys = Keys.of(name)
        fine = self._history(keys.history, since_ms, fields)
        fine_from_ms = fine[0].at_ms if fine else math.inf
        coarse = self._history(keys.coarse_history, since_ms, fields)
        return [entry for entry in coarse if entry.at_ms < fine_from_ms] + fine, fine_from_ms

    def _history(self, key: str, since_ms: int, fields: Sequence[str]) -> list[Entry]:
        try:
            return [
                Entry(at_ms, {field: _typed(field, raw[field.encode()]) for field in fields})
                for at_ms, raw in reversed(self._newest(key, since_ms))
            ]
        except (KeyError, ValueError):
            raise self._foreign(key) from None

    def rankings(self, name: str, since_ms: int) -> list[Entry]:
        """The leading vertices and their estimates, oldest first."""
        key = Keys.of(name).top_history
        try:
            return [
                Entry(at_ms, {vertex: float(count) for vertex, count in json.loads(raw[b"top"])})
                for at_ms, raw in reversed(self._newest(key, since_ms))
            ]
        except (KeyError, TypeError, ValueError):
            raise self._foreign(key) from None

    def rejects(self, name: str, count: int) -> list[Entry]:
        """Newest first, as text."""
        return [
            Entry(at_ms, {field: _text(raw.get(field.encode(), b"")) for field in _REJECT_FIELDS})
            for at_ms, raw in self._newest(Keys.of(name).rejects, 0, count)
        ]

    def _newest(
        self, key: str, since_ms: int, count: int = _MAX_ENTRIES
    ) -> list[tuple[int, dict[bytes, bytes]]]:
        with self.server.client() as client:
            entries = client.xrevrange(key, "+", max(since_ms, 0), count)
        return [(int(entry_id.partition(b"-")[0]), raw) for entry_id, raw in entries]

    def _foreign(self, key: str) -> Stop:
        return Stop(
            f"{key} in Redis at {self.server.address} holds data that no worker of this release "
            f"wrote. {_FOREIGN_REMEDY}"
        )


def _vertex_row(vertex: str, text: bytes | None) -> dict[str, Any] | None:
    try:
        stored = json.loads(text or b"")
        figures = {field: float(stored[field]) for field in RANKING_FIGURES}
    except (KeyError, TypeError, ValueError):
        return None
    return {"vertex": vertex, **figures} if all(map(math.isfinite, figures.values())) else None


def _pairs(reply: Any) -> Iterable[tuple[bytes, Any]]:
    """redis-py pairs up such a reply, except from a transaction on a Cluster."""
    if isinstance(reply, dict):
        return reply.items()
    if reply and isinstance(reply[0], bytes):
        return zip(reply[::2], reply[1::2], strict=True)
    return reply


def _text(raw: bytes) -> str:
    return raw.decode(errors="backslashreplace")


def _typed(field: str, raw: bytes) -> Any:
    if field in _TEXT:
        return _text(raw)
    if field == "exact":
        return bool(int(raw))
    if field not in _FRACTIONS and raw.lstrip(b"-").isdigit():
        return int(raw)
    number = float(raw)
    if not math.isfinite(number):
        raise ValueError(field)
    return number
