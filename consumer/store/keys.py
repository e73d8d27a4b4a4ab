"""The Redis keys of one name. The braces are a Cluster hash tag: all of them share a slot."""

from typing import NamedTuple

from consumer.runtime.text import NAME, check_name

GLOBAL_PATTERN = "triest:{*}:global"


class Keys(NamedTuple):
    totals: str
    top: str
    history: str
    coarse_history: str
    top_history: str
    rejects: str
    checkpoint: str
    previous: str
    draft: str
    lease: str
    writer: str

    @classmethod
    def of(cls, name: str) -> "Keys":
        """Raises ValueError if `name` is not one."""
        prefix = f"triest:{{{check_name(name)}}}:"
        return cls(
            totals=prefix + "global",
            top=prefix + "top",
            history=prefix + "history",
            coarse_history=prefix + "history:coarse",
            top_history=prefix + "top:history",
            rejects=prefix + "rejects",
            checkpoint=prefix + "checkpoint",
            previous=prefix + "checkpoint:previous",
            draft=prefix + "checkpoint:draft",
            lease=prefix + "lease",
            writer=prefix + "writer",
        )


def name_of(key: str) -> str | None:
    """The name in a key that matches `GLOBAL_PATTERN`, unless no worker could have written it."""
    name = key.removeprefix("triest:{").removesuffix("}:global")
    return name if NAME.fullmatch(name) else None
