"""Finds suspects: fields that no option names, but that look like an operation, a flag or a time.

Ignoring such a field could give a wrong count, so its message is a misread, which stops the reader.
"""

import enum
import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import date
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from consumer.decode import wrappers
from consumer.decode.columns import Column, Mask
from consumer.decode.documents import TextLine
from consumer.decode.fields import SIGNS, Operations, is_set
from consumer.decode.rows import OWN, has_lists
from consumer.decode.rules import Rules, Step
from consumer.decode.settings import UNUSED, Fields
from consumer.decode.shapes import MISSING
from consumer.decode.time_fields import is_epoch, is_time_name, words_of
from sketch.graph.events import DELETE, DIRECTED, ENDLESS, INSERT

# The fields that Debezium adds when it flattens a change into its row.
FLATTENED_MARKS = "__deleted", "__op"
# Names are compared in lower case, without underscores, hyphens or spaces.
# A field with one of these names is suspect unless it holds a word for insertion.
OPERATION_NAMES = ["op", "optype", "operation", "operationtype", "action", "actiontype", "verb"]
OPERATION_NAMES += ["sign"]
# One of these is suspect only if it holds a word for deletion.
KIND_NAMES = ["type", "kind", "event", "eventtype", "eventname", "change", "changetype", "delta"]
KIND_NAMES += ["diff", "status", "state"]
# Flags: the first kind is suspect if it is set, and the second if it is not.
DELETED_NAMES = ["deleted", "isdeleted", "deletedat", "deletedon", "delete", "isdelete", "removed"]
DELETED_NAMES += ["isremoved", "removedat", "discardedat"]
ACTIVE_NAMES = ["active", "isactive"]
DELETION_STEMS = ("delet", "remov", "unfollow", "unfriend", "unlink", "unsubscri")

_USUAL = Operations()
_TIME_HINTS = re.compile(r"time|date|stamp|when|millis|epoch|creat|occur|sent|since|^(t|dt|tm|at)$")
_DAY = re.compile(r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}")
# Only keys of this form are examined: the path reaches the log, and other keys may be users' data.
_NAME = re.compile(r"[@$]?[A-Za-z_-]{1,24}")
_NAME_OR_POSITION = re.compile(f"{_NAME.pattern}|[0-7]")
_POSITIONS = "01234567"
_MAX_DEPTH, _MAX_CHARACTERS = 3, 32
_USER_WORDS = {"user", "author", "actor", "account", "profile", "owner", "sender", "recipient"}

# The causes of a misread. `_cause` fills them in.
_OPERATION = (
    "Rows with no operation have a field '{name}' that looks like one. If it is, pass --op-field "
    "{path} --insert-words null, and list any words of your own there and in --delete-words; if "
    "not, pass --op-field none."
)
_FLAG = (
    "A row's field '{{name}}' may mean that its edge has ended. If it does, pass {remedy}; if not, "
    "--deleted-field none."
)
_DELETED = _FLAG.format(remedy="--deleted-field {path}")
_INACTIVE_CHANGE = _FLAG.format(remedy="--where {path}=true,1")
_INACTIVE = _FLAG.format(
    remedy="--op-field {path} --insert-words true,1,null --delete-words false,0, "
    "with any --id-field"
)
_TIME = (
    "Rows have no field 'ts', and their field '{name}' looks like a time. If it is the event's, "
    "pass --time-field {path}; for Kafka's time, --time-field none."
)

_Found = list[tuple[int, str, Any]]  # The row, the path and the value of each of some fields.


class _Meaning(enum.IntEnum):
    """What the value of a suspect field suggests about its row."""

    NOTHING = 0
    DELETED_LATER = 1  # It inserts its edge, but a later row may delete that by this field.
    UNCLEAR = 2
    DELETION = 3


def folded(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "").replace(" ", "")


