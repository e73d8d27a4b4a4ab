"""Draws an evaluation. Importing this needs matplotlib, from the extra `plot`."""

import itertools
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from consumer.evaluate.experiment import Result
from consumer.evaluate.replay import Replay, Score
from consumer.evaluate.truth import Truth
from consumer.runtime.errors import Stop
from sketch.algorithms import ALGORITHMS

# Okabe and Ito's colours, which the colour-blind can tell apart, and a marker for each.
# The second is dotted, because without deletions the curve of base lies on that of fd.
_PALETTE: list[dict[str, Any]] = [
    {"color": "#D55E00", "marker": "o"},
    {"color": "#CC79A7", "marker": "x", "linestyle": ":"},
    {"color": "#009E73", "marker": "s"},
    {"color": "#0072B2", "marker": "D"},
    {"color": "#56B4E9", "marker": "^"},
    {"color": "#E69F00", "marker": "v"},
]
STYLES = dict(zip(ALGORITHMS, itertools.cycle(_PALETTE)))


def draw(truth: Truth, results: Sequence[Result], title: str) -> Figure:
    """The top shows each algorithm's first run at the middle sample size, the bottom all errors."""
    sizes = sorted({result.score.sample_size for result in results})
    size = sizes[len(sizes) // 2]
    runs = [result.first_run for result in results if result.score.sample_size == size]
    figure = Figure(figsize=(max(7.5, 2.7 * len(runs)), 7), layout="constrained")
    figure.suptitle(title, fontweight="bold", parse_math=False)
    upper, lower = figure.subfigures(2, 1, squeeze=False).flat
    upper.suptitle(f"One run with a sample of {size:,} edges")
    panels = upper.subplots(1, len(runs), sharey=True, squeeze=False)[0]
    for axes, run in zip(panels, runs, strict=True):
        _draw_run(axes, truth, run)
    # Let a very wide interval run off the top, so that it does not flatten the curves.
    highest = max(estimate.high for run in runs for estimate in run.estimates)
    panels[0].set_ylim(0, 1.05 * max(1, min(highest, 2 * truth.triangles.max())))
    panels[0].set_ylabel("Triangles")
    _draw_errors(lower.subplots(), [result.score for result in results])
    return figure


def save(figure: Figure, path: Path) -> None:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # A file's name may be in any script.
            figure.savefig(path, dpi=100)
    except OSError as error:
        raise Stop(f"Cannot write {path}: {error.strerror}. Give --plot another path.") from None


def _draw_run(axes: Axes, truth: Truth, run: Replay) -> None:
    algorithm, events = run.settings.algorithm, [0, *truth.points]
    colour = STYLES[algorithm]["color"]
    rows = [(0, 0, 0), *((e.low, e.triangles, e.high) for e in run.estimates)]
    low, estimate, high = np.transpose(rows)
    axes.plot(events, [0, *truth.triangles], "k--", linewidth=1.2, zorder=3, label="Exact count")
    axes.plot(events, estimate, color=colour, label="Estimate")
    axes.fill_between(events, low, high, color=colour, alpha=0.2, lw=0, label="95% interval")
    axes.set(title=algorithm, xlabel="Events read", xlim=(0, events[-1]))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.legend(loc="upper left", fontsize="small")


def _draw_errors(axes: Axes, scores: Sequence[Score]) -> None:
    axes.set_title("Error against sample size, over all runs (lower is better)")
    errors = [score.mape for score in scores if score.mape is not None]
    if not any(errors):
        note = "Every run was exact." if errors else "The graph never has a triangle."
        axes.text(0.5, 0.5, note, ha="center")
        axes.set_axis_off()
        return
    for algorithm in dict.fromkeys(score.algorithm for score in scores):
        own = [(s.sample_size, s.mape) for s in scores if s.algorithm == algorithm]
        exact = [size for size, error in own if not error]
        label = f"{algorithm} (exact from {min(exact):,})" if exact else algorithm
        points = np.array([point for point in own if point[1]]).reshape(-1, 2)
        axes.plot(*points.T, label=label, **STYLES[algorithm])
    axes.set(xscale="log", xlabel="Sample size (edges)", ylabel="Mean error of the count (MAPE)")
    sizes = sorted({score.sample_size for score in scores})
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.set_xticks([], minor=True)
    percent_scale(axes)
    axes.legend()


def percent_scale(axes: Axes) -> None:
    """Make the y axis logarithmic, and label it with percentages."""
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
