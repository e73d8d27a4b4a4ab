"""The record of a checkpoint, version 4: all of a worker's state that is small.

The rest is in the parts `sketch`, `waiting`, `recent` and `steps`.
"""

from typing import Annotated, Any

import msgspec

from consumer.runtime.warnings import Code

Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
Time = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
ByPartition = dict[Count, Count]


class SavedWarning(msgspec.Struct, frozen=True, kw_only=True):
    """The fields of the worker's `LastingWarning`."""

    text: str
    is_open: bool
    offsets: ByPartition
    ends: list[Count]
    at_ms: Time
    is_stamp: bool
    clock: Time


class SavedInput(msgspec.Struct, frozen=True, kw_only=True):
    """The fields of the worker's `RelayInput`."""

    partition: Annotated[int, msgspec.Meta(ge=0, lt=1 << 16)]
    read: Count
    end: Count


class About(msgspec.Struct, frozen=True, kw_only=True):
    """If the record has not changed since the last checkpoint, neither have the parts."""

    # The sketch.
    algorithm: str  # The one in force, so never "auto".
    sample_size: Count
    seed: int
    multigraph: bool
    window_ms: Count | None
    window_events: Count | None

    # The place in the topic, as `Position` has it.
    topic: str
    topic_id: str
    offsets: list[Count]
    epochs: ByPartition
    partial: ByPartition

    # The merge, as `Merge` and `Progress` have it.
    waiting: Count
    reached: dict[Count, Time]
    late: list[Count]
    inputs: dict[Annotated[int, msgspec.Meta(ge=0, lt=10_000)], SavedInput]
    has_skipped: bool

    # The messages so far, as `StreamStats` has them, and how they were read.
    messages: Count
    rejected: Count
    relay_rejected: Count
    skipped: Count
    stale: Count
    last_event_at_ms: Count
    options: dict[str, Any] | None  # The format options, if they are known.
    clocks_agree: bool  # Whether the last insertion's time was near its message's timestamp.
    idless_ms: Time  # When the last insertion without an id was written, or 0 if none was.
    table: int  # The database table that the edges come from, as `decode.tables` numbers it.

    # What the count may lack.
    # Everything that the topic held at this time has been read. 0 means just before the checkpoint.
    complete_at_ms: Time
    warnings: dict[Code, SavedWarning] = msgspec.field(name="doubts")
    # Texts by code, from an earlier release that did not say which messages they are about. The
    # next worker takes them to be about everything up to the topic's end.
    unplaced_warnings: dict[str, str]

    def to_record(self) -> dict[str, Any]:
        """For `json.dumps`, which can write any text: msgspec refuses a lone surrogate."""
        return msgspec.to_builtins(self)

    @classmethod
    def from_record(cls, record: Any) -> "About":
        """Raises ValueError if a field is missing, or of another type."""
        try:
            return msgspec.convert(record, cls, str_keys=True)
        except msgspec.ValidationError as error:
            raise ValueError(f"its record is malformed: {error}") from None
