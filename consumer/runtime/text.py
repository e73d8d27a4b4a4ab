"""Names, numbers and times as text that is safe to print."""

import re
import time
import unicodedata
from collections.abc import Collection

# Unicode's categories of controls, surrogates and separators of lines and paragraphs.
_UNSAFE_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}
# The marks that change the direction of the text around them.
_BIDI_CONTROLS = re.compile("[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
# The characters of a Kafka topic's name. None is special in a pattern of Redis keys.
NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")


def printable(value: object) -> str:
    """`value` as one line that cannot drive a terminal: control characters become escapes."""
    return "".join(
        char.encode("unicode_escape").decode()
        if unicodedata.category(char) in _UNSAFE_CATEGORIES or _BIDI_CONTROLS.match(char)
        else char
        for char in str(value)
    )


def check_name(name: str) -> str:
    if not NAME.fullmatch(name):
        raise ValueError(f"{name!r} is not a name. Use 1 to 249 letters, digits, '.', '_' or '-'.")
    return name


def vertex_from_text(text: str) -> int | str:
    """The integer that `text` spells in its one plain form, if it fits 64 bits; else `text`."""
    if _INTEGER.fullmatch(text) and -(2**63) <= int(text) < 2**63:
        return int(text)
    return text


def normalize(names: str, ways: Collection[str]) -> str:
    """Apply `--normalize` to one name, or to several that are joined by the character U+DCFF."""
    if "trim" in ways:
        names = "\udcff".join(map(str.strip, names.split("\udcff")))
    return names.casefold() if "case" in ways else names


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def moment(ms: int) -> str:
    try:
        return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(ms / 1000))
    except (OverflowError, OSError):
        return f"{ms} ms after the epoch"
