"""Follows dense groups from one search to the next, and says which of them deserve an alert.

A group that a search finds is the same as a known group if the two share more than half of the
smaller set of members. A member is "unnamed" until some alert has listed it. An alert has one of
three reasons:

    new        It matches no group that has alerted. Or it does, but half of its members are unnamed
               and it is no larger than before: then nothing grew, and it has replaced that group.
    grew       It is twice as large as in its alerts. Or it is larger, and half of it is unnamed.
    returned   It is back after having been gone for the quiet time.

While a spam ring forms or dissolves, some of its members form groups with their neighbours. So
there is one more rule, for a group that takes a third of its members from a present group that has
alerted. If it is at least as large, it counts as that group. If it is smaller, it alerts only if
its unnamed members would qualify by themselves.
"""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from consumer.alerts.known_groups import KnownGroup, KnownGroups
from consumer.alerts.rules import AlertRules
from consumer.alerts.stored import read_groups
from consumer.runtime.figures import GROUPS, Figures
from sketch.analysis.groups import Group

LISTED_BYTES = 64 << 10  # The most that one group's members may take as JSON.

# Between steps, an alert waits until its group has stopped growing, but not for ever.
SETTLE_SECONDS, MOST_WAIT_SECONDS = 0.9, 30
_STILL_GROWING = 1.1  # A group's triangles must rise by this factor to prolong the wait.

# `now` is a timer's reading in seconds. At a step of the stream's clock it has this value instead,
# which ends every wait, so that what a step finds does not depend on timing.
AT_STEP = math.inf


@dataclass
class _PendingAlert:
    reason: str
    row: Figures
    # The alert is due at the earlier of these two times.
    settled_at: float
    deadline: float


class _Match(NamedTuple):
    group: Group
    row: Figures
    id: int


