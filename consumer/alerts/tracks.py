"""The groups that are remembered, found by their members and kept within a bound."""

import collections
import itertools
import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from consumer import migration
from consumer.alerts.rows import read_row
from consumer.runtime.figures import Figures

REMEMBERED_GROUPS, REMEMBERED_NAMES = 10_000, 200_000
TRACKS_MEMORY_BYTES = 128 << 20

# A group whose members keep changing is known by its latest, or it would come to hide every ring.
_KNOWN_SIZES, _LEAST_KNOWN = 4, 200


@dataclass
class Track:
    """`history:groups` holds `largest` with `seen`, and the other fields in its `state`."""

    largest: Figures  # The group's row when it had the most triangles.
    # Its members so far, the latest last, and whether an alert named each.
    known: dict[str, bool] = field(default_factory=dict)
    told: int = 0  # The largest size that an alert has given.
    seen: int = 0  # The times that it has appeared.
    gone_at: int | None = None

    def to_json(self) -> str:
        state = {"version": 2, "known": self.known, "told": self.told, "gone_at": self.gone_at}
        return json.dumps({**self.largest, "seen": self.seen, "state": state})

    @classmethod
    def from_json(cls, text: str) -> "Track":
        """Raises one of several errors if no worker wrote it."""
        if (row := read_row("group", text)) is None:
            raise ValueError("it is not a group")
        state = migration.group_state(json.loads(text))
        known = {str(name): bool(named) for name, named in dict(state["known"]).items()}
        gone_at = None if state["gone_at"] is None else int(state["gone_at"])
        return cls(row, known, int(state["told"]), row["seen"], gone_at)


class Tracks(dict[int, Track]):
    """By id. `changed` holds the ids to save or to forget; the caller empties it."""

    def __init__(self) -> None:
        super().__init__()
        self.changed: set[int] = set()
        self.last_id = 0
        self._by_member: dict[str, set[int]] = collections.defaultdict(set)
        self._names = 0

    def add(self, id_: int, track: Track) -> None:
        self[id_], self.last_id = track, max(self.last_id, id_)
        self._index(id_, track.known)

    def shared(self, members: Collection[str]) -> collections.Counter[int]:
        """How many of them each group is known by."""
        return collections.Counter(id_ for name in members for id_ in self._by_member.get(name, ()))

    def like(self, members: Collection[str]) -> Iterator[int]:
        """Those that share most of the smaller set: any that alerted first, then the closest."""
        ranks = [
            (not self[id_].told, -both / (len(members) + len(self[id_].known) - both), id_)
            for id_, both in self.shared(members).items()
            if 2 * both > min(len(members), len(self[id_].known))
        ]
        return (id_ for *_, id_ in sorted(ranks))

    def unnamed(self, members: Collection[str]) -> list[bool]:
        """For each, whether no alert has named it."""
        holders = ((name, self._by_member.get(name, ())) for name in members)
        return [not any(self[id_].known[name] for id_ in ids) for name, ids in holders]

    def learn(self, id_: int, members: Collection[str], named: bool = False) -> None:
        """Add to the members that a group is known by. Until its alert, they replace the others."""
        track = self[id_]
        self._unindex(id_)
        known = track.known if track.told else {}
        for name in members:
            known[name] = known.pop(name, False) or named
        spare = len(known) - max(_LEAST_KNOWN, _KNOWN_SIZES * track.largest["size"])
        track.known = dict(itertools.islice(known.items(), max(spare, 0), None))
        self._index(id_, track.known)
        self.changed.add(id_)

    def forget_oldest(self, kept: Collection[int]) -> None:
        """Only those that have gone, and first those without an alert.

        The newest stays, so that no id is given twice.
        """
        if not self._is_over():
            return
        gone = [
            (bool(track.told), track.gone_at, id_)
            for id_, track in self.items()
            if track.gone_at is not None and id_ != self.last_id and id_ not in kept
        ]
        for *_, id_ in itertools.takewhile(lambda _: self._is_over(), sorted(gone)):
            self._unindex(id_)
            del self[id_]
            self.changed.add(id_)

    def _is_over(self) -> bool:
        return len(self) > REMEMBERED_GROUPS or self._names > REMEMBERED_NAMES

    def _index(self, id_: int, names: Collection[str]) -> None:
        self._names += len(names)
        for name in names:
            self._by_member[name].add(id_)

    def _unindex(self, id_: int) -> None:
        self._names -= len(self[id_].known)
        for name in self[id_].known:
            self._by_member[name].discard(id_)
            if not self._by_member[name]:
                del self._by_member[name]