def is_deletion_word(value: Any) -> bool:
    """Whether the value is a word such as `remove` or FRIEND_REMOVED."""
    if not isinstance(value, str) or len(value) > _MAX_CHARACTERS or " " in value.strip():
        return False
    is_usual = _USUAL.find(value) == DELETE and value != "-1"
    return is_usual or any(stem in value.lower() for stem in DELETION_STEMS)


def check_operations(step: Step, lacks_op: Mask) -> None:
    """Looks for an operation or a flag in the plain rows that have no operation."""
    for name, found in _unread_fields(step, lacks_op, _MAX_DEPTH, _as_operation).items():
        _check(step, name, found, _INACTIVE)


def check_times(step: Step, lacks_time: Mask) -> None:
    for found in _unread_fields(step, lacks_time, _MAX_DEPTH, _as_time).values():
        _apply(step, found, _time_meaning, _TIME)


def check_changed_rows(step: Step) -> None:
    """A change stream has its own operations and times, so only flags are suspect."""
    for name, found in _unread_fields(step, step.op == INSERT, 1, _as_flag).items():
        _check(step, name, found, _INACTIVE_CHANGE)


def is_suspect(column: str, fields: Fields) -> bool:
    """Whether a file's column is named like an operation, or like a flag that no option settles."""
    if _as_flag(column):
        return fields.deleted is None
    return folded(column) in (*OPERATION_NAMES, *KIND_NAMES)


def misread_cause(column: str, values: Iterable[Any]) -> str:
    """The cause and the remedy if a value of a file's suspect column may end an edge, or ""."""
    meaning, cause = _rule(folded(column), _INACTIVE)
    is_misread = any(meaning(each) >= _Meaning.UNCLEAR for each in values)
    return _cause(cause, column) if is_misread else ""


def _as_flag(key: str) -> str:
    return name if (name := folded(key)) in (*DELETED_NAMES, *ACTIVE_NAMES) else ""


def _as_operation(key: str) -> str:
    is_listed = (name := folded(key)) in (*OPERATION_NAMES, *KIND_NAMES)
    return name if is_listed or key.isdecimal() else _as_flag(key)


def _as_time(key: str) -> str:
    return "time" if is_time_name(key) or _TIME_HINTS.search(folded(key)) else ""


def _rule(name: str, if_inactive: str) -> tuple[Callable[[Any], _Meaning], str]:
    """How to read the values of a flag or an operation of this name, and the cause to give."""
    if not _as_flag(name):
        return partial(_operation_meaning, name), _OPERATION
    return partial(_flag_meaning, name), _DELETED if name in DELETED_NAMES else if_inactive


def _flag_meaning(name: str, value: Any) -> _Meaning:
    is_deleted = value is not None and is_set(value) == (name in DELETED_NAMES)
    return _Meaning.DELETION if is_deleted else _Meaning.DELETED_LATER


def _operation_meaning(name: str, value: Any) -> _Meaning:
    if is_deletion_word(value) or (value in (-1, "-1", "d", "D") and not name.isdecimal()):
        return _Meaning.DELETION
    if _USUAL.find(value) == INSERT:
        return _Meaning.NOTHING if str(value) in SIGNS else _Meaning.DELETED_LATER
    is_unknown_word = name in OPERATION_NAMES and value not in (None, False)
    return _Meaning.UNCLEAR if is_unknown_word else _Meaning.NOTHING


def _time_meaning(value: Any) -> _Meaning:
    is_day = isinstance(value, date) or (isinstance(value, str) and _DAY.match(value))
    return _Meaning.UNCLEAR if is_day or is_epoch(value) else _Meaning.NOTHING


def _check(step: Step, name: str, found: _Found, if_inactive: str) -> None:
    """A flag is not suspect under --deleted-field none, or in a row that has the named flag."""
    if _as_flag(name) and (named := step.settings.fields.deleted):
        flags = step.rows.column(step.rules.deleted.path).values
        found = [] if named == UNUSED else [each for each in found if flags[each[0]] is MISSING]
    if found:
        _apply(step, found, *_rule(name, if_inactive))


