"""Fields that no option names, and that look like an operation, a flag or a time.

To count their rows as if the field were not there could give a wrong count.
"""

import re
import shlex
from collections.abc import Callable, Iterator
from datetime import date
from typing import Any

import numpy as np

from consumer.formats.columns import Column, Mask, Missing
from consumer.formats.fields import SIGNS, Operations, is_set
from consumer.formats.rows import OWN
from consumer.formats.rules import Step
from consumer.formats.settings import UNUSED
from consumer.formats.shapes import MISSING
from consumer.formats.time_fields import is_epoch, is_time_name
from sketch.graph.events import DELETE, DIRECTED, ENDLESS, INSERT

# In lower case, without underscores. The first are suspect unless they hold a word for insertion,
# and the second only if they hold one for deletion.
OPERATION_NAMES = ["op", "optype", "operation", "operationtype", "action", "actiontype", "verb", "sign"]
KIND_NAMES = ["type", "kind", "event", "eventtype", "eventname", "change", "changetype", "delta", "diff", "status", "state"]
DELETED_NAMES = ["deleted", "isdeleted", "deletedat", "deletedon", "delete", "isdelete", "removed", "isremoved"]
DELETED_NAMES += ["removedat", "discardedat"]
ACTIVE_NAMES = ["active", "isactive"]
DELETION_STEMS = ("delet", "remov", "unfollow", "unfriend", "unlink", "unsubscri")

# What a value says: nothing; that rows may end later; that this one may; that it does.
_PLAIN, _TELLING, _DOUBTFUL, _ENDING = range(4)
_USUAL = Operations()
_TIME_HINTS = re.compile(r"time|date|stamp|when|millis|epoch|creat|occur|sent|since|^(t|dt|tm|at)$")
_DAY = re.compile(r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}")
# Only such keys are followed, since the path reaches the log, and a key may be a user's data.
_NAME = re.compile(r"[@$]?[A-Za-z_-]{1,24}")
_MOST_FIELDS, _MOST_DEPTH, _MOST_POSITIONS, _MOST_CHARACTERS = 256, 3, 8, 32


def folded(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "")


def is_deletion_word(value: Any) -> bool:
    """As `remove` and FRIEND_REMOVED are."""
    if not isinstance(value, str) or len(value) > _MOST_CHARACTERS or " " in value.strip():
        return False
    is_usual = _USUAL.find(value) == DELETE and value != "-1"
    return is_usual or any(stem in value.lower() for stem in DELETION_STEMS)


def check_plain(step: Step, unsaid: Mask) -> None:
    """For plain rows, among which those `unsaid` have no operation."""
    rules, fields = step.rules, step.rules.settings.fields
    untimed = step.rows.column(rules.time.path).is_a(Missing) & (rules.time.path is not None)
    untimed &= bool(rules.settings.window) & (step.op == INSERT)
    unsaid = unsaid & (fields.op != UNUSED)
    if not (unsaid.any() or untimed.any()):
        return
    for path, name, column in _others(step, _MOST_DEPTH):
        option = f"--op-field {shlex.quote(path)}"
        if name in OPERATION_NAMES or name in KIND_NAMES or name.isdecimal():
            cause = (
                f"Rows with no operation have a field {path!r} that looks like one. If it is, pass "
                f"{option} --insert-words null, and list any words of your own there and in "
                "--delete-words; if not, pass --op-field none."
            )
            _weigh(step, unsaid, column, lambda value, name=name: _operation(name, value), cause)
        remedy = f"{option} --insert-words true,1,null --delete-words false,0"
        _check_flag(step, unsaid, path, name, column, f"{remedy}, with any --id-field")
        if untimed.any() and (is_time_name(path.rpartition(".")[2]) or _TIME_HINTS.search(name)):
            cause = (
                f"Rows have no field 'ts', and their field {path!r} looks like a time. If it is "
                f"the event's, pass --time-field {shlex.quote(path)}; for Kafka's time, "
                "--time-field none."
            )
            step.out.doubt(step.rows.origin, untimed & (column.coded(_is_time) == 1), cause)


def check_table(step: Step) -> None:
    """For the rows of a change stream."""
    for path, name, column in _others(step, 1, (*DELETED_NAMES, *ACTIVE_NAMES)):
        _check_flag(step, step.op == INSERT, path, name, column, f"--where {path}=true,1")


def _check_flag(step: Step, among: Mask, path: str, name: str, column: Column, remedy: str) -> None:
    if step.rules.settings.fields.deleted == UNUSED or name not in (*DELETED_NAMES, *ACTIVE_NAMES):
        return
    ends_if_set = name in DELETED_NAMES
    remedy = f"--deleted-field {shlex.quote(path)}" if ends_if_set else remedy
    cause = (
        f"A row's field {path!r} may mean that its edge has ended. If it does, pass {remedy}; "
        "if not, --deleted-field none."
    )

    def code(flag: Any) -> int:
        return _ENDING if flag is not None and is_set(flag) == ends_if_set else _TELLING

    _weigh(
        step, among & step.rows.column(step.rules.deleted.path).is_a(Missing), column, code, cause
    )


def _weigh(step: Step, among: Mask, column: Column, rule: Callable[..., int], cause: str) -> None:
    """A row that may end later keeps its direction, which the options may then need."""
    codes = column.coded(lambda value: _PLAIN if value is MISSING else rule(value))
    codes[~among | (step.op != INSERT) | (step.form & ENDLESS != 0)] = _PLAIN
    step.form[codes == _TELLING] |= DIRECTED
    step.out.doubt(step.rows.origin, np.isin(codes, (_DOUBTFUL, _ENDING)), cause)
    step.out.may_delete(step.rows.origin, codes == _ENDING)


def _operation(name: str, value: Any) -> int:
    if is_deletion_word(value) or (value in (-1, "-1", "d", "D") and not name.isdecimal()):
        return _ENDING
    if _USUAL.find(value) == INSERT:
        return _PLAIN if str(value) in SIGNS else _TELLING
    return _DOUBTFUL if name in OPERATION_NAMES and value not in (None, False) else _PLAIN


def _is_time(value: Any) -> bool:
    is_day = isinstance(value, date) or (isinstance(value, str) and bool(_DAY.match(value)))
    return is_day or is_epoch(value)


def _others(
    step: Step, depth: int, names: tuple[str, ...] = ()
) -> Iterator[tuple[str, str, Column]]:
    """The path, folded name and values of the fields that no option names, outermost first.

    A map that holds just one of the ends describes that vertex, and is passed over.
    """
    rules, budget = step.rules, _MOST_FIELDS
    ends = rules.u.path or "", rules.v.path or ""
    holders = [("", step.rows.roots[OWN], 1)]
    for prefix, holder, level in holders:
        keys = set().union(*holder.only(holder.is_a(dict))) if dict in holder.kinds else set()
        named = sorted(key for key in keys if isinstance(key, str) and _NAME.fullmatch(key))
        if level == 1 and any(issubclass(kind, list) for kind in holder.kinds):
            named += map(str, range(_MOST_POSITIONS))
        for key in named:
            path, name = prefix + key, folded(key)
            if path in rules.paths or (names and name not in names):
                continue
            if (budget := budget - 1) < 0:
                return
            yield path, name, step.rows.column(path)
            inner = holder.child(key)
            of_one_end = sum(end.startswith(f"{path}.") for end in ends) == 1
            if dict in inner.kinds and level < depth and not of_one_end:
                holders.append((f"{path}.", inner, level + 1))
