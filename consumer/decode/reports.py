"""What a relay tells the worker, in the `warning` of a packed message.

    [CODE] SENTENCE       a warning
    [rejected N] ...      the relay rejected N more messages
    [skipped N] ...       the relay skipped N more rows

Only the part in brackets is read. `[rejected 0]` marks events that came before a reject, whose
number follows in a later message. Any other text is a warning with the code `reported`.
"""

import re
from typing import NamedTuple

from consumer import migration
from consumer.decode.packed import pack
from consumer.runtime.text import printable
from consumer.runtime.warnings import Code, CountWarning, Lasts
from sketch.graph.events import Events

_FROM_A_RELAY = "A relay reports: "
_COUNT = re.compile(r"\[(rejected|skipped) ([0-9]{1,12})\] ")
_WARNING = re.compile(r"\[([a-z_]+)\] (.+)")


class Skipped(NamedTuple):
    rows: int


Report = CountWarning | Skipped | int


def report_text(report: Report) -> str:
    if isinstance(report, Skipped):
        return f"[skipped {report.rows}] {_FROM_A_RELAY}it skipped rows."
    if isinstance(report, int):
        return f"[rejected {report}] {_FROM_A_RELAY}it rejected messages."
    return f"[{report.code}] {_FROM_A_RELAY}{report.text}"


def report_message(report: Report) -> bytes:
    return pack(Events.blank(0), report_text(report))


def read_report(text: str) -> Report:
    """Returns a plain number for a report of so many rejected messages."""
    text = printable(text)
    if count := _COUNT.match(text):
        return int(count[2]) if count[1] == "rejected" else Skipped(int(count[2]))
    found = _WARNING.match(text)
    if found and (code := migration.warning_code(found[1])) and code.lasts is not Lasts.CAUSE:
        return CountWarning(code, text=found[2])
    return CountWarning(Code.REPORTED, text=text)
