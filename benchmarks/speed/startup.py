"""Whole processes, from start to exit."""

import gzip
import json
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.speed.common import TRIEST, Run, heading, medians, output, row, seconds

Trial = Callable[[], float]

_READ = "import igraph, sys; g = igraph.Graph.Read_Edgelist(sys.argv[1], directed=False); "
_IGRAPH = {
    "igraph, `list_triangles`": "print(len(g.list_triangles()))",
    "igraph, from its transitivity": (
        "print(round(g.transitivity_undirected() * sum(d * (d - 1) for d in g.degree()) / 6))"
    ),
}


def startup(run: Run) -> None:
    with tempfile.TemporaryDirectory() as folder:
        edges = Path(folder) / "com-dblp.txt"  # igraph reads no compressed file.
        with gzip.open(run.folder / "com-dblp.txt.gz") as packed, edges.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
        count = (*TRIEST, "count", edges, "--json")
        commands = {
            "`triest count`": count,
            "`triest count --sample-size 1100000`": (*count, "--sample-size", 1_100_000),
        }
        for name, code in _IGRAPH.items() if run.peers_python else ():
            commands[name] = (run.peers_python, "-c", _READ + code, edges)
        found = {name: json.loads(output(*command)) for name, command in commands.items()}
        commands["`triest --help`"] = (*TRIEST, "--help")
        trials = {name: partial(seconds, output, *command) for name, command in commands.items()}
        took = medians(trials, 3 * run.repeats)
    heading("com-dblp, as a whole process", "Command", "Seconds", "Triangles")
    for name, spent in took.items():
        result = found.get(name)
        triangles = result["triangles"] if isinstance(result, dict) else result
        row(name, f"{spent:.2f}", f"{triangles:,.0f}" if triangles else "")


def first(run: Run) -> None:
    """Starts with nothing in numba's cache, against later ones and against `--baseline`."""
    heading("The first start", "Command", "Seconds", "Against", "Seconds", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        edges = Path(folder, "clique.txt")
        edges.write_text("".join(f"user{u} user{v}\n" for u in range(20) for v in range(u)))
        count = partial(_until_a_figure, "count", edges)
        output(*TRIEST, "count", run.folder / "twitch-de.csv")  # Fills the usual cache.
        _compare("`count`, 190 edges", partial(count, cold=True), "A later one", count, run)
    demo = partial(_until_a_figure, "demo", "--duration", 1)
    other = partial(demo, cold=True, checkout=run.baseline) if run.baseline else demo
    against = "The baseline" if run.baseline else "A later one"
    _compare("`demo`, to its first figure", partial(demo, cold=True), against, other, run)


def _compare(name: str, trial: Trial, against: str, other: Trial, run: Run) -> None:
    took, other_took = medians({name: trial, against: other}, run.repeats).values()
    row(name, f"{took:.1f}", against, f"{other_took:.1f}", f"{took / other_took:.2f}")


def _until_a_figure(*arguments: object, cold: bool = False, checkout: Path | None = None) -> float:
    with tempfile.TemporaryDirectory() as cache:
        env, start = os.environ | ({"NUMBA_CACHE_DIR": cache} if cold else {}), time.perf_counter()
        command = [*TRIEST, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, cwd=checkout, env=env, **pipes) as process:
            next(line for line in process.stdout if b"triangles" in line.lower())
            took = time.perf_counter() - start
            process.communicate()
    return took
