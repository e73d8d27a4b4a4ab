"""Follows dense groups from one search to the next, and says which of them deserve an alert.

A group that has alerted is known by the members that it has had, and another is the same if the two
share most of the smaller set. It alerts again when it has doubled, in size or in members that no
alert has named, or when it returns after a quiet time. If half of the members are unnamed and there
are no more than before, nothing grew: that is a new group, which has taken the known one's place.

As a ring forms or dissolves, some of its members make groups with their neighbours. A group that
has a third of its members from a ring that is still there counts as that ring if it is larger. If
it is smaller, it alerts only if its other members would by themselves.
"""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from consumer.alerts.rules import AlertRules
from consumer.alerts.tracks import Track, Tracks
from consumer.runtime.figures import GROUPS, Figures
from sketch.analysis.groups import Group

LISTED_BYTES = 64 << 10  # Of one group's members, as JSON.
# Between steps, an alert waits until its group has stopped growing, but not for ever.
SETTLE_SECONDS, MOST_WAIT_SECONDS, GROWTH = 0.9, 30, 1.1


@dataclass
class _Pending:
    reason: str
    row: Figures
    # It is due at the earlier of these, on the caller's timer.
    due_from: float
    due_by: float


class GroupTracker:
    """`quiet` and `window` go by the stream's clock. `current` holds the listed rows."""

    def __init__(self, rules: AlertRules, quiet: int, window: float = math.inf) -> None:
        self.current: dict[int, Figures] = {}
        self.tracks = Tracks()
        self.clock: int | None = None  # At the last search.
        self._rules, self._quiet, self._window = rules, quiet, window
        self._present: set[int] = set()
        self._matched: set[int] = set()  # So far, in the search that is being taken.
        self._pending: dict[int, _Pending] = {}
        # By the identity of each group of the last search: the group, its row and its track.
        self._last: dict[int, tuple[Group, Figures, int]] = {}

    @property
    def is_waiting(self) -> bool:
        return bool(self._pending)

    def load(self, current: Mapping[str, Figures], tracks: Mapping[str, str]) -> None:
        """Resume from the rows of `top:groups`, and from `history:groups`."""
        for name, text in tracks.items():
            try:
                self.tracks.add(int(name), Track.from_json(text))
            except (KeyError, TypeError, ValueError, OverflowError):
                continue  # No worker wrote it. At worst, its group gets a second alert.
            if name in current:
                self.current[int(name)] = current[name]
        self._present = {id_ for id_, track in self.tracks.items() if track.gone_at is None}

    def update(self, groups: Sequence[Group], about: Figures, clock: int, now: float) -> None:
        """Take a search's result. `about` goes into each row. At a step, `now` is infinite."""
        if self.clock is not None and clock - self.clock >= self._window:
            self._depart(self._present, self.clock + int(self._window))
            self._present = set()
        earlier, self._last, self.current, self._matched = self._last, {}, {}, set()
        for place, group in enumerate(groups):
            qualifies = self._rules.qualifies(group)
            if not (qualifies or place < GROUPS):
                continue
            if id(group) in earlier and earlier[id(group)][2] in self._present:
                _, row, id_ = earlier[id(group)]
            else:
                row = {**_row(group), **about}
                id_ = self._recognise(row, qualifies, clock, now)
            self._last[id(group)] = group, row, id_
            if qualifies or not self.tracks[id_].told:
                self._matched.add(id_)
            if place < GROUPS:
                if id_ in self.current:  # A second part of a known group is listed by itself.
                    self._matched.add(id_ := self._unknown(row))
                self.current[id_] = {"id": id_, **row, "seen": self.tracks[id_].seen}
        self._depart(self._present - self._matched, clock)
        self._present, self.clock = self._matched, clock
        self.tracks.forget_oldest(kept={*self._pending, *self.current})

    def alerts(self, now: float) -> list[Figures]:
        """Those that are due. Call it only while the last search's result holds."""
        due: list[Figures] = []
        for id_, pending in list(self._pending.items()):
            if now < min(pending.due_from, pending.due_by):
                continue
            del self._pending[id_]
            track, members = self.tracks[id_], pending.row["members"]
            # It may be a part of another group, or have merged into one, which alerts instead.
            others = self._present.intersection(self.tracks.like(members)) - {id_}
            is_named = 2 * sum(self.tracks.unnamed(members)) < len(members)
            has_merged = track.gone_at is not None and others & self._pending.keys()
            if pending.reason == "new" and others and (is_named or has_merged):
                continue
            self.tracks.learn(id_, members, named=True)
            track.told = max(track.told, pending.row["size"])
            due.append({"id": id_, "reason": pending.reason, **pending.row, "seen": track.seen})
        return due

    def members(self) -> set[str]:
        """Of the groups of the last search that are dense enough for an alert."""
        rows = (row for group, row, _ in self._last.values() if self._rules.qualifies(group))
        return {name for row in rows for name in row["members"]}

    def listed(self) -> list[Figures]:
        """The groups of `current` with their ids, and with all their members."""
        found = zip(self.current, self._last.values(), strict=False)
        return [{"id": id_, **vars(group)} for id_, (group, _, _) in found]

    def take_changes(self) -> dict[int, str | None]:
        """The JSON of each track to save, or None for one to forget.

        One that waits for its alert is saved with that alert, so that a crash loses neither.
        """
        ids = self.tracks.changed - self._pending.keys()
        self.tracks.changed -= ids
        return {id_: self.tracks[id_].to_json() if id_ in self.tracks else None for id_ in ids}

    def _recognise(self, row: Figures, qualifies: bool, clock: int, now: float) -> int:
        members = row["members"]
        id_, unnamed = next(self.tracks.like(members), 0), self.tracks.unnamed(members)
        is_news, near = 2 * sum(unnamed) >= len(members), self._near(members)
        if near and not (id_ and self.tracks[id_].told) and row["size"] >= self.tracks[near].told:
            id_ = near
        told = self.tracks[id_].told if id_ else 0
        is_beside = is_news and id_ in self._matched
        is_successor = is_news and not is_beside and row["size"] <= told
        if not told or is_beside or is_successor:
            id_ = self._unknown(row)
            is_own = is_successor or not near
            if qualifies and (is_own or self._rules.qualifies(_among(row, unnamed))):
                self._hold(id_, "new", row, now)
            return id_
        if not qualifies:
            return id_
        track = self.tracks[id_]
        if track.gone_at is not None and clock - track.gone_at >= self._quiet:
            self._hold(id_, "returned", row, now)
        elif id_ not in self._matched and (
            is_news or row["size"] >= 2 * told or id_ in self._pending
        ):
            self._hold(id_, "grew", row, now)
        # Only at steps, so that looking more often does not change what it is known by.
        if now == math.inf and not track.known.keys() >= set(members):
            self.tracks.learn(id_, members)
        self._sight(id_, row)
        return id_

    def _near(self, members: Sequence[str]) -> int:
        """A group that has alerted, is still there, and has a third of these members; or 0."""
        ranks = [
            (-count, id_)
            for id_, count in self.tracks.shared(members).items()
            if 3 * count >= len(members) and self.tracks[id_].told and id_ in self._present
        ]
        return min(ranks, default=(0, 0))[1]

    def _unknown(self, row: Figures) -> int:
        """The id of a group that has had no alert. It is known by its latest members."""
        ids = (id_ for id_ in self.tracks.like(row["members"]) if not self.tracks[id_].told)
        id_ = next((id_ for id_ in ids if id_ not in self._matched), 0)
        if not id_:
            id_ = self.tracks.last_id + 1
            self.tracks.add(id_, Track({"id": id_, **row}, seen=1))
        if self.tracks[id_].known.keys() != set(row["members"]):
            self.tracks.learn(id_, row["members"])
        self._sight(id_, row)
        return id_

    def _sight(self, id_: int, row: Figures) -> None:
        track = self.tracks[id_]
        if track.gone_at is not None:
            track.gone_at, track.seen = None, track.seen + 1
            self.tracks.changed.add(id_)
        if row["triangles"] > track.largest["triangles"]:
            track.largest = {"id": id_, **row}
            self.tracks.changed.add(id_)

    def _hold(self, id_: int, reason: str, row: Figures, now: float) -> None:
        pending = self._pending.setdefault(
            id_, _Pending(reason, row, now + SETTLE_SECONDS, now + MOST_WAIT_SECONDS)
        )
        if pending.reason == "grew" and row["size"] <= self.tracks[id_].told:
            return
        if row["triangles"] > GROWTH * pending.row["triangles"]:
            pending.due_from = now + SETTLE_SECONDS
        if row["triangles"] >= pending.row["triangles"]:
            pending.row = row

    def _depart(self, ids: set[int], clock: int) -> None:
        for id_ in ids:
            self.tracks[id_].gone_at = clock
        self.tracks.changed |= ids


def _among(row: Figures, chosen: Sequence[bool]) -> Group:
    """Some of a group's members as a group, as far as its `links` show them."""
    places = np.flatnonzero(chosen[: len(row["links"])])
    linked = np.zeros((len(row["links"]),) * 2, np.int64)
    for at, links in enumerate(row["links"]):
        linked[at, :at] = [link == "1" for link in links]
    linked, pairs = linked[np.ix_(places, places)], max(math.comb(len(places), 2), 1)
    edges, triangles = int(linked.sum()), int((linked @ linked * linked).sum())
    return Group([*places.tolist()], edges, triangles, edges / pairs, [])


def _row(group: Group) -> Figures:
    """Every vertex is a string. `size` counts the members, also those that are not listed."""
    names = list(map(str, group.members[: LISTED_BYTES // 4]))
    if len(json.dumps(names)) > LISTED_BYTES:
        sizes = itertools.accumulate(len(json.dumps(name)) + 2 for name in names)
        names = names[: sum(size <= LISTED_BYTES for size in sizes)]
    listed = {"members": names, "links": group.links[: len(names)]}
    return {"size": len(group.members), **vars(group), **listed}
