"""What the user says about a file. Whatever is left at None is detected. Imports nothing heavy."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

from consumer.decode.settings import KAFKA, Fields, FormatSettings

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
    needs_times: bool = False  # The events are for a time window.
    format: str = "auto"
    records: bool = True  # As in `FormatSettings`.

    def __post_init__(self) -> None:
        self._without_ends()
        if own := [path for path in self.fields.paths() if path.startswith(KAFKA)]:
            raise ValueError(f"a file has no {own[0]}; name one of its own fields")

    @property
    def names_ends(self) -> bool:
        return bool(self.fields.u and self.fields.v)

    @property
    def may_have_comments(self) -> bool:
        return self.comments is not False

    def for_fields(self, fields: Fields) -> FormatSettings:
        """For the rule step, once the file has shown its `fields`."""
        return FormatSettings(self.format, fields, records=self.records, window=self.needs_times)

    def for_sketch(self, sketch: "Settings") -> "FileSettings":
        """As `FormatSettings.for_sketch`. Raises ValueError."""
        wanted = self._without_ends().for_sketch(sketch)
        fields = dataclasses.replace(wanted.fields, u=self.fields.u, v=self.fields.v)
        return dataclasses.replace(
            self, fields=fields, needs_times=bool(wanted.window), records=wanted.records
        )

    def _without_ends(self) -> FormatSettings:
        """An end that is not named is not yet known."""
        return self.for_fields(dataclasses.replace(self.fields, u=None, v=None))
