"""The demo's terminal: the estimate and its top vertices, beside the exact count."""

import contextlib
import sys
import time
from collections.abc import Iterator

import click
from rich.live import Live
from rich.text import Text

from consumer.demo.steps import Step
from consumer.runtime import report
from consumer.runtime.text import printable
from consumer.store.reader import Results

# The exact counter publishes this many vertices, so that the estimate's leaders are among them.
EXACT_TOP = 1000

_TOP_ROWS = 5  # The table and the addresses above it then fit 24 lines.
_LINE_EVERY_S = 2.0


class Screen:
    """Redraws a table on a terminal. Elsewhere it prints a line now and then, and a last table."""

    def __init__(self, live: Live | None) -> None:
        self._live = live
        self._line = ""
        self._line_due = 0.0
        self._story = ""
        self.table = ""

    def show(self, step: Step, estimate: Results, exact: Results) -> None:
        self.table = _table(step, estimate, exact)
        if self._live:
            self._live.update(Text(self.table), refresh=True)
            return
        story, line = step.story, _line(step, estimate, exact)
        if line != self._line and (story != self._story or time.monotonic() >= self._line_due):
            click.echo(line)
            self._line, self._story = line, story
            self._line_due = time.monotonic() + _LINE_EVERY_S


@contextlib.contextmanager
def open_screen() -> Iterator[Screen]:
    if sys.stdout.isatty():
        with Live(auto_refresh=False) as live:
            yield Screen(live)
        return
    screen = Screen(None)
    yield screen
    click.echo("\n" + screen.table)


def _line(step: Step, estimate: Results, exact: Results) -> str:
    parts = [
        f"{step.story}: {estimate.fields['events']:,} events",
        f"triangles {report.headline(estimate.fields)}",
        f"exact count {_truth(estimate, exact)}",
    ]
    if estimate.top:
        parts.append("top " + ", ".join(printable(vertex) for vertex, _ in estimate.top[:3]))
    if "group_count" in estimate.fields:
        parts.append(f"dense group: {_group(step, estimate)}")
    return "; ".join(parts)


def _group(step: Step, estimate: Results) -> str:
    """Describe the first dense group, and how it compares with the stream's spam ring."""
    if not estimate.groups:
        return "none"
    group = estimate.groups[0]
    text = f"{group['size']:,} members, {group['triangles']:,} triangles"
    if step.ring:
        text += (
            f", {len({*step.ring} & {*group['members']})} of the ring's {len(step.ring)} accounts"
        )
    return text


def _table(step: Step, estimate: Results, exact: Results) -> str:
    rows = dict(report.summary(estimate.fields | {"groups_warning": ""}))
    del rows["Transitivity"]
    if rows.pop("Dense groups", None):
        rows["Dense group"] = _group(step, estimate)
        if estimate.groups:
            rows["Dense group"] += " (in the sample)"
    truth = _truth(estimate, exact)
    head = [("Estimate", rows.pop("Triangles")), ("Exact count", truth)]
    lines = [
        f"{step.story}. The counts are of triangles.",
        "",
        report.labelled([*head, *rows.items()]),
    ]
    if estimate.top:
        lines += ["", f"{'Estimate':>12}{'95% interval':>24}{'Exact':>12}  Vertex"]
    truths = dict(exact.top)
    unlisted = f"≤ {exact.top[-1][1]:,.0f}" if len(truths) == EXACT_TOP else "0"
    for row in estimate.ranking(_TOP_ROWS):
        truth = f"{truths[row['vertex']]:,.0f}" if row["vertex"] in truths else unlisted
        truth = truth if exact.fields["exact"] else "unknown"
        figures = f"{row['triangles']:>12,.0f}{report.interval(row):>24}{truth:>12}"
        lines.append(f"{figures}  {printable(row['vertex'])}")
    return "\n".join(lines)


def _truth(estimate: Results, exact: Results) -> str:
    if not exact.fields["exact"]:
        if exact.fields["low"] == exact.fields["high"]:
            return "unknown: see the warning"
        return f"unknown: the graph outgrew the {exact.fields['sample_size']:,} edges kept for it"
    truth = exact.fields["triangles"]
    if exact.fields["events"] != estimate.fields["events"]:
        return f"{truth:,.0f} (after {exact.fields['events']:,} events)"
    if not truth or estimate.fields["triangles"] == truth:
        return f"{truth:,.0f}"
    return f"{truth:,.0f} (error {estimate.fields['triangles'] / truth - 1:+.1%})"
