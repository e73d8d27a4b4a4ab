"""The Redis keys of one name. The braces are a Cluster hash tag: all of them share a slot."""

from typing import NamedTuple

from consumer.runtime.text import NAME, check_name

# Of a worker that has published, and of one that is starting.
GLOBAL_PATTERN, STARTING_PATTERN = "triest:{*}:global", "triest:{*}:history:starting"


class Keys(NamedTuple):
    totals: str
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
        """Raises ValueError if `name` is not one."""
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
    """Users write `watch` and `ignore`, so no script is given them and a reset leaves them."""
    return _prefix(name) + which


def _prefix(name: str) -> str:
    return f"triest:{{{check_name(name)}}}:"


def name_of(key: str, pattern: str = GLOBAL_PATTERN) -> str | None:
    """The name in a key that matches `pattern`, unless no worker could have written it."""
    before, _, after = pattern.partition("*")
    name = key.removeprefix(before).removesuffix(after)
    return name if NAME.fullmatch(name) else None
