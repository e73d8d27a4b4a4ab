"""Groups and alerts as they are read back. What no worker could have written is passed over."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

_LINKS = re.compile("[01]*")


class Alert(NamedTuple):
    id: str  # Of its entry in the stream.
    kind: str
    detail: dict[str, Any]

    @property
    def at_ms(self) -> int:
        return int(self.id.partition("-")[0])

    @property
    def names(self) -> list[str]:
        return self.detail.get("members") or [name for name, _ in self.detail.get("vertices", ())]

    def as_row(self) -> dict[str, Any]:
        return {"kind": self.kind, "at": self.at_ms, **self.detail}


def read_groups(texts: Iterable[bytes | None]) -> list[dict[str, Any]]:
    """With the most triangles for each member first."""
    rows = [row for text in texts if (row := _read("group", text))]
    return sorted(rows, key=lambda row: (-row["triangles"] / max(row["size"], 1), row["id"]))


def read_alerts(entries: Iterable[tuple[bytes, Any]]) -> list[Alert]:
    """A kind that a later release has added is passed over too."""
    return [
        Alert(id_.decode(), kind, detail)
        for id_, entry in entries
        for kind in [entry.get(b"kind", b"").decode(errors="replace")]
        if (detail := _read(kind, entry.get(b"detail")))
    ]


def _read(kind: str, text: Any) -> dict[str, Any] | None:
    try:
        row = json.loads(text)
        return {field: read(row[field]) for field, read in _FIELDS[kind].items()} | (
            {"window_end": int(row["window_end"])} if "window_end" in row else {}
        )
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


def _number(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError
    return value


_FIELDS: dict[str, dict[str, Any]] = {
    "group": {
        **dict.fromkeys(("id", "size", "edges", "triangles", "events"), int),
        "density": _number,
        "partial": bool,
        "members": lambda names: list(map(str, names)),
        "links": lambda rows: [row for row in rows if _LINKS.fullmatch(row)],
    },
    "jump": {
        **dict.fromkeys(("before", "triangles", "low", "high"), _number),
        "events": int,
        "vertices": lambda pairs: [[str(name), _number(gain)] for name, gain in pairs],
    },
}
