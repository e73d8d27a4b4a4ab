"""From a DataFrame of edges to a table of every vertex, against igraph."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import data
from benchmarks.speed.common import Run, heading, medians, output, row

_SCRIPT = Path(__file__).with_name("frame_table.py")
_TRIANGLES = 3_501_542
_OURS = "`update` and `vertices`"
_IGRAPH = {"igraph, from pairs": "igraph_from_pairs", "igraph, `DataFrame`": "igraph_from_frame"}


def notebook(run: Run) -> None:
    edges, ways = data.graph(run.folder, "wosn"), {_OURS: (sys.executable, "triest")}
    if run.peers_python:
        ways |= {name: (run.peers_python, way) for name, way in _IGRAPH.items()}
    heading("From a DataFrame of wosn to a table of every vertex, in seconds", "Ids", *ways)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "edges.npy"), np.column_stack([edges.u, edges.v]))
        for ids in "integers", "strings":
            trials = {name: partial(_seconds, *way, path, ids) for name, way in ways.items()}
            row(ids.title(), *(f"{took:.3f}" for took in medians(trials, 3 * run.repeats).values()))


def _seconds(python: object, way: str, path: Path, ids: str) -> float:
    took, triangles = output(python, _SCRIPT, path, way, ids).split()
    assert int(triangles) == _TRIANGLES, f"{way} found {triangles} triangles"
    return float(took)
