"""Where an event's parts lie in a record, and how records arrive. Imports nothing heavy."""

import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from consumer.formats.where import Condition
from consumer.runtime.warnings import Code

FORMATS = ("auto", "cdc", "debezium", "neo4j")
TIME_UNITS = ("d", "s", "ms", "us", "ns")
NORMALIZATIONS = ("trim", "case")
KAFKA = "kafka:"  # It starts the path of a message's key or headers.

# As the name of the operation, label or time: there is none, so do not look for it.
UNUSED = "none"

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

    def __post_init__(self) -> None:
        if self.u is not None and self.u == self.v:
            raise ValueError(f"--u-field and --v-field are both {self.u!r}; name one for each end")
        inserting = {word.strip().lower() for word in self.insert_words}
        if both := inserting & {word.strip().lower() for word in self.delete_words}:
            raise ValueError(f"{min(both)!r} is in --insert-words and --delete-words; keep one")
        for path in self.paths():
            if path.startswith(KAFKA) and not _KAFKA_PATH.fullmatch(path):
                raise ValueError(f"{path!r} is unknown; write kafka:key or kafka:headers.NAME")

    def paths(self) -> list[str]:
        named = self.u, self.v, self.op, self.label, self.time, self.deleted
        return [*filter(None, named), *(each.path for each in self.where)]

    def filter_digest(self) -> int:
        """Of --where and --normalize, in any order. It is 0 without them."""
        return zlib.crc32(
            "\n".join(sorted({*map(str, self.where), *self.normalize})).encode(errors="replace")
        )

    def answered(self) -> set[Code]:
        """The warnings that these options dismiss, such as --op-field none."""
        answers = {
            Code.OPERATION_FIELD: self.op == UNUSED,
            Code.TIME_FIELD: self.time == UNUSED,
            Code.TIME_UNIT: self.time == UNUSED or self.time_unit == "ms",
            Code.SOFT_DELETES: self.deleted == UNUSED,
        }
        return {code for code, given in answers.items() if given}


@dataclass(frozen=True)
class FormatSettings:
    """`registry` configures confluent-kafka's Schema Registry client, and may hold secrets."""

    format: str = "auto"
    fields: Fields = Fields()
    registry: Mapping[str, str] | None = field(default=None, repr=False)
    tombstones_delete: bool = False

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
        if self.tombstones_delete and self.format != "auto":
            raise ValueError(
                f"--format {self.format} has its own deletions; leave --tombstones out"
            )
        if fields.deleted not in (None, UNUSED) and self.format not in ("cdc", "debezium"):
            raise ValueError(
                "--deleted-field needs --format debezium or cdc; otherwise see --op-field"
            )

    def digest(self) -> int:
        """Of all that decides what a message means."""
        chosen = {name: value for name, value in vars(self.fields).items() if value}
        return zlib.crc32(repr((self.format, self.tombstones_delete, chosen)).encode())
