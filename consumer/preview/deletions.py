"""Suggests options for the ways in which rows delete edges: by a flag, an id, or a vertex."""

import dataclasses
from collections.abc import Callable, Sequence

from consumer.decode.fields import Operations, is_set
from consumer.decode.settings import KAFKA, Fields
from consumer.decode.suspects import ACTIVE_NAMES, DELETED_NAMES, folded
from consumer.decode.time_fields import words_of
from consumer.decode.where import NULL, Condition
from consumer.preview.survey import Flat, as_word
from sketch.graph.events import DELETE, WHOLE_VERTEX

# If a larger share of the rows gives new ends to a known id, the id names a group of edges.
MAX_MOVED_SHARE = 0.25


class Deletions:
    """`ends` are the paths of the two ends, whether or not `fields` names them."""

    def __init__(self, rows: list[Flat], fields: Fields, ends: tuple[str, str]) -> None:
        self._rows, self._fields, self._ends = rows, fields, ends
        self._op = fields.op or "op"
        self._operations = Operations(fields.insert_words, fields.delete_words, self._op)
        self._paths = [*dict.fromkeys(path for row in rows for path in row if path not in ends)]
        has_no_deletions = not fields.deleted and not any(map(self._has_deletion_word, rows))
        self._deleted = fields.deleted or self._named(DELETED_NAMES)
        self._active = self._named(ACTIVE_NAMES) if has_no_deletions and not self._deleted else None

    def of_changes(self) -> Fields:
        """A change stream has its own ids and deletions, so only a flag can be suggested."""
        return self._with_flag(self._fields, replaces=True)

    def of_plain_rows(self) -> Fields:
        fields = self._fields
        if not fields.id and (path := next(filter(self._is_record_id, self._ids()), None)):
            fields = dataclasses.replace(fields, id=(path,))
        return self._with_vertices(self._with_flag(fields, replaces=bool(fields.id_paths)))

    def _named(self, names: Sequence[str]) -> str | None:
        """The first unread field with one of these names, unless it describes just one end."""
        for path in self._paths:
            holder, _, name = path.rpartition(".")
            of_one_end = sum(end.startswith(f"{holder}.") for end in self._ends) == 1
            is_read = path in (*self._fields.paths(), "__deleted")  # --format debezium reads that.
            if folded(name) in names and not (of_one_end or is_read):
                return path
        return None

    def _words(self, path: str, is_meant: Callable[[Flat], bool]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(as_word(row.get(path)) for row in self._rows if is_meant(row)))

    def _has_deletion_word(self, row: Flat) -> bool:
        return self._operations.find(row.get(self._op)) == DELETE

    def _is_inactive(self, row: Flat) -> bool:
        return (flag := row.get(self._active or "")) is not None and not is_set(flag)

    def _deletes(self, row: Flat) -> bool:
        is_marked = is_set(row.get(self._deleted or ""))
        return is_marked or self._has_deletion_word(row) or self._is_inactive(row)

    def _with_flag(self, fields: Fields, replaces: bool) -> Fields:
        """If a row `replaces` the one with its id, a test of the flag is enough to delete that."""
        if not (path := self._active):
            return dataclasses.replace(fields, deleted=self._deleted)
        live = self._words(path, lambda row: not self._is_inactive(row))
        ended = self._words(path, self._is_inactive)
        if replaces and live:
            return dataclasses.replace(fields, where=(*fields.where, Condition(path, "=", live)))
        if replaces or self._op in self._paths:
            return fields
        return dataclasses.replace(fields, op=path, insert_words=live, delete_words=ended)

    def _ids(self) -> list[str]:
        """The fields that are named like an id and that every insertion has, shortest first."""
        named = [path for path in self._paths if words_of(path)[-1:] in (("id",), ("uuid",))]
        inserted = [row for row in self._rows if not self._deletes(row)]
        return [
            path
            for path in sorted(named, key=len)
            if not path.startswith(KAFKA) and all(row.get(path) is not None for row in inserted)
        ]

    def _is_record_id(self, path: str) -> bool:
        """Whether later rows refer to earlier ones by this field, unlike the id of an event."""
        ends_of: dict[str, tuple[str, ...]] = {}
        pairs: set[tuple[str, ...]] = set()
        # Insertions that give a known id other ends, and rows whose id is just one of their ends.
        moved = copies = 0
        # Deletions with a known id, those with a new id and a known pair, and those with no ends.
        by_known_id = by_new_id = without_ends = 0
        for row in self._rows:
            key, pair = as_word(row.get(path)), tuple(as_word(row.get(end)) for end in self._ends)
            copies += key in pair
            if not self._deletes(row):
                moved += ends_of.get(key, pair) != pair
                ends_of[key] = pair
                pairs.add(pair)
            elif key != NULL:
                by_known_id += key in ends_of
                by_new_id += key not in ends_of and pair in pairs
                without_ends += pair == (NULL, NULL)
        if moved > MAX_MOVED_SHARE * len(self._rows) or copies > len(self._rows) / 2:
            return False
        if folded(path.rpartition(".")[2]) != "id":  # A `message_id` may go with several edges.
            return by_known_id > by_new_id and not moved
        is_table = bool(moved or without_ends or self._deleted or self._active)
        return by_known_id > by_new_id or (is_table and not by_new_id)

    def _with_vertices(self, fields: Fields) -> Fields:
        """Suggests --delete-vertex-where, for rows with a word for deletion and only one end."""
        u, v = self._ends

        def names_a_vertex(row: Flat) -> bool:
            is_ours = self._operations.form(row.get(self._op)) == WHOLE_VERTEX
            has_id = bool(fields.id) and all(row.get(path) is not None for path in fields.id)
            has_one_end = row.get(u) is not None and row.get(v) is None
            return self._has_deletion_word(row) and has_one_end and not (is_ours or has_id)

        if fields.delete_vertex_where or not (words := self._words(self._op, names_a_vertex)):
            return fields
        tests = Condition(self._op, "=", words), Condition(v, "=", (NULL,))
        return dataclasses.replace(fields, delete_vertex_where=tests)
