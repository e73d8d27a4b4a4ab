"""Chooses which column of a table holds which part of an event."""

import dataclasses
from typing import Any, NamedTuple

from consumer.decode.fields import DELETE_VERTEX, Operations
from consumer.decode.rows import has_lists
from consumer.decode.settings import KAFKA, UNUSED, Fields
from consumer.files import cells, ends, headings, unsupported
from consumer.files.layout import Row, unsigned, usual_width
from consumer.files.settings import FileSettings
from consumer.files.times import find_time_column
from consumer.runtime.errors import Reject

_OPTIONAL_PARTS = "op", "label", "time", "deleted"


class Columns(NamedTuple):
    """Which column holds what.

    Positions count from 0. They skip a row's leading + or -, unless that column is the "op".
    """

    names: list[str]  # How an option can refer to each column.
    # The position of "u", "v", "op" and so on. An id of several columns has "id", "id2" and so on.
    parts: dict[str, int]
    fields: Fields  # The user's fields, completed with the detected columns.
    roots: dict[str, int]  # The position of each column at which a path of `fields` begins.
    rows: list[Row]  # The first rows of the table.

    @property
    def ends(self) -> headings.Pair:
        return self.parts["u"], self.parts["v"]

    def path(self, part: str) -> str:
        is_id = part.startswith("id")
        return self.names[self.parts[part]] if is_id else getattr(self.fields, part)

    def vertices(self) -> list[str]:
        """The vertices of the first rows."""
        return [cell for at in self.ends for cell in cells.column(self.rows, at)]

    def is_numbered(self) -> bool:
        return cells.are_numbered(self.vertices())


def name_of(header: Row, at: int, first: int = 1) -> str:
    """How an option can refer to a column: by its name if that is usable, or else its number."""
    name = header[at] if at < len(header) else ""
    is_reserved = name in ("", UNUSED) or name.isdecimal() or name.startswith(KAFKA)
    return str(at + first) if is_reserved or header.count(name) > 1 else name


