"""What a batch of messages held: its events, its rejects, and what it says against the count."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.runtime.warnings import Code, CountWarning
from sketch.graph.events import DELETE, Events


class Decoded(NamedTuple):
    """`origin` is the index of each event's message. It and `rejects` are in ascending order.

    `packed` lists the packed messages. `reports` holds the warnings about single messages, and what
    relays said in them, each after its message's index. `skipped` counts rows.
    """

    events: Events
    origin: NDArray[np.int32]
    rejects: list[tuple[int, str]]
    packed: Sequence[int] = ()
    reports: Sequence[tuple[int, CountWarning | int]] = ()
    skipped: int = 0

    def without(self, refused: NDArray[np.bool_], reason: str) -> "Decoded":
        """Only the refused events go: a packed message holds thousands that have no part in it."""
        events, origin, reasons = self.events, self.origin, dict(self.rejects)
        deleting = np.unique(origin[refused & (events.op == DELETE)]).tolist()
        reports = [*self.reports, *((index, deletion_rejected(reason)) for index in deleting)]
        kept = origin[~refused]
        messages, counts = np.unique(origin[refused], return_counts=True)
        columns = messages, counts, np.isin(messages, kept)
        for index, count, has_others in zip(*(each.tolist() for each in columns), strict=True):
            note = f" (this skipped {count:,} of the message's events, not the others)"
            reasons[index] = reasons.get(index) or reason + note * has_others
        rejects = sorted(reasons.items())
        return Decoded(events.take(~refused), kept, rejects, self.packed, reports, self.skipped)


def deletion_rejected(reason: str) -> CountWarning:
    text = f"A deletion was rejected, so its edge may still be counted: {reason.rstrip('.')}."
    return CountWarning(Code.DELETION_REJECTED, text)
