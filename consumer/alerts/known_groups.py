"""The groups that a worker remembers, so that it recognises them and does not alert twice."""

import collections
import itertools
import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from consumer import migration
from consumer.alerts.stored import MALFORMED, read_row
from consumer.runtime.figures import Figures

REMEMBERED_GROUPS, REMEMBERED_NAMES = 10_000, 200_000
KNOWN_GROUPS_MEMORY_BYTES = 128 << 20

# If a group's members keep changing, only the latest are remembered: four times its largest size,
# or at least 200. Otherwise it would come to overlap every new group, and hide their alerts.
_MEMBERS_PER_SIZE, _LEAST_MEMBERS_KEPT = 4, 200


@dataclass
class KnownGroup:
    """One row of `history:groups`."""

    largest: Figures  # The group's row when it had the most triangles.
    # The members that it has had, the latest last, and whether an alert has named each.
    members: dict[str, bool] = field(default_factory=dict)
    alerted_size: int = 0  # The largest size in any of its alerts, or 0 if it has had none.
    seen: int = 1  # How many times it has appeared.
    gone_at: int | None = None  # By the stream's clock. None while the group is present.

    def to_json(self) -> str:
        state = {
            "version": 2,
            "known": self.members,
            "told": self.alerted_size,
            "gone_at": self.gone_at,
        }
        return json.dumps({**self.largest, "seen": self.seen, "state": state})

    @classmethod
    def from_json(cls, text: str | bytes | None) -> "KnownGroup | None":
        """Returns None if the row is missing or malformed."""
        if not text or not (row := read_row("group", text)):
            return None
        try:
            state = migration.group_state(json.loads(text))
            members = {str(name): bool(named) for name, named in dict(state["known"]).items()}
            gone_at = None if state["gone_at"] is None else int(state["gone_at"])
            return cls(row, members, int(state["told"]), row["seen"], gone_at)
        except MALFORMED:
            return None


class KnownGroups(dict[int, KnownGroup]):
    """The known groups by id, with an index from each member to its groups."""

    def __init__(self) -> None:
        super().__init__()
        self.unsaved: set[int] = set()  # The ids whose rows Redis has yet to update or delete.
        self.last_id = 0
        self._by_member: dict[str, set[int]] = collections.defaultdict(set)
        self._name_count = 0

    def add(self, id_: int, group: KnownGroup) -> None:
        self[id_], self.last_id = group, max(self.last_id, id_)
        self._index(id_)

    def overlaps(self, members: Collection[str]) -> collections.Counter[int]:
        """How many of `members` each known group has had."""
        return collections.Counter(id_ for name in members for id_ in self._by_member.get(name, ()))

    def similar(self, members: Collection[str]) -> Iterator[int]:
        """The groups that share with `members` more than half of the smaller of the two sets.

        Groups that have alerted come first. Then they are in order of Jaccard similarity.
        """
        ranks = []
        for id_, shared in self.overlaps(members).items():
            size = len(self[id_].members)
            if 2 * shared > min(len(members), size):
                similarity = shared / (len(members) + size - shared)
                ranks.append((not self[id_].alerted_size, -similarity, id_))
        return (id_ for *_, id_ in sorted(ranks))

    def unnamed(self, members: Collection[str]) -> list[bool]:
        """For each of `members`, whether no alert of any group has named it."""
        return [
            not any(self[id_].members[name] for id_ in self._by_member.get(name, ()))
            for name in members
        ]

    def remember_members(self, id_: int, members: Collection[str], named: bool = False) -> None:
        """Add to a group's members. If the group has not alerted yet, they replace the old ones."""
        group = self[id_]
        self._unindex(id_)
        merged = group.members if group.alerted_size else {}
        for name in members:
            merged[name] = merged.pop(name, False) or named
        excess = len(merged) - max(_LEAST_MEMBERS_KEPT, _MEMBERS_PER_SIZE * group.largest["size"])
        group.members = dict(itertools.islice(merged.items(), max(excess, 0), None))
        self._index(id_)
        self.unsaved.add(id_)

    def forget_oldest(self, kept: Collection[int]) -> None:
        """Get back within the limits by forgetting groups that have gone.

        Groups that never alerted go first. The group with the highest id always stays, so that a
        restarted worker does not use that id again.
        """
        if not self._is_over_limits():
            return
        gone = [
            (bool(group.alerted_size), group.gone_at, id_)
            for id_, group in self.items()
            if group.gone_at is not None and id_ != self.last_id and id_ not in kept
        ]
        for *_, id_ in sorted(gone):
            if not self._is_over_limits():
                break
            self._unindex(id_)
            del self[id_]
            self.unsaved.add(id_)

    def check_saved(self, stored_count: int) -> None:
        """If Redis holds fewer groups than were saved, as after a flush, save them all again."""
        if stored_count < len(self) - len(self.unsaved & self.keys()):
            self.unsaved.update(self)

    def _is_over_limits(self) -> bool:
        return len(self) > REMEMBERED_GROUPS or self._name_count > REMEMBERED_NAMES

    def _index(self, id_: int) -> None:
        self._name_count += len(self[id_].members)
        for name in self[id_].members:
            self._by_member[name].add(id_)

    def _unindex(self, id_: int) -> None:
        self._name_count -= len(self[id_].members)
        for name in self[id_].members:
            self._by_member[name].discard(id_)
            if not self._by_member[name]:
                del self._by_member[name]