def _apply(step: Step, found: _Found, meaning: Callable[[Any], _Meaning], cause: str) -> None:
    places, paths, values = zip(*found, strict=True)
    rows = np.fromiter(places, np.intp, len(places))
    codes = Column([*values]).changed({dict}, wrappers.unwrapped).coded(meaning)
    # An edge that may be deleted later keeps its direction, which the corrected options may need.
    directed = rows[codes == _Meaning.DELETED_LATER]
    if len(directed) and has_lists(step.rules.row_paths):  # Only a list's first row was examined.
        addresses = np.fromiter(map(id, step.rows.roots[OWN].values), np.intp)
        directed = np.flatnonzero(np.isin(addresses, addresses[directed]) & (step.op == INSERT))
    step.form[directed] |= DIRECTED
    origin, is_deletion = step.rows.origin[rows], codes == _Meaning.DELETION
    step.out.may_delete(origin, is_deletion)
    is_misread = is_deletion | (codes == _Meaning.UNCLEAR)
    step.out.misread(origin, is_misread, lambda at: _cause(cause, paths[at]))


def _cause(template: str, path: str) -> str:
    cause = template.format(name=path, path=shlex.quote(path))
    if path in FLATTENED_MARKS:
        return f"{cause} For Debezium's flattened rows, pass --format debezium instead."
    return cause


def _unread_fields(
    step: Step, among: Mask, depth: int, group: Callable[[str], str]
) -> dict[str, _Found]:
    """The fields that no option names in some insertions, down to `depth` levels of maps.

    They are grouped by what `group` gives for their key, and left out if that is "".
    """
    own, read, found = step.rows.roots[OWN], {*step.rules.paths}, defaultdict[str, _Found](list)
    if not (own.kinds & {dict, list, TextLine} and among.any()):
        return found
    own = own.changed({list, TextLine}, lambda items: dict(zip(_POSITIONS, items, strict=False)))
    among = among & own.is_a(dict) & (step.op == INSERT) & (step.form & ENDLESS == 0)
    if has_lists(step.rules.row_paths):  # The rows of a list share one map, so take the first.
        addresses = np.fromiter(map(id, own.only(among)), np.intp)
        among[among] = np.diff(addresses, prepend=0) != 0
    rows, maps = np.flatnonzero(among).tolist(), own.only(among)
    prefixes, names = [""] * len(rows), own.names - read
    for level in range(1, depth + 1):
        form = _NAME_OR_POSITION if level == 1 else _NAME
        keys = {key for key in names if isinstance(key, str) and form.fullmatch(key)}
        if groups := {key: name for key in keys if (name := group(key))}:
            for row, prefix, each in zip(rows, prefixes, maps, strict=True):
                for key in filter(groups.__contains__, each):
                    if (path := prefix + key) not in read:
                        found[groups[key]].append((row, path, each[key]))
        if level == depth or dict not in map(type, chain.from_iterable(map(dict.values, maps))):
            break
        is_followed = cache(partial(_may_describe_edge, step.rules))
        inner: list[Any] = [
            (row, f"{prefix}{key}.", value)
            for row, prefix, each in zip(rows, prefixes, maps, strict=True)
            for key, value in each.items()
            if type(value) is dict and key in keys and is_followed(prefix + key)
        ]
        rows, prefixes, maps = ([each[at] for each in inner] for at in range(3))
        names = set().union(*maps)
    return found


def _may_describe_edge(rules: Rules, path: str) -> bool:
    """A map that holds just one of the ends describes that vertex, as does one named for a user."""
    ends = sum(end.path.startswith(f"{path}.") for end in (rules.u, rules.v))
    is_user = not _USER_WORDS.isdisjoint(words_of(path.rpartition(".")[2])[-1:])
    return path not in rules.paths and ends != 1 and (ends == 2 or not is_user)