class GroupTracker:
    """`quiet` and `window` are lengths on the stream's clock, in milliseconds or in events."""

    def __init__(self, rules: AlertRules, quiet: int, window: float = math.inf) -> None:
        self.current: dict[int, Figures] = {}  # The rows of `top:groups`.
        self.known = KnownGroups()
        self.clock: int | None = None  # The stream's clock at the last search.
        self._rules, self._quiet, self._window = rules, quiet, window
        self._present: set[int] = set()  # The ids that the last search found.
        self._matched: set[int] = set()  # The ids found so far by the `update` that is running.
        self._pending: dict[int, _PendingAlert] = {}
        # The groups of the last search, by Python's `id`. A search of only part of the graph
        # returns the groups outside that part as the same objects, which need no new matching.
        self._matches: dict[int, _Match] = {}

    @property
    def has_pending_alerts(self) -> bool:
        return bool(self._pending)

    def load(self, current: Mapping[str, str], known: Mapping[str, str]) -> None:
        """Resume from the hashes `top:groups` and `history:groups`.

        A malformed row is skipped. At worst, its group gets a second alert.
        """
        for text in known.values():
            if group := KnownGroup.from_json(text):
                self.known.add(group.largest["id"], group)
        rows = read_groups(current.values())
        self.current = {row["id"]: row for row in rows if row["id"] in self.known}
        self._present = {id_ for id_, group in self.known.items() if group.gone_at is None}

    def update(self, groups: Sequence[Group], about: Figures, clock: int, now: float) -> None:
        """Take the result of a search. The fields of `about` are added to each group's row."""
        if self.clock is not None and clock - self.clock >= self._window:
            # A whole window has passed since the last search, so all that it found has expired.
            self._mark_gone(self._present, self.clock + int(self._window))
            self._present = set()
        earlier, self._matches, self.current, self._matched = self._matches, {}, {}, set()
        for rank, group in enumerate(groups):
            qualifies, is_listed = self._rules.qualifies(group), rank < GROUPS
            if not (qualifies or is_listed):
                continue
            match = earlier.get(id(group))
            if not match or match.id not in self._present:
                row: Figures = {**_row(group), **about}
                match = _Match(group, row, self._identify(row, qualifies, clock, now))
            self._matches[id(group)] = match
            _, row, id_ = match
            # A group that has alerted counts as gone once it no longer qualifies.
            if qualifies or not self.known[id_].alerted_size:
                self._matched.add(id_)
            if is_listed:
                if id_ in self.current:  # A known group has split, and each piece needs an id.
                    id_ = self._id_without_alert(row)
                    self._matched.add(id_)
                self.current[id_] = {"id": id_, **row, "seen": self.known[id_].seen}
        self._mark_gone(self._present - self._matched, clock)
        self._present, self.clock = self._matched, clock
        self.known.forget_oldest(kept={*self._pending, *self.current})

    def take_alerts(self, now: float) -> list[Figures]:
        """The alerts that are due. Call this only if no event has come since the last search."""
        due: list[Figures] = []
        for id_, pending in list(self._pending.items()):
            if now < min(pending.settled_at, pending.deadline):
                continue
            del self._pending[id_]
            if pending.reason == "new" and self._is_covered(id_, pending.row["members"]):
                continue
            group = self.known[id_]
            self.known.remember_members(id_, pending.row["members"], named=True)
            group.alerted_size = max(group.alerted_size, pending.row["size"])
            due.append({"id": id_, "reason": pending.reason, **pending.row, "seen": group.seen})
        return due

    def members(self) -> set[str]:
        """The members of all the groups of the last search that qualify for an alert."""
        rows = (row for group, row, _ in self._matches.values() if self._rules.qualifies(group))
        return {name for row in rows for name in row["members"]}

    def listed(self) -> list[Figures]:
        """The groups of `current`, with their ids and with their members not cut off."""
        found = zip(self.current, self._matches.values(), strict=False)
        return [{"id": id_, **vars(match.group)} for id_, match in found]

    def take_changes(self) -> dict[int, str | None]:
        """The JSON of each known group that has changed, or None for one that was forgotten.

        A group with a pending alert is held back and saved with that alert, so that a crash cannot
        keep the group and lose the alert.
        """
        ids = self.known.unsaved - self._pending.keys()
        self.known.unsaved -= ids
        return {id_: self.known[id_].to_json() if id_ in self.known else None for id_ in ids}

    def _identify(self, row: Figures, qualifies: bool, clock: int, now: float) -> int:
        """Find or make the group's id, and queue any alert, by the rules at the top of the file."""
        members, size = row["members"], row["size"]
        unnamed = self.known.unnamed(members)
        is_half_unnamed = 2 * sum(unnamed) >= len(members)
        id_, neighbour = next(self.known.similar(members), 0), self._alerted_neighbour(members)
        if neighbour and not self._alerted_size(id_) and size >= self._alerted_size(neighbour):
            id_ = neighbour
        alerted_size = self._alerted_size(id_)

        # This search has already found the known group, and this is another that overlaps it.
        is_separate = is_half_unnamed and id_ in self._matched
        is_replacement = is_half_unnamed and not is_separate and size <= alerted_size
        if not alerted_size or is_separate or is_replacement:
            id_ = self._id_without_alert(row)
            is_independent = is_replacement or not neighbour
            if qualifies and (is_independent or self._rules.qualifies(_subgroup(row, unnamed))):
                self._queue_alert(id_, "new", row, now)
            return id_
        if not qualifies:
            return id_

        group = self.known[id_]
        has_grown = is_half_unnamed or size >= 2 * alerted_size
        if group.gone_at is not None and clock - group.gone_at >= self._quiet:
            self._queue_alert(id_, "returned", row, now)
        elif id_ not in self._matched and (has_grown or id_ in self._pending):
            self._queue_alert(id_, "grew", row, now)
        # Members are added only at steps, so that they do not depend on how often a worker looks.
        if now == AT_STEP and not group.members.keys() >= set(members):
            self.known.remember_members(id_, members)
        self._mark_seen(id_, row)
        return id_

    def _alerted_size(self, id_: int) -> int:
        return self.known[id_].alerted_size if id_ else 0

    def _alerted_neighbour(self, members: Sequence[str]) -> int:
        """The id of a present group that has alerted and has a third of `members`, or else 0."""
        ranks = [
            (-shared, id_)
            for id_, shared in self.known.overlaps(members).items()
            if 3 * shared >= len(members) and self._alerted_size(id_) and id_ in self._present
        ]
        return min(ranks, default=(0, 0))[1]

    def _is_covered(self, id_: int, members: Sequence[str]) -> bool:
        """Whether a new group is a piece of one that has alerted, or has joined one that will."""
        others = self._present.intersection(self.known.similar(members)) - {id_}
        is_mostly_named = 2 * sum(self.known.unnamed(members)) < len(members)
        has_merged = self.known[id_].gone_at is not None and not others.isdisjoint(self._pending)
        return bool(others) and (is_mostly_named or has_merged)

    def _id_without_alert(self, row: Figures) -> int:
        """The id of a similar group that has never alerted, or else a new id."""
        for id_ in self.known.similar(row["members"]):
            if not self._alerted_size(id_) and id_ not in self._matched:
                break
        else:
            id_ = self.known.last_id + 1
            self.known.add(id_, KnownGroup({"id": id_, **row}))
        if self.known[id_].members.keys() != set(row["members"]):
            self.known.remember_members(id_, row["members"])
        self._mark_seen(id_, row)
        return id_

    def _queue_alert(self, id_: int, reason: str, row: Figures, now: float) -> None:
        """If the group already has a pending alert, that alert gets the richer of the two rows."""
        pending = self._pending.setdefault(
            id_, _PendingAlert(reason, row, now + SETTLE_SECONDS, now + MOST_WAIT_SECONDS)
        )
        if pending.reason == "grew" and row["size"] <= self._alerted_size(id_):
            return
        if row["triangles"] > _STILL_GROWING * pending.row["triangles"]:
            pending.settled_at = now + SETTLE_SECONDS
        if row["triangles"] >= pending.row["triangles"]:
            pending.row = row

    def _mark_seen(self, id_: int, row: Figures) -> None:
        group = self.known[id_]
        if group.gone_at is not None:
            group.gone_at, group.seen = None, group.seen + 1
            self.known.unsaved.add(id_)
        if row["triangles"] > group.largest["triangles"]:
            group.largest = {"id": id_, **row}
            self.known.unsaved.add(id_)

    def _mark_gone(self, ids: set[int], clock: int) -> None:
        for id_ in ids:
            self.known[id_].gone_at = clock
        self.known.unsaved |= ids


def _subgroup(row: Figures, chosen: Sequence[bool]) -> Group:
    """The group that the `chosen` members form. Only those that `links` covers are counted."""
    places = np.flatnonzero(chosen[: len(row["links"])])
    linked = np.zeros((len(row["links"]),) * 2, np.int64)
    for at, links in enumerate(row["links"]):
        linked[at, :at] = [link == "1" for link in links]
    linked, pairs = linked[np.ix_(places, places)], max(math.comb(len(places), 2), 1)
    edges, triangles = int(linked.sum()), int((linked @ linked * linked).sum())
    return Group([*places.tolist()], edges, triangles, edges / pairs, [])


def _row(group: Group) -> Figures:
    """The group as it is published: its members as strings, cut off at `LISTED_BYTES`."""
    names = list(map(str, group.members[: LISTED_BYTES // 4]))  # None takes under four bytes.
    if len(json.dumps(names)) > LISTED_BYTES:
        sizes = itertools.accumulate(len(json.dumps(name)) + 2 for name in names)
        names = names[: sum(size <= LISTED_BYTES for size in sizes)]
    listed = {"members": names, "links": group.links[: len(names)]}
    return {"size": len(group.members), **vars(group), **listed}
