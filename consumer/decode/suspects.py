"""Fields that no option names, and that look like an operation, a flag or a time.

To count their rows as if the field were not there could give a wrong count.
"""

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
from consumer.decode.dialects import FLATTENED
from consumer.decode.documents import Cells
from consumer.decode.fields import SIGNS, Operations, is_set
from consumer.decode.rows import OWN, has_lists
from consumer.decode.rules import Rules, Step
from consumer.decode.settings import UNUSED, Fields
from consumer.decode.shapes import MISSING
from consumer.decode.time_fields import is_epoch, is_time_name, words_of
from sketch.graph.events import DELETE, DIRECTED, ENDLESS, INSERT

# In lower case, without underscores. The first are suspect unless they hold a word for insertion,
# and the second only if they hold one for deletion.
OPERATION_NAMES = ["op", "optype", "operation", "operationtype", "action", "actiontype", "verb"]
OPERATION_NAMES += ["sign"]
KIND_NAMES = ["type", "kind", "event", "eventtype", "eventname", "change", "changetype", "delta"]
KIND_NAMES += ["diff", "status", "state"]
DELETED_NAMES = ["deleted", "isdeleted", "deletedat", "deletedon", "delete", "isdelete", "removed"]
DELETED_NAMES += ["isremoved", "removedat", "discardedat"]
ACTIVE_NAMES = ["active", "isactive"]
DELETION_STEMS = ("delet", "remov", "unfollow", "unfriend", "unlink", "unsubscri")

# What a value says: nothing; that rows may end later; that this one may; that it does.
_PLAIN, _TELLING, _DOUBTFUL, _ENDING = range(4)
_USUAL = Operations()
_TIME_HINTS = re.compile(r"time|date|stamp|when|millis|epoch|creat|occur|sent|since|^(t|dt|tm|at)$")
_DAY = re.compile(r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}")
# Only such keys are followed, since the path reaches the log, and a key may be a user's data.
_NAME = re.compile(r"[@$]?[A-Za-z_-]{1,24}")
_NAME_OR_POSITION = re.compile(f"{_NAME.pattern}|[0-7]")
_POSITIONS = "01234567"
_MOST_DEPTH, _MOST_CHARACTERS = 3, 32
_USER_WORDS = {"user", "author", "actor", "account", "profile", "owner", "sender", "recipient"}

_OPERATION = (
    "Rows with no operation have a field '{name}' that looks like one. If it is, pass --op-field "
    "{path} --insert-words null, and list any words of your own there and in --delete-words; if "
    "not, pass --op-field none."
)
_FLAG = (
    "A row's field '{name}' may mean that its edge has ended. If it does, pass {remedy}; if not, "
    "--deleted-field none."
)
_IF_INACTIVE = (
    "--op-field {path} --insert-words true,1,null --delete-words false,0, with any --id-field"
)
_TIME = (
    "Rows have no field 'ts', and their field '{name}' looks like a time. If it is the event's, "
    "pass --time-field {path}; for Kafka's time, --time-field none."
)

_Found = list[tuple[int, str, Any]]  # The row, path and value of each field.


def folded(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "").replace(" ", "")


def is_deletion_word(value: Any) -> bool:
    """As `remove` and FRIEND_REMOVED are."""
    if not isinstance(value, str) or len(value) > _MOST_CHARACTERS or " " in value.strip():
        return False
    is_usual = _USUAL.find(value) == DELETE and value != "-1"
    return is_usual or any(stem in value.lower() for stem in DELETION_STEMS)


def check_plain(step: Step, unsaid: Mask, untimed: Mask) -> None:
    """For plain rows, among which those `unsaid` have no operation, and those `untimed` no time."""
    for name, found in _others(step, unsaid, _MOST_DEPTH, _as_operation).items():
        if _as_flag(name):
            _check_flag(step, name, found, _IF_INACTIVE)
        else:
            _weigh(step, found, partial(_operation, name), _OPERATION)
    for found in _others(step, untimed, _MOST_DEPTH, _as_time).values():
        _weigh(step, found, lambda value: _DOUBTFUL if _is_time(value) else _PLAIN, _TIME)


def check_table(step: Step) -> None:
    """For the rows of a change stream."""
    for name, found in _others(step, step.op == INSERT, 1, _as_flag).items():
        _check_flag(step, name, found, "--where {path}=true,1")


def is_suspect(column: str, fields: Fields) -> bool:
    """Whether a table's column is named like an operation or a flag, and no option denies it."""
    if _as_flag(column):
        return fields.deleted is None
    return folded(column) in (*OPERATION_NAMES, *KIND_NAMES)


def doubt_about(column: str, values: Iterable[Any]) -> str:
    """The cause and the remedy, if one of a suspect column's values may end an edge; or ""."""
    if flag := _as_flag(column):
        rule, cause = partial(_flag, flag), _flag_cause(flag, _IF_INACTIVE)
    else:
        rule, cause = partial(_operation, folded(column)), _OPERATION
    return _about(column, cause) if any(rule(each) >= _DOUBTFUL for each in values) else ""


