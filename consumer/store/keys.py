"""The Redis keys of a worker's name, and the limits on their sizes, as docs/redis.md lists them.

The braces around the name are a Cluster hash tag, which puts all of its keys in one slot.
"""

from typing import NamedTuple

from consumer.runtime.text import NAME, check_name

# These match one key for each worker that has published, and for each that is starting.
GLOBAL_PATTERN, STARTING_PATTERN = "triest:{*}:global", "triest:{*}:history:starting"

# The most entries that each stream keeps.
HISTORY_ENTRIES, COARSE_ENTRIES, TOP_ENTRIES = 3600, 10_000, 720
REJECT_ENTRIES, ALERT_ENTRIES = 1000, 5000
TOP_HISTORY_VERTICES = 20  # In each entry of `top:history`.


class Keys(NamedTuple):
    totals: str  # The hash `global`.
    top: str
    top_detail: str
    top_all: str
    top_groups: str
    history: str
    coarse_history: str
    top_history: str
    alerts: str
    group_history: str
    starting: str
    rejects: str
    checkpoint: str
    previous: str
    draft: str
    lease: str
    writer: str

    @classmethod
    def of(cls, name: str) -> "Keys":
        """Raises ValueError if `name` is not a valid name."""
        prefix = _prefix(name)
        return cls(
            totals=prefix + "global",
            top=prefix + "top",
            top_detail=prefix + "top:detail",
            top_all=prefix + "top:all",
            top_groups=prefix + "top:groups",
            history=prefix + "history",
            coarse_history=prefix + "history:coarse",
            top_history=prefix + "top:history",
            alerts=prefix + "history:alerts",
            group_history=prefix + "history:groups",
            starting=prefix + "history:starting",
            rejects=prefix + "rejects",
            checkpoint=prefix + "checkpoint",
            previous=prefix + "checkpoint:previous",
            draft=prefix + "checkpoint:draft",
            lease=prefix + "lease",
            writer=prefix + "writer",
        )


def user_set_key(name: str, which: str) -> str:
    """The key of `watch` or `ignore`. They are not in `Keys`, so that a reset leaves them."""
    return _prefix(name) + which


def _prefix(name: str) -> str:
    return f"triest:{{{check_name(name)}}}:"


def name_of(key: str, pattern: str = GLOBAL_PATTERN) -> str | None:
    """The worker's name in a key that matches `pattern`, or None if it is not a valid name."""
    before, _, after = pattern.partition("*")
    name = key.removeprefix(before).removesuffix(after)
    return name if NAME.fullmatch(name) else None
