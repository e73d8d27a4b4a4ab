"""Groups and alerts as they are read from Redis. Malformed ones are skipped."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from consumer.alerts.rows import read_row
from consumer.alerts.tracks import Track
from consumer.runtime.figures import alert_names


class Alert(NamedTuple):
    id: str  # Of its entry in the stream.
    kind: str
    detail: dict[str, Any]

    @property
    def at_ms(self) -> int:
        return int(self.id.partition("-")[0])

    @property
    def time_ms(self) -> int:
        """By the stream's clock if that has times, and otherwise by Redis's."""
        time = self.detail["time"]
        return self.at_ms if time is None else time

    @property
    def names(self) -> list[str]:
        return alert_names(self.detail)

    def as_row(self) -> dict[str, Any]:
        return {"kind": self.kind, "at": self.at_ms, **self.detail}


def read_groups(texts: Iterable[bytes | None]) -> list[dict[str, Any]]:
    """Sorted by triangles per member, highest first."""
    rows = [row for text in texts if (row := read_row("group", text))]
    return sorted(rows, key=lambda row: (-row["triangles"] / max(row["size"], 1), row["id"]))


def is_present(text: bytes | None) -> bool:
    """Of a row of `history:groups`. A worker forgets only groups that have gone."""
    try:
        return Track.from_json((text or b"").decode()).gone_at is None
    except (KeyError, TypeError, ValueError, OverflowError):
        return False


def read_alerts(entries: Iterable[tuple[bytes, Any]]) -> list[Alert]:
    """An alert of a kind that a later release has added is skipped too."""
    return [
        Alert(id_.decode(), kind, detail)
        for id_, entry in entries
        for kind in [entry.get(b"kind", b"").decode(errors="replace")]
        if (detail := read_row(kind, entry.get(b"detail")))
    ]