class ColumnChooser:
    """Follows the options, and detects what they leave open. Raises Reject if it cannot."""

    def __init__(self, header: Row, rows: list[Row], settings: FileSettings) -> None:
        self._header, self._rows, self._settings = header, rows, settings
        self._roots: dict[str, int] = {}
        # The parts that lie inside a nested column, such as `to.id`.
        self._paths: dict[str, str] = {}
        self._parts: dict[str, int] = {}
        self._first = 1  # The number of the first column.
        self._last = len(header) or max(map(len, rows), default=2)

    def choose(self) -> Columns:
        fields, header, parts = self._settings.fields, self._header, self._parts
        self._take("op", fields.op, "--op-field")
        if fields.op is None and (at := self._find_operation()) is not None:
            parts["op"] = at
        if "op" not in parts:
            rows, self._rows = self._rows, [unsigned(row) for row in self._rows]
            if not header and rows[:1] != self._rows[:1]:
                self._first = 2  # Users count the sign as a column.
        for part in "u", "v", "label", "time", "deleted":
            self._take(part, getattr(fields, part), f"--{part}-field")
        ids = [f"id{number if number > 1 else ''}" for number in range(1, len(fields.id_paths) + 1)]
        for part, name in zip(ids, fields.id_paths, strict=True):
            self._take(part, name, "--id-field")
        label = headings.find(header, "label")
        if fields.label is None and label is not None and label not in parts.values():
            parts["label"] = label
        for test in fields.tests:
            option = "--where" if test in fields.where else "--delete-vertex-where"
            root, at = self._find(test.path, option)
            self._roots[root] = at

        last_used = max((*parts.values(), *self._roots.values()), default=0)
        width = len(header) or max(usual_width(self._rows), last_used + 1)
        self._find_ends(width)
        if fields.time is None:
            self._find_time(width)
        names = [name_of(header, at, self._first) for at in range(width)]
        paths: dict[str, Any] = {part: names[at] for part, at in parts.items()} | self._paths
        self._roots |= {names[at]: at for at in parts.values()}
        chosen = {part: paths.get(part, UNUSED) for part in ("u", "v", *_OPTIONAL_PARTS)}
        fields = dataclasses.replace(fields, **chosen, id=tuple(paths[part] for part in ids))
        order = "u", "v", *_OPTIONAL_PARTS, *ids
        parts = {part: parts[part] for part in order if part in parts}
        return Columns(names, parts, fields, self._roots, self._rows)

    def _take(self, part: str, name: str | None, option: str) -> None:
        """Give a part of the event the column that an option names, if it names one."""
        if name is None or (name == UNUSED and part in _OPTIONAL_PARTS):
            return
        root, self._parts[part] = self._find(name, option)
        if root != name:
            self._paths[part], self._roots[root] = name, self._parts[part]

    def _find(self, path: str, option: str) -> tuple[str, int]:
        """The start of `path` that names a column, and the position of that column."""
        if path.isdecimal():
            if len(path) > 9 or not self._first <= int(path) <= self._last:
                raise Reject(
                    f"{option} is {path}; give a column from {self._first} to {self._last}"
                )
            return path, int(path) - self._first
        if not has_lists([path]) and (at := headings.find(self._header, path)) is not None:
            return path, at
        if (root := path.partition(".")[0]) in self._header:
            return root, self._header.index(root)
        there = (
            f"its columns are {ends.listed(self._header)}" if self._header else "it has no header"
        )
        raise Reject(
            f"it has no column {path!r} ({there}); give {option} a column's name, "
            "or its number counted from 1"
        )

    def _find_operation(self) -> int | None:
        header, fields = self._header, self._settings.fields
        for at, name in enumerate(header):
            if headings.is_operation(name):
                return at
        # Otherwise the first column is the operation if it holds only words such as `add`.
        vertex_words = {word for test in fields.delete_vertex_where for word in test.words}
        rows = [row for row in self._rows if row[0] not in (DELETE_VERTEX, *vertex_words)]
        first = {row[0] for row in rows}
        # 1 and -1 may be vertices, and signs are a column only if the header has one for them.
        words = first - {"1", "-1"} - set(() if header else cells.SIGNS)
        least = 2 if fields.id_paths else 3
        are_wide = all(least <= len(row) <= len(header or row) for row in rows)
        are_known = all(map(Operations(fields.insert_words, fields.delete_words).find, first))
        return 0 if words and are_wide and are_known and fields.u != "1" else None

    def _find_ends(self, width: int) -> None:
        header, parts = self._header, self._parts
        ids = {at for part, at in parts.items() if part.startswith("id")}
        named = {at for pair in headings.pairs_of_ends(header) for at in pair}
        taken = {at for part, at in parts.items() if not part.startswith("id")}
        # An id of several columns often includes the ends. An id of one is an end only by name.
        if len(ids) == 1:
            taken |= ids - named
        free = [at for at in range(width) if at not in taken]
        lacking = [end for end in "uv" if end not in parts]
        if len(free) < len(lacking):
            raise Reject("no columns are left for the vertices; check the --*-field options")
        if len(lacking) == 1:
            parts[lacking[0]] = ends.other_end(header, parts.get("u", parts.get("v", 0)), free)
        elif lacking:
            if not headings.clearly_name_ends(header):
                unsupported.refuse_shapes(header, self._rows)
            parts["u"], parts["v"] = (
                ends.ends_by_header(header, free)
                if header
                else ends.ends_by_position(self._rows, free)
            )
        used = [self._paths.get(part, parts.get(part)) for part in ("u", "v", "op")]
        if len({*used}) < 3:
            raise Reject("one column is chosen for two purposes; check the --*-field options")

    def _find_time(self, width: int) -> None:
        is_needed = self._settings.needs_times
        spare = [at for at in range(width) if at not in self._parts.values()]
        columns = {at: cells.column(self._rows, at) for at in spare}
        if (at := find_time_column(self._header, columns, is_needed)) is not None:
            self._parts["time"] = at
        elif is_needed:
            raise Reject(
                "--window needs each edge's time, and no column clearly holds it; give its name or "
                "number with --time-field, or count the last N events with --window Nevents"
            )
