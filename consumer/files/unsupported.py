"""Recognises and refuses files that are not edge lists, since some could be misread as one."""

import re

from consumer.runtime.errors import Reject

_EXPORT = "export its edges as CSV, or as one `u v` pair per line"

_AS_PAIRS = "write one edge per line, or name the two ends with --u-field and --v-field"
BIPARTITE = (
    "so its two columns hold separate sets of vertices, and it has no triangles; "
    "to read them as one set anyway, name them with --u-field and --v-field"
)

_CONTROLS = {*range(9), *range(14, 32)}
_MATRIX_ROWS_SEEN = 8
# Text may hold a few different control characters, such as ESC or Hive's delimiter.
_CONTROLS_IN_TEXT = 6

# Matched at the start of the file, after decompression.
_CONTAINERS = (
    (rb"\xd0\xcf\x11\xe0", "a spreadsheet", "save the sheet as CSV"),
    (rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18", "an archive", "unpack it"),
    (rb"\x1f\x8b|\xfd7zXZ|\x28\xb5\x2f\xfd", "compressed twice", "unpack it once"),
    (rb"(?s).{250,257}ustar[\0 ]", "a tar archive", "pipe in one member: tar -xOf FILE MEMBER"),
    (rb"Obj\x01|ARROW1\0|SQLite format 3\0", "a binary table", _EXPORT),
)
# Matched from the first line that is not a comment.
_TEXTUAL = (
    (r"<[?!]|<html\b", "XML or HTML"),
    (r"(strict\s+)?(di)?graph\b[^\n{]*\s*\{\s", "Graphviz DOT"),
    (r"(c( .*)?\n)*p (edge|col|sp|tw|max) +\d+ +\d+\s", "a DIMACS graph"),
    (r"(\([^\n,]+,.*\)( \{.*\})?,?\n){2}", "a list of tuples"),
    (r"([0-9]+:( +[0-9]+,?)*\n){2}", "an adjacency list"),
    (r"(?i)nodedef>", "GDF"),
    (r"(?i)dl[\s,]+n\s*=", "UCINET DL"),
    (r"version https://git-lfs", "a Git LFS pointer"),
)


def refuse_container(start: bytes) -> None:
    for pattern, kind, remedy in _CONTAINERS:
        if re.match(pattern, start):
            raise Reject(f"it is {kind}, not an edge list; {remedy}")


def refuse_binary(text: bytes) -> None:
    start = text[:2000]
    if len(_CONTROLS.intersection(start)) > _CONTROLS_IN_TEXT or 4 * start.count(0) > len(start):
        raise Reject("it is binary data, not an edge list; give a text file, or its --encoding")


def refuse_textual(lines: list[str]) -> None:
    text = "".join(f"{line.strip()[:200]}\n" for line in lines)
    for pattern, kind in _TEXTUAL:
        if re.match(pattern, text):
            raise Reject(f"it is {kind}, not an edge list; {_EXPORT}")


def refuse_shapes(header: list[str], rows: list[list[str]]) -> None:
    """Refuse a table whose first rows show that a row is not one edge."""
    widths = {len(row) for row in rows}
    if max(widths, default=0) < 3:
        return
    if _is_matrix([header, *rows] if header else rows):
        raise Reject(f"it looks like an adjacency matrix; {_AS_PAIRS}")
    if header:
        return
    numbers = all(cell.isdecimal() for row in rows for cell in row)
    ends, rest = {cell for row in rows for cell in row[:2]}, [c for row in rows for c in row[2:]]
    recurring = 2 * sum(cell in ends for cell in rest) > len(rest)
    distinct = all(len(set(row)) == len(row) for row in rows)
    if len(widths) > 2 and ((numbers and max(widths) > 4) or (recurring and distinct)):
        raise Reject(f"it looks like an adjacency list; {_AS_PAIRS}")
    if numbers and len(rows) == 2 and len(rows[0]) == len(rows[1]) > 4 and {*rows[0]} & {*rows[1]}:
        raise Reject(
            f"its two rows look like the two ends of each edge; transpose it to {_AS_PAIRS}"
        )


def _is_matrix(rows: list[list[str]]) -> bool:
    """Whether the rows begin an adjacency matrix, which may have names above it and to its left."""
    for top, left in (0, 0), (1, 0), (1, 1), (0, 1):
        body = [row[left:] for row in rows[top:]]
        size = max(map(len, body), default=0)
        if size < 3 or not min(size, _MATRIX_ROWS_SEEN) <= len(body) <= size:
            continue
        values = {cell for row in body for cell in row}
        zeros = all(row[at : at + 1] in (["0"], ["0.0"]) for at, row in enumerate(body))
        if values <= {"0", "1", "0.0", "1.0"} or (zeros and size > 3):
            return True
    return False
