"""What the user wants alerts for. The command line uses this, so it does not import NumPy."""

import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from consumer.runtime.text import normalize

if TYPE_CHECKING:
    from sketch.analysis.groups import Group
    from sketch.settings import Settings

LEAST_MEMBERS, LEAST_DENSITY = 7, 0.4
# A clique of seven has five triangles per member. An ordinary community seldom has four, even if
# it is dense enough.
_TRIANGLES_A_MEMBER = 4
_QUIET_MS, _QUIET_WINDOWS = 30 * 86_400_000, 10


@dataclass(frozen=True)
class AlertRules:
    groups: bool = True  # If False, only jumps raise alerts.
    members: int = LEAST_MEMBERS
    density: float = LEAST_DENSITY
    quiet: int | None = None  # `--alert-quiet`, in milliseconds or events, as the window is.
    ignored: frozenset[str] = frozenset()

    @property
    def richness(self) -> float:
        """The triangles per member that an alert needs. A clique of `members` always has enough."""
        return min(_TRIANGLES_A_MEMBER, (self.members - 1) * (self.members - 2) / 6)

    def qualifies(self, group: "Group") -> bool:
        size = len(group.members)
        is_rich = group.triangles / max(size, 1) >= self.richness
        return is_rich and size >= self.members and group.density >= self.density

    def quiet_under(self, settings: "Settings") -> int:
        """`quiet`, or its default for a sketch with these settings."""
        if settings.window_ms:
            return self.quiet or max(_QUIET_MS, _QUIET_WINDOWS * settings.window_ms)
        return self.quiet or _QUIET_WINDOWS * (settings.window_events or settings.sample_size)


def spellings(names: Iterable[str], ways: Collection[str]) -> frozenset[str]:
    """Every way in which the sample may spell these names, given the `ways` of `--normalize`.

    Names from a file are stored in Unicode's composed form, and names from a topic as they were
    sent, so the result has both forms.
    """
    from sketch.graph.events import MAX_NAME_BYTES

    found = set()
    for name in names:
        for form in name, unicodedata.normalize("NFC", name):
            form = normalize(form, ways)
            found.add(form if 0 < len(form.encode()) <= MAX_NAME_BYTES else name)
    return frozenset(found)
