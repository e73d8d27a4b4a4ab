"""How often the 95% interval holds the true count, by the number of triangles that it rests on."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import click
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, ScalarFormatter

from benchmarks import data
from benchmarks.accuracy import common
from consumer.evaluate.plot import STYLES, save
from sketch.analysis.estimate import Estimate
from sketch.graph.events import INSERT, Events
from sketch.settings import MIN_SAMPLE_SIZE

# Two laps end on the same graph as the reference stream's eight, in a quarter of the time.
CHURN_LAPS = 2
# Mean numbers of counted triangles to aim at.
TARGETS = (5, 30, 300)
# The share of runs that should be covered, from about 30 counted triangles up.
LEAST, MOST = 0.92, 0.98
# Sample sizes are chosen with seeds of their own, so the choice cannot favour the measured ones.
PILOT_SEED = 1_000_000
PILOT_RUNS = (4, 4, 6, 10)


class Cell(NamedTuple):
    target: int
    size: int
    counted: float
    coverage: float


def streams(folder: Path) -> Iterator[tuple[str, Events, tuple[str, ...]]]:
    """Each stream, with the algorithms to run. On insertions alone, base is fd."""
    for name in common.GRAPHS:
        yield name, data.graph(folder, name), ("fd", "impr", "witness")
    yield "as733", data.stream(folder, "as733"), ("fd", "witness")
    churn = data.churned(data.stream(folder, "growth"), data.CHURN_WINDOW, CHURN_LAPS)
    yield f"churn, {CHURN_LAPS} laps", churn, ("fd", "witness")
    yield "raw", data.stream(folder, "raw"), ("witness",)
    yield "enron, each edge twice", data.published(folder, "enron"), ("witness",)


def size_for(events: Events, truth: Estimate, algorithm: str, target: int) -> int:
    """A sample size at which about `target` triangles are counted."""
    if algorithm == "fd":
        return round(truth.edges * (target / truth.triangles) ** (1 / 3))
    size, seed = truth.edges * (target / truth.triangles) ** 0.5, PILOT_SEED
    for runs in PILOT_RUNS:
        size = max(size, MIN_SAMPLE_SIZE)
        pilot = common.finals(events, algorithm, round(size), range(seed, seed + runs))
        counted = (sum(estimate.counted for estimate in pilot) + 0.5) / runs
        size, seed = size * (target / counted) ** 0.5, seed + runs
    return max(round(size), MIN_SAMPLE_SIZE)


def cells(events: Events, truth: Estimate, algorithm: str, seeds: range) -> Iterator[Cell]:
    for target in TARGETS:
        size = size_for(events, truth, algorithm, target)
        runs = common.finals(events, algorithm, size, seeds)
        if algorithm == "fd" and (events.op == INSERT).all():
            _check_base_agrees(events, size, seeds[:10], runs[:10])
        covered = [run.low <= truth.triangles <= run.high for run in runs]
        yield Cell(target, size, fmean(run.counted for run in runs), fmean(covered))


def _check_base_agrees(events: Events, size: int, seeds: range, fd: list[Estimate]) -> None:
    if common.finals(events, "base", size, seeds) != fd:
        raise click.ClickException("base differs from fd on insertions: give it rows of its own.")


def meets_aim(cell: Cell, algorithm: str) -> bool:
    """An interval may err wide when it rests on few triangles, and IMPR's always may."""
    may_be_wide = cell.target < TARGETS[1] or algorithm == "impr"
    return cell.coverage >= LEAST and (may_be_wide or cell.coverage <= MOST)


def _text(cell: Cell, algorithm: str) -> list[str]:
    coverage = f"{cell.coverage:.1%}"
    return [
        f"{cell.size:,} ({cell.counted:.0f})",
        coverage if meets_aim(cell, algorithm) else f"**{coverage}**",
    ]


def _draw(found: dict[str, list[Cell]], runs: int) -> Figure:
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    axes.axhspan(LEAST, MOST, color="0.9", label="Aim: 92% to 98%")
    axes.axhline(0.95, color="0.5", linewidth=0.8)
    for algorithm, own in found.items():
        points = [cell.counted for cell in own], [cell.coverage for cell in own]
        label = "fd and base" if algorithm == "fd" else algorithm
        axes.plot(*points, linestyle="", alpha=0.8, label=label, **STYLES[algorithm])
    axes.set(
        title=f"How often the 95% interval holds the true count\n"
        f"(each mark is {runs} runs on one stream at one sample size)",
        xlabel="Triangles that the estimate rests on (mean of the runs)",
        ylabel="Runs whose interval holds the truth",
        xscale="log",
        xticks=TARGETS,
    )
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(loc="outside right center")
    return figure


@click.command(help=__doc__)
@data.data_option
@common.seeds_option(2000)
@common.images_option
def main(folder: Path, seeds: range, images: Path | None) -> None:
    found: dict[str, list[Cell]] = {}
    columns = ["M (counted)", "Coverage"] * len(TARGETS)
    common.print_header("Stream", "Algorithm", *columns, labels=2)
    for name, events, algorithms in streams(folder):
        truth = common.exact(events)
        for algorithm in algorithms:
            row = list(cells(events, truth, algorithm, seeds))
            common.print_row([name, algorithm, *(t for c in row for t in _text(c, algorithm))])
            found.setdefault(algorithm, []).extend(row)
    if images:
        save(_draw(found, len(seeds)), images / "accuracy-coverage.png")


if __name__ == "__main__":
    main()
