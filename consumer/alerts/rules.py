"""What the user wants alerts for. Imports nothing heavy."""

import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from consumer.runtime.text import normalize

if TYPE_CHECKING:
    from sketch.analysis.groups import Group
    from sketch.settings import Settings

LEAST_MEMBERS, LEAST_DENSITY = 7, 0.4
# A clique of seven has five, and a community of that density seldom has as many.
_TRIANGLES_A_MEMBER = 4
_QUIET_MS, _QUIET_WINDOWS = 30 * 86_400_000, 10


@dataclass(frozen=True)
class AlertRules:
    """Without `groups` there are only jumps. `quiet` goes by the stream's clock."""

    groups: bool = True
    members: int = LEAST_MEMBERS
    density: float = LEAST_DENSITY
    quiet: int | None = None
    ignored: frozenset[str] = frozenset()

    @property
    def richness(self) -> float:
        """The least triangles for each member. The smallest clique that is wanted has them."""
        return min(_TRIANGLES_A_MEMBER, (self.members - 1) * (self.members - 2) / 6)

    def qualifies(self, group: "Group") -> bool:
        size = len(group.members)
        is_rich = group.triangles / max(size, 1) >= self.richness
        return is_rich and size >= self.members and group.density >= self.density

    def quiet_under(self, settings: "Settings") -> int:
        if settings.window_ms:
            return self.quiet or max(_QUIET_MS, _QUIET_WINDOWS * settings.window_ms)
        return self.quiet or _QUIET_WINDOWS * (settings.window_events or settings.sample_size)


def spellings(names: Iterable[str], ways: Collection[str]) -> frozenset[str]:
    """Vertices to ignore, as the sample may spell them under `--normalize`.

    A file's names are read in their composed form and a topic's as sent, so both are listed.
    """
    from sketch.graph.events import MAX_NAME_BYTES

    found = set()
    for name in names:
        for form in name, unicodedata.normalize("NFC", name):
            form = normalize(form, ways)
            found.add(form if 0 < len(form.encode()) <= MAX_NAME_BYTES else name)
    return frozenset(found)
