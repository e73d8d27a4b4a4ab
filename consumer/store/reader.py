"""Reads what workers publish, using only the keys and commands listed in docs/redis.md."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from consumer.alerts.known_groups import KnownGroup
from consumer.alerts.stored import Alert, read_alerts, read_groups
from consumer.runtime.errors import Stop
from consumer.runtime.figures import RANKING_FIGURES
from consumer.runtime.text import normalize
from consumer.store.connection import ITEMS_A_CALL, Redis
from consumer.store.keys import GLOBAL_PATTERN, Keys, name_of

MAX_NAMES = 1000
LATEST_ALERTS = 5

# An estimate is stale once the next publication is overdue by this much.
_GRACE_MS = 10_000
# This is more than a worker keeps in any stream, so it only limits what another program wrote.
_MAX_ENTRIES = 20_000
_REJECT_FIELDS = ("partition", "offset", "reason")

# The types of the fields of `global`. Any other is an integer if it is written as one.
_TEXT = {
    *("algorithm", "ranking_method", "window", "normalize"),
    *("warning", "warning_codes", "watch_warning", "groups_warning"),
}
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
    """One publication, with the latest alerts."""

    fields: dict[str, Any]  # Those of `global`.
    top: list[tuple[str, float]]
    detail: dict[str, bytes]  # The rows of `top:detail`, still as JSON.
    groups: list[dict[str, Any]]
    alerts: list[Alert]
    now_ms: int  # By Redis's clock.

    def ranking(self, count: int | None = None) -> list[dict[str, Any]]:
        """The first `count` rows of the top list, or all of them."""
        return [self.ranked(place) for place in range(len(self.top[:count]))]

    def ranked(self, place: int) -> dict[str, Any]:
        if row := self._row(self.top[place][0]):
            return row
        raise Stop(f"`top:detail` in Redis lacks a vertex of the top list. {_FOREIGN_REMEDY}")

    def spelled(self, name: str) -> str:
        """A vertex's name as the worker stores it, under its `--normalize`."""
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


class Entry(NamedTuple):
    at_ms: int
    values: dict[str, Any]


class ResultsReader:
    """Methods raise Retry if Redis is down, and Stop if it denies access or holds other data."""

    def __init__(self, server: Redis) -> None:
        self.server = server

    def names(self, pattern: str = GLOBAL_PATTERN) -> list[str]:
        with self.server.client() as client:
            keys = itertools.islice(client.scan_iter(pattern, count=5000), MAX_NAMES)
            return sorted({name for key in keys if (name := name_of(_text(key), pattern))})

    def starting(self, name: str) -> str:
        """What the worker is doing, as a sentence, if it is starting. Otherwise empty."""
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
        """Returns None if `name` has published nothing. Without `vertices`, reads only `global`."""
        keys = Keys.of(name)
        with self.server.client() as client, client.pipeline(transaction=True) as transaction:
            transaction.hgetall(keys.totals)
            if vertices:
                transaction.zrevrange(keys.top, 0, -1, withscores=True)
                transaction.hgetall(keys.top_detail)
                transaction.hgetall(keys.top_groups)
            replies: list[Any] = transaction.execute()
        totals, ranked, rows, group_rows = replies if vertices else (replies[0], [], [], [])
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
                fields[field] = _text(stored[field])  # An unknown field is passed on as text.
        leaders = [(_text(vertex), float(score)) for vertex, score in _pairs(ranked)]
        detail = {_text(vertex): row for vertex, row in _pairs(rows)}
        groups = read_groups(row for _, row in _pairs(group_rows))
        alerts = self.latest_alerts(name) if vertices else []
        return Results(fields, leaders, detail, groups, alerts, self.now_ms())

    def vertex_row(self, name: str, vertex: str) -> dict[str, Any] | None:
        """A row of `top:all`. For what a missing row means, see `report.missing_row`."""
        with self.server.client() as client:
            return _vertex_row(vertex, *client.hmget(Keys.of(name).top_all, [vertex]))

    def latest_alerts(self, name: str) -> list[Alert]:
        """Newest first."""
        with self.server.client() as client:
            return read_alerts(client.xrevrange(Keys.of(name).alerts, count=LATEST_ALERTS))

    def alert_pages(self, name: str) -> Iterator[list[Alert]]:
        """All the alerts, newest first, in pages: together they can take hundreds of megabytes."""
        before = b"+"
        for _ in range(_MAX_ENTRIES // ITEMS_A_CALL):
            with self.server.client() as client:
                entries = client.xrevrange(Keys.of(name).alerts, before, count=ITEMS_A_CALL)
            yield read_alerts(entries)
            if len(entries) < ITEMS_A_CALL:
                return
            before = b"(" + entries[-1][0]

    def alert(self, name: str, id_: str) -> Alert | None:
        with self.server.client() as client:
            return next(iter(read_alerts(client.xrange(Keys.of(name).alerts, id_, id_))), None)

    def group_is_present(self, name: str, id_: int) -> bool:
        """Whether the last search found the group, even if `top:groups` has no room for it."""
        with self.server.client() as client:
            group = KnownGroup.from_json(*client.hmget(Keys.of(name).group_history, [id_]))
        return group is not None and group.gone_at is None

    def current_group(self, name: str, id_: int) -> dict[str, Any] | None:
        """One row of `top:groups`."""
        with self.server.client() as client:
            texts = client.hmget(Keys.of(name).top_groups, [id_])
        return next(iter(read_groups(texts)), None)

    def largest_groups(self, name: str, ids: Sequence[int]) -> dict[int, dict[str, Any]]:
        """Up to a page of groups, each as it was when it had the most triangles, by id."""
        with self.server.client() as client:
            texts = client.hmget(Keys.of(name).group_history, ids) if ids else []
        return {row["id"]: row for row in read_groups(texts)}

    def alert_state(self, name: str) -> tuple[dict[str, str], dict[str, str], str]:
        """The arguments of `AlertDecider.load`, for a worker that takes over."""
        keys = Keys.of(name)
        with self.server.client() as client:
            tables = client.hgetall(keys.top_groups), client.hgetall(keys.group_history)
            note = client.hget(keys.writer, "alert_note") or b""
        current, known = ({_text(id_): _text(row) for id_, row in t.items()} for t in tables)
        return current, known, _text(note)

    def series(self, name: str, since_ms: int, fields: Sequence[str]) -> tuple[list[Entry], float]:
        """The entries of `history`, and of `history:coarse` for the time before; oldest first.

        Also returns the time of the first entry that comes from `history`.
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
        """The entries of `top:history`, oldest first. Each maps vertices to their estimates."""
        key = Keys.of(name).top_history
        try:
            return [
                Entry(at_ms, {vertex: float(count) for vertex, count in json.loads(raw[b"top"])})
                for at_ms, raw in reversed(self._newest(key, since_ms))
            ]
        except (KeyError, TypeError, ValueError):
            raise self._foreign(key) from None

    def rejects(self, name: str, count: int) -> list[Entry]:
        """The latest rejected messages, newest first. Every field is text."""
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
    """The pairs of a hash or a sorted set. A transaction on a Cluster gives them as a flat list."""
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
