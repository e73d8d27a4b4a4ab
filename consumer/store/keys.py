"""The Redis keys of one name. The braces are a Cluster hash tag: all of them share a slot."""

from typing import NamedTuple

from consumer.runtime.text import NAME, check_name

GLOBAL_PATTERN = "triest:{*}:global"


class Keys(NamedTuple):
    totals: str
    top: str
    top_detail: str
    top_groups: str
    history: str
    coarse_history: str
    top_history: str
    alerts: str
    group_history: str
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
            top_groups=prefix + "top:groups",
            history=prefix + "history",
            coarse_history=prefix + "history:coarse",
            top_history=prefix + "top:history",
            alerts=prefix + "history:alerts",
            group_history=prefix + "history:groups",
            rejects=prefix + "rejects",
            checkpoint=prefix + "checkpoint",
            previous=prefix + "checkpoint:previous",
            draft=prefix + "checkpoint:draft",
            lease=prefix + "lease",
            writer=prefix + "writer",
        )


def watch_key(name: str) -> str:
    """Not among `Keys`: users write it, so no script is given it and a reset leaves it."""
    return _prefix(name) + "watch"


def _prefix(name: str) -> str:
    return f"triest:{{{check_name(name)}}}:"


def name_of(key: str) -> str | None:
    """The name in a key that matches `GLOBAL_PATTERN`, unless no worker could have written it."""
    name = key.removeprefix("triest:{").removesuffix("}:global")
    return name if NAME.fullmatch(name) else None
