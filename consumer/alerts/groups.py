"""Follows dense groups from one search to the next, so that each has one id and one alert.

A ring that forms slowly first shows as small fragments, and leaves others as it dissolves. So a
group must be large and dense enough for an alert. One that split from a group that has had its
alert must also double its triangles.
"""

import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from consumer.alerts.rows import read_row
from consumer.runtime.report import Figures
from sketch.analysis.groups import Group

REMEMBERED_GROUPS = 500
LISTED_BYTES = 64 << 10  # Of one group's members, as JSON.
# For an alert. A clique of seven has five triangles a member, and a community is seldom as dense.
LEAST_TRIANGLES_A_MEMBER, LEAST_DENSITY = 4, 0.4
# An alert waits until its group has stopped growing for about a second, but not for ever.
SETTLE_SECONDS, MOST_WAIT_SECONDS, GROWTH = 0.9, 30, 1.1


@dataclass
class _Track:
    largest: Figures  # The group's row when it had the most triangles.
    known_by: frozenset[str]  # The members that its alert named; until then, its latest.
    alerted: bool = False
    needs: int | None = None  # Its alert's threshold in triangles; set once it is dense enough.
    gone_at: int | None = None
    # Its alert is due at the earlier of these, on the caller's timer.
    due_from: float = math.inf
    due_by: float = math.inf

    def to_json(self) -> str:
        state = [sorted(self.known_by), self.alerted, self.needs, self.gone_at]
        return json.dumps({**self.largest, "state": state})

    @classmethod
    def from_json(cls, text: str) -> "_Track":
        row = _stored_row(text)
        known_by, alerted, *numbers = json.loads(text)["state"]
        needs, gone_at = (None if number is None else int(number) for number in numbers)
        return cls(row, frozenset(map(str, known_by)), bool(alerted), needs, gone_at)


class GroupTracker:
    """A group that comes back within `memory` of going, by the stream's clock, is the same group.

    `current` holds the rows of the last search, by id. `changed` holds the JSON of each track that
    is to be saved, or None for one to forget; the caller empties it.
    """

    def __init__(self, memory: int) -> None:
        self.current: dict[int, Figures] = {}
        self.changed: dict[int, str | None] = {}
        self._memory = memory
        self._tracks: dict[int, _Track] = {}
        self._last_id = 0

    def load(self, current: Mapping[str, str], tracks: Mapping[str, str]) -> int:
        """Resume from the saved hashes. Returns the number of events that had been read by then."""
        for name, text in tracks.items():
            try:
                self._tracks[int(name)] = _Track.from_json(text)
                if name in current:
                    self.current[int(name)] = _stored_row(current[name])
            except (KeyError, TypeError, ValueError, OverflowError):
                continue  # No worker wrote it. At worst, its group gets a second alert.
        self._last_id = max(self._tracks, default=0)
        rows = (*self.current.values(), *(track.largest for track in self._tracks.values()))
        return max((row["events"] for row in rows), default=0)

    def update(self, groups: Sequence[Group], about: Figures, clock: int, now: float) -> None:
        """Take a search's result. `about` goes into each row, and has `events`."""
        remembered = {
            id_: track
            for id_, track in self._tracks.items()
            if track.gone_at is None or (track.alerted and clock <= track.gone_at + self._memory)
        }
        rows = [_row(group) for group in groups]
        ids, self.current = _match(rows, remembered), {}
        for index, row in enumerate(rows):
            if index not in ids:
                ids[index] = self._last_id = self._last_id + 1
            self.current[ids[index]] = row = {"id": ids[index], **row, **about}
            self._seen(row, remembered.values(), now)
        for id_, track in remembered.items():
            if id_ not in self.current and track.gone_at is None:
                track.gone_at = clock
                self._save(id_)
        self._forget_oldest()

    def alerts(self, now: float) -> list[Figures]:
        """The groups whose alert is due. Call it only while the last search's result holds."""
        due = []
        for id_, track in self._tracks.items():
            if track.due_by == math.inf or now < min(track.due_from, track.due_by):
                continue
            members = frozenset(track.largest["members"])
            track.due_from = track.due_by = math.inf
            # One that vanished before its alert may have merged into another, which alerts instead.
            others = (row for other, row in self.current.items() if other != id_)
            if track.gone_at is None or not any(_shared(members, r["members"]) for r in others):
                track.known_by, track.alerted = members, True
                self._save(id_)
                due.append(track.largest)
        return due

    def _seen(self, row: Figures, others: Iterable[_Track], now: float) -> None:
        members, triangles = frozenset(row["members"]), row["triangles"]
        track = self._tracks.setdefault(row["id"], _Track(row, members))
        before = track.largest is not row, track.needs, track.gone_at
        grown = triangles > GROWTH * track.largest["triangles"]
        if triangles > track.largest["triangles"]:
            track.largest = row
        track.gone_at = None
        if not track.alerted:
            track.known_by = members
            if track.needs is None and _is_dense_enough(row):
                known = (each for each in others if each.alerted)
                track.needs = 2 * triangles * any(_is_like(members, each) for each in known)
            if track.needs is not None and triangles >= track.needs:
                if grown or track.due_from == math.inf:
                    track.due_from = now + SETTLE_SECONDS
                track.due_by = min(track.due_by, now + MOST_WAIT_SECONDS)
        if track.largest is row or before != (True, track.needs, None):
            self._save(row["id"])

    def _forget_oldest(self) -> None:
        """Those without an alert go first. The newest stays, so that no id is given twice."""
        gone = sorted(
            (track.alerted or track.due_by < math.inf, track.gone_at, id_)
            for id_, track in self._tracks.items()
            if track.gone_at is not None and id_ != self._last_id
        )
        for *_, id_ in gone[: max(len(self._tracks) - REMEMBERED_GROUPS, 0)]:
            del self._tracks[id_]
            self.changed[id_] = None

    def _save(self, id_: int) -> None:
        self.changed[id_] = self._tracks[id_].to_json()


