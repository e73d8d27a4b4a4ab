"""What the user says about a file. Whatever is left at None is detected. Imports nothing heavy."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

from consumer.formats.settings import KAFKA, UNUSED, Fields, FormatSettings

if TYPE_CHECKING:
    from sketch.settings import Settings

# As a delimiter: any run of spaces and tabs.
SPACE = " "
# Plain Python reads and counts this many events in far less time than compiling takes.
FEW_EVENTS = 1000


@dataclass(frozen=True)
class FileSettings:
    """`fields` names a table's columns, by header or by number from 1, or JSON's fields."""

    fields: Fields = dataclasses.field(default_factory=Fields)
    delimiter: str | None = None
    header: bool | None = None
    comments: bool | None = None
    encoding: str | None = None
    verbatim: bool = False
    skip_bad_lines: bool = False
    needs_times: bool = False
    format: str = "auto"

    def __post_init__(self) -> None:
        FormatSettings(self.format, dataclasses.replace(self.fields, u=None, v=None))
        if own := [path for path in self.fields.paths() if path.startswith(KAFKA)]:
            raise ValueError(f"a file has no {own[0]}; name one of its own fields")

    def for_sketch(self, sketch: "Settings") -> "FileSettings":
        """Insist on times if `sketch` needs them, and leave unread what it would not use."""
        fields = self.fields
        if not sketch.multigraph:
            fields = dataclasses.replace(fields, label=UNUSED)
        if not sketch.window_ms:
            fields = dataclasses.replace(fields, time=UNUSED)
        return dataclasses.replace(self, fields=fields, needs_times=bool(sketch.window_ms))
