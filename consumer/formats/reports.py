"""What a relay tells the worker, in the `warning` of a packed message.

    [CODE] SENTENCE       a warning
    [rejected N] ...      it rejected N more messages; with 0, it will say so after these events

Any other text is a warning with the code `reported`. An earlier release shows each as it is.
"""

import re

from consumer.formats.packed import pack
from consumer.runtime.text import printable
from consumer.runtime.warnings import CODES, Code, CountWarning, Lasts
from sketch.graph.events import Events

_FROM_A_RELAY = "A relay reports: "
_REJECTED = re.compile(r"\[rejected ([0-9]{1,12})\] ")
_WARNING = re.compile(r"\[([a-z_]+)\] (.+)")


def report_text(report: CountWarning | int) -> str:
    if isinstance(report, int):
        return f"[rejected {report}] {_FROM_A_RELAY}it rejected messages."
    return f"[{report.code}] {_FROM_A_RELAY}{report.text.removeprefix(_FROM_A_RELAY)}"


def report_message(report: CountWarning | int) -> bytes:
    return pack(Events.blank(0), report_text(report))


def read_report(text: str) -> CountWarning | int:
    """A warning that lasts, or a number of rejected messages."""
    text = printable(text)
    if rejected := _REJECTED.match(text):
        return int(rejected[1])
    found = _WARNING.match(text)
    if found and (code := CODES.get(found[1])) and code.lasts is not Lasts.CAUSE:
        return CountWarning(code, found[2])
    return CountWarning(Code.REPORTED, text)
