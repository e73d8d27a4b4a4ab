"""The page's "Find a vertex": which names match, and the figures of an exact match."""

import re
from typing import Any

from consumer.runtime.report import missing_row
from consumer.runtime.text import printable
from consumer.store.reader import Results, ResultsReader

_ESCAPE = re.compile(r"\\([nrt]|x[0-9a-f]{2}|u[02][0-9a-f]{3})")  # As `printable` writes them.


def matches(name: str, query: str) -> bool:
    """A case-insensitive substring search, in the name as it was sent and as it is shown.

    A query in double quotes must equal the whole name, as it is shown.
    """
    if whole := _in_quotes(query):
        return printable(name) == whole
    query = query.casefold()
    if query in name.casefold():
        return True
    return not name.isprintable() and query in printable(name).casefold()


def look_up(reader: ResultsReader, name: str, results: Results, query: str) -> dict[str, Any]:
    """The row of the vertex named `query`. `at` is the time of its figures, or 0 if unknown."""
    shown, fields = printable(results.spelled(_in_quotes(query) or query)), results.fields
    for listed in (*results.ranking(), *results.watched()):
        if printable(listed["vertex"]) == shown:
            return {"name": shown, "row": listed, "at": fields["updated_at"], "note": ""}
    row, at_ms = None, fields.get("vertices_at", 0)
    if "vertices_at" in fields:  # Otherwise any rows are left from an earlier worker.
        row = next(filter(None, (reader.vertex_row(name, each) for each in _as_sent(shown))), None)
    note = "" if row and at_ms else missing_row(fields)
    return {"name": shown, "row": row, "at": at_ms, "note": note}


def _in_quotes(query: str) -> str:
    return query[1:-1] if query.startswith('"') and query.endswith('"') else ""


def _as_sent(shown: str) -> list[str]:
    """The names that the page shows as `shown`. An escape in it may also be literal text."""
    unescaped = _ESCAPE.sub(lambda escape: escape[0].encode().decode("unicode_escape"), shown)
    return [each for each in dict.fromkeys((shown, unescaped)) if printable(each) == shown]
