"""The options for reading a file. The command line imports this, so it imports nothing slow."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

from consumer.decode.settings import KAFKA, Fields, FormatSettings

if TYPE_CHECKING:
    from sketch.settings import Settings

# As a delimiter, a space stands for any run of spaces and tabs.
SPACE = " "
# Plain Python reads and counts this many events in far less time than compiling takes.
FEW_EVENTS = 1000


@dataclass(frozen=True)
class FileSettings:
    """A setting that is None is detected from the file.

    `fields` gives a table's columns by name or by number from 1, and JSON's fields by path.
    """

    fields: Fields = dataclasses.field(default_factory=Fields)
    delimiter: str | None = None
    header: bool | None = None
    comments: bool | None = None
    encoding: str | None = None
    verbatim: bool = False
    skip_bad_lines: bool = False
    needs_times: bool = False  # True if the events are for a time window.
    format: str = "auto"
    records: bool = True  # See `FormatSettings.records`.

    def __post_init__(self) -> None:
        # This raises ValueError if the options contradict each other.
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
        """The settings for decoding, once the file has shown which `fields` it has."""
        return FormatSettings(self.format, fields, records=self.records, window=self.needs_times)

    def for_sketch(self, sketch: "Settings") -> "FileSettings":
        """These settings, adapted to what the sketch needs and can take. Raises ValueError."""
        wanted = self._without_ends().for_sketch(sketch)
        fields = dataclasses.replace(wanted.fields, u=self.fields.u, v=self.fields.v)
        return dataclasses.replace(
            self, fields=fields, needs_times=bool(wanted.window), records=wanted.records
        )

    def _without_ends(self) -> FormatSettings:
        """The settings for decoding, without the ends, which may not both be known yet."""
        return self.for_fields(dataclasses.replace(self.fields, u=None, v=None))
