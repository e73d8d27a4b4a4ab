"""Recognises files that are no edge lists, some of which would otherwise pass for one."""

import re

from consumer.runtime.errors import Reject

_UNPACK = "unpack it, or save the sheet as CSV"
_EXPORT = "export its edges as CSV, or as one `u v` a line"

_CONTROLS = {*range(9), *range(14, 32)}
_CONTROLS_IN_TEXT = 6  # Kinds of them: a terminal's escapes, Hive's delimiter and the like.

# Matched at the start of the file, after decompression.
_BINARY = (
    (rb"PK\x03\x04", "a zip archive or a spreadsheet", _UNPACK),
    (rb"\xd0\xcf\x11\xe0", "a spreadsheet", "save the sheet as CSV"),
    (rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18", "an archive", "unpack it"),
    (rb"(?s).{250,257}ustar[\0 ]", "a tar archive", "pipe in one member: tar -xOf FILE MEMBER"),
    (rb"PAR1[\x00-\x1f]|Obj\x01|ARROW1\0|SQLite format 3\0", "a binary table", _EXPORT),
)
# Matched at the first line that is no comment.
_TEXTUAL = (
    (r"<[?!]|<(graphml|gexf|html)\b", "XML or HTML"),
    (r"(?i)\*(vertices|network)\s", "a Pajek network"),
    (r'(Creator\s+".*\n\s*)?(Version .*\n\s*)?graph\s*\[', "GML"),
    (r"(strict\s+)?(di)?graph\b[^\n{]*\s*\{\s", "Graphviz DOT"),
    (r"(c( .*)?\n)*p (edge|col|sp|tw|max) +\d+ +\d+\s", "a DIMACS graph"),
    (r"(\([^\n,]+,.*\)( \{.*\})?,?\n){2}", "a list of tuples"),
    (r"([0-9]+:( +[0-9]+,?)*\n){2}", "an adjacency list"),
    (r"(?i)nodedef>", "GDF"),
    (r"(?i)dl[\s,]+n\s*=", "UCINET DL"),
    (r"version https://git-lfs", "a Git LFS pointer"),
)


def refuse_binary(start: bytes) -> None:
    for pattern, kind, remedy in _BINARY:
        if re.match(pattern, start):
            raise Reject(f"it is {kind}, not an edge list; {remedy}")
    if len(_CONTROLS.intersection(start)) > _CONTROLS_IN_TEXT:
        raise Reject("it is binary data, not an edge list; give a text file, or its --encoding")


def refuse_textual(lines: list[str]) -> None:
    text = "".join(f"{line.strip()[:200]}\n" for line in lines)
    for pattern, kind in _TEXTUAL:
        if re.match(pattern, text):
            raise Reject(f"it is {kind}, not an edge list; {_EXPORT}")