def _row(group: Group) -> Figures:
    """Every vertex is a string. `size` counts the members, also those that are not listed."""
    names = list(map(str, group.members[: LISTED_BYTES // 4]))
    sizes = itertools.accumulate(len(json.dumps(name)) + 2 for name in names)
    names = names[: sum(size <= LISTED_BYTES for size in sizes)]
    listed = {"members": names, "links": group.links[: len(names)]}
    return {"size": len(group.members), **vars(group), **listed}


def _is_dense_enough(row: Figures) -> bool:
    rich = row["triangles"] >= LEAST_TRIANGLES_A_MEMBER * row["size"]
    return bool(rich and row["density"] >= LEAST_DENSITY)


def _stored_row(text: str) -> Figures:
    if (row := read_row("group", text)) is None:
        raise ValueError("it is not a group")
    return row


def _match(rows: Sequence[Figures], tracks: Mapping[int, _Track]) -> dict[int, int]:
    """From a row's index to the id of the track that it continues. Best matches are made first."""
    pairs = [
        (not track.alerted, -share, index, id_)
        for index, members in enumerate(frozenset(row["members"]) for row in rows)
        for id_, track in tracks.items()
        if (share := _shared(members, track.known_by))
    ]
    ids: dict[int, int] = {}
    for *_, index, id_ in sorted(pairs):
        if index not in ids and id_ not in ids.values():
            ids[index] = id_
    return ids


def _is_like(members: frozenset[str], track: _Track) -> bool:
    return bool(_shared(members, track.known_by) or _shared(members, track.largest["members"]))


def _shared(members: frozenset[str], others: frozenset[str] | Sequence[str]) -> float:
    """The Jaccard similarity, or 0 unless most of the smaller set is in the other."""
    both = len(members.intersection(others))
    most = 2 * both > min(len(members), len(others))
    return both / (len(members) + len(others) - both) if most else 0
