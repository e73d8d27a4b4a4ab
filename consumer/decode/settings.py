"""The options that say how rows become events. Imports nothing heavy."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from consumer.decode.where import Condition

if TYPE_CHECKING:
    from sketch.settings import Settings

FORMATS = ("auto", "cdc", "debezium", "neo4j")
TIME_UNITS = ("d", "s", "ms", "us", "ns")
NORMALIZATIONS = ("trim", "case")
KAFKA = "kafka:"  # The prefix of a path into a message's key or headers.
KEY, HEADERS = f"{KAFKA}key", f"{KAFKA}headers"

# Given as the name of an optional field, this means that there is no such field.
UNUSED = "none"

_FIELD_OPTIONS = ("u", "v", "op", "label", "time", "deleted")
_KAFKA_PATH = re.compile(r"(?s)kafka:(key(\..+)?|headers\..+)")


@dataclass(frozen=True)
class Fields:
    """The user's names for fields or columns. None leaves the choice to the format."""

    u: str | None = None
    v: str | None = None
    op: str | None = None
    label: str | None = None
    time: str | None = None
    insert_words: tuple[str, ...] = ()
    delete_words: tuple[str, ...] = ()
    time_unit: str | None = None
    deleted: str | None = None
    where: tuple[Condition, ...] = ()
    normalize: tuple[str, ...] = ()
    id: tuple[str, ...] = ()
    directed: bool | None = None
    delete_vertex_where: tuple[Condition, ...] = ()

    def __post_init__(self) -> None:
        if self.u is not None and self.u == self.v:
            raise ValueError(f"--u-field and --v-field are both {self.u!r}; name one for each end")
        inserting = {word.strip().lower() for word in self.insert_words}
        if both := inserting & {word.strip().lower() for word in self.delete_words}:
            raise ValueError(f"{min(both)!r} is in --insert-words and --delete-words; keep one")
        for path in self.paths():
            if path.startswith(KAFKA) and not _KAFKA_PATH.fullmatch(path):
                raise ValueError(f"{path!r} is unknown; write kafka:key or kafka:headers.NAME")

    @property
    def id_paths(self) -> tuple[str, ...]:
        return () if self.id == (UNUSED,) else self.id

    @property
    def tests(self) -> tuple[Condition, ...]:
        return *self.where, *self.delete_vertex_where

    def paths(self) -> list[str]:
        named = self.u, self.v, self.op, self.label, self.time, self.deleted, *self.id
        return [*filter(None, named), *(each.path for each in self.tests)]

    def as_options(self) -> list[tuple[str, str]]:
        """Each option that is set, with its value. An option of tests is repeated for each test."""
        named = {
            **{f"--{part}-field": getattr(self, part) for part in _FIELD_OPTIONS},
            "--id-field": ",".join(self.id),
            "--time-unit": self.time_unit,
            "--insert-words": ",".join(self.insert_words),
            "--delete-words": ",".join(self.delete_words),
            "--normalize": ",".join(self.normalize),
        }
        options = [(option, value) for option, value in named.items() if value]
        options += (("--where", str(each)) for each in self.where)
        options += (("--delete-vertex-where", str(each)) for each in self.delete_vertex_where)
        if self.directed is not None:
            options.append(("--directed" if self.directed else "--undirected", ""))
        return options


@dataclass(frozen=True)
class FormatSettings:
    """How to read messages. The last three settings come from the sketch that gets the events."""

    format: str = "auto"
    fields: Fields = Fields()
    # The configuration of confluent-kafka's Schema Registry client. It may hold secrets.
    registry: Mapping[str, str] | None = field(default=None, repr=False)
    tombstones_delete: bool = False
    records: bool = True  # If false, events get no direction and no id.
    window: bool | None = False  # Whether there is a time window. A relay does not know: None.
    times_only_order: bool = False  # If true, a time that cannot be read counts as absent.

    def __post_init__(self) -> None:
        fields = self.fields
        if self.format != "neo4j" and (fields.u or "u") == (fields.v or "v"):
            raise ValueError(f"both ends would be {fields.u or 'u'!r}; name one for each end")
        operations = {
            "--op-field": fields.op,
            "--insert-words": fields.insert_words,
            "--delete-words": fields.delete_words,
        }
        for option, value in operations.items():
            if value and self.format != "auto":
                raise ValueError(f"--format {self.format} has its own words; leave {option} out")
        if self.tombstones_delete and self.format not in ("auto", "debezium"):
            raise ValueError(
                f"--format {self.format} has its own deletions; leave --tombstones out"
            )
        if not self.records and (fields.id_paths or fields.directed or fields.delete_vertex_where):
            raise ValueError(
                "--id-field, --directed and --delete-vertex-where need --algorithm auto or witness"
            )

    def for_sketch(self, sketch: "Settings", by_time: bool = False) -> "FormatSettings":
        """Turns off the fields that this sketch does not use, so that they cause no rejects.

        With `by_time`, times are read to order the events. Raises ValueError.
        """
        label = self.fields.label if sketch.multigraph else UNUSED
        time = self.fields.time if sketch.window_ms or by_time else UNUSED
        only_order = by_time and not sketch.window_ms
        if only_order and self.format != "auto" and time != UNUSED:
            time = None  # Changes are ordered by their log's time, not by a column's.
        return replace(
            self,
            fields=replace(self.fields, label=label, time=time),
            times_only_order=only_order,
            records=sketch.abilities.records,
            window=bool(sketch.window_ms),
        )

    def needed_paths(self) -> set[str]:
        """The paths that at least one row must have, though a row without them is not rejected."""
        paths = {each.path for each in self.fields.where if each.needs_field}
        if self.format == "cdc":  # Some sources leave out a column that is null.
            paths |= {path for path in (self.fields.u, self.fields.v) if path}
        return paths
