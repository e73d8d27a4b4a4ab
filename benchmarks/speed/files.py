"""`triest count` on the same graph, saved in several ways."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from pyarrow import csv, parquet

from benchmarks import data
from benchmarks.speed.common import TRIEST, Run, heading, medians, output, row, seconds

_WINDOW = ("--window", "3650d")  # Times are read only for a window. This one drops nothing.
_PARQUET = "Integers, as Parquet"
# The line of an edge, and the options.
_FORMS = {
    "Integers": ("{u},{v},{n}", ()),
    "Every cell in quotes": ('"{u}","{v}","{n}"', ()),
    "Names with accents": ("zoë-{u},zoë-{v},{n}", ()),
    "ISO times, not read": ("{u},{v},{iso}Z", ()),
    "Integers, with --where": ("{u},{v},{n}", ("--where", "at>0")),
    "Epoch times, with --window": ("{u},{v},{n}", _WINDOW),
    "ISO times, with --window": ("{u},{v},{iso}Z", _WINDOW),
    "All three, with --window": ('"zoë-{u}","zoë-{v}","{iso}Z"', _WINDOW),
}


def files(run: Run) -> None:
    """The sample is small, so that reading takes as large a share of the time as it can."""
    events = data.stream(run.folder, "large-churn")
    events = events.take(events.op > 0).take(slice(run.events))
    times = 1_714_564_800 + np.arange(events.size) // 10
    rows = list(
        zip(
            events.u.tolist(),
            events.v.tolist(),
            times.tolist(),
            times.astype("M8[s]").astype(str).tolist(),
            strict=True,
        )
    )
    with tempfile.TemporaryDirectory() as folder:
        trials = {}
        for number, (name, (line, options)) in enumerate(_FORMS.items()):
            path = Path(folder, f"{number}.csv")
            lines = (line.format(u=u, v=v, n=n, iso=iso) for u, v, n, iso in rows)
            path.write_text("from,to,at\n" + "\n".join(lines), encoding="utf-8")
            command = *TRIEST, "count", path, "--sample-size", 40_000, *options
            trials[name] = partial(seconds, output, *command)
            if run.baseline:
                earlier = partial(output, checkout=run.baseline)
                trials[f"{name}, earlier"] = partial(seconds, earlier, *command)
        parquet.write_table(csv.read_csv(Path(folder, "0.csv")), path := Path(folder, "0.parquet"))
        command = *TRIEST, "count", path, "--sample-size", 40_000
        trials[_PARQUET] = partial(seconds, output, *command)
        for trial in trials.values():
            trial()  # Fills numba's cache.
        took = medians(trials, run.repeats)
    heading(
        f"A CSV of {events.size:,} edges, as a whole process", "Cells", "Seconds", "To the baseline"
    )
    for name in (*_FORMS, _PARQUET):
        earlier_time = took.get(f"{name}, earlier")
        row(name, f"{took[name]:.2f}", f"{took[name] / earlier_time:.2f}" if earlier_time else "")