def _as_flag(key: str) -> str:
    return name if (name := folded(key)) in (*DELETED_NAMES, *ACTIVE_NAMES) else ""


def _as_operation(key: str) -> str:
    is_listed = (name := folded(key)) in (*OPERATION_NAMES, *KIND_NAMES)
    return name if is_listed or key.isdecimal() else _as_flag(key)


def _as_time(key: str) -> str:
    return "time" if is_time_name(key) or _TIME_HINTS.search(folded(key)) else ""


def _check_flag(step: Step, name: str, found: _Found, if_inactive: str) -> None:
    """It is passed over in a row that has the flag that the user has named."""
    if step.rules.deleted.path:
        named = step.rows.column(step.rules.deleted.path).values
        found = [each for each in found if named[each[0]] is MISSING]
    if not found or step.rules.settings.fields.deleted == UNUSED:
        return
    _weigh(step, found, partial(_flag, name), _flag_cause(name, if_inactive))


def _flag(name: str, value: Any) -> int:
    return _ENDING if value is not None and is_set(value) == (name in DELETED_NAMES) else _TELLING


def _flag_cause(name: str, if_inactive: str) -> str:
    remedy = "--deleted-field {path}" if name in DELETED_NAMES else if_inactive
    return _FLAG.replace("{remedy}", remedy)


def _weigh(step: Step, found: _Found, rule: Callable[[Any], int], cause: str) -> None:
    """A row that may end later keeps its direction, which the options may then need."""
    places, paths, values = zip(*found, strict=True)
    rows = np.fromiter(places, np.intp, len(places))
    codes = Column([*values]).changed({dict}, wrappers.unwrapped).coded(rule)
    telling = rows[codes == _TELLING]
    if len(telling) and has_lists(step.rules.row_paths):
        addresses = np.fromiter(map(id, step.rows.roots[OWN].values), np.intp)
        telling = np.flatnonzero(np.isin(addresses, addresses[telling]) & (step.op == INSERT))
    step.form[telling] |= DIRECTED
    step.out.may_delete(step.rows.origin[rows], codes == _ENDING)
    step.out.doubt(
        step.rows.origin[rows],
        (codes == _DOUBTFUL) | (codes == _ENDING),
        lambda at: _about(paths[at], cause),
    )


def _about(path: str, cause: str) -> str:
    cause = cause.format(name=path, path=shlex.quote(path))
    if path in FLATTENED.signs:
        return f"{cause} For Debezium's flattened rows, pass --format debezium instead."
    return cause


def _operation(name: str, value: Any) -> int:
    if is_deletion_word(value) or (value in (-1, "-1", "d", "D") and not name.isdecimal()):
        return _ENDING
    if _USUAL.find(value) == INSERT:
        return _PLAIN if str(value) in SIGNS else _TELLING
    return _DOUBTFUL if name in OPERATION_NAMES and value not in (None, False) else _PLAIN


def _is_time(value: Any) -> bool:
    is_day = isinstance(value, date) or (isinstance(value, str) and bool(_DAY.match(value)))
    return is_day or is_epoch(value)


def _others(step: Step, among: Mask, depth: int, group: Callable[[str], str]) -> dict[str, _Found]:
    """The fields of some insertions that no option names, by the `group` of their key, if any."""
    own, read, found = step.rows.roots[OWN], {*step.rules.paths}, defaultdict[str, _Found](list)
    if not (own.kinds & {dict, list, Cells} and among.any()):
        return found
    own = own.changed({list, Cells}, _by_position)
    among = among & own.is_a(dict) & (step.op == INSERT) & (step.form & ENDLESS == 0)
    if has_lists(step.rules.row_paths):  # The rows of a list share their other fields.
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
        is_followed = cache(partial(_may_hold_operation, step.rules))
        inner: list[Any] = [
            (row, f"{prefix}{key}.", value)
            for row, prefix, each in zip(rows, prefixes, maps, strict=True)
            for key, value in each.items()
            if type(value) is dict and key in keys and is_followed(prefix + key)
        ]
        rows, prefixes, maps = ([each[at] for each in inner] for at in range(3))
        names = set().union(*maps)
    return found


def _by_position(items: list[Any]) -> dict[str, Any]:
    return dict(zip(_POSITIONS, items, strict=False))


def _may_hold_operation(rules: Rules, path: str) -> bool:
    """A map that holds just one of the ends describes that vertex, as does one named for a user."""
    ends = sum((end.path or "").startswith(f"{path}.") for end in (rules.u, rules.v))
    is_user = not _USER_WORDS.isdisjoint(words_of(path.rpartition(".")[2])[-1:])
    return path not in rules.paths and ends != 1 and (ends == 2 or not is_user)
