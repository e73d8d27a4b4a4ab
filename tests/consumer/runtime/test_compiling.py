"""A first start, with nothing in numba's cache."""

import json
import os
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

from sketch import TriestFD

ROOT = Path(__file__).parents[3]
GRAPH = nx.relabel_nodes(nx.powerlaw_cluster_graph(40, 5, 0.9, seed=1), "user{}".format)


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("{} {}", ["--groups"]),
        ("{},{},1700000000", ["--window", "1h"]),
        ('{{"u": "{}", "v": "{}"}}', ["--algorithm", "fd", "--sample-size", 100]),
    ],
)
def test_a_small_file_is_counted_without_compiling(triest, tmp_path, form, options):
    text = "".join(form.format(*edge) + "\n" for edge in GRAPH.edges)
    arguments = "count", "-", "--json", "--seed", 1, *options
    first = triest.run(*arguments, input=text, env={"NUMBA_CACHE_DIR": str(tmp_path)})
    assert (first.stderr, list(tmp_path.rglob("*.nbc"))) == ("", [])
    found = json.loads(first.stdout)
    sampled = TriestFD(100, seed=1)
    sampled.update(*zip(*GRAPH.edges, strict=True))
    truth = sum(nx.triangles(GRAPH).values()) / 3
    assert found["triangles"] == (sampled.estimate().triangles if "fd" in options else truth)
    assert found["edges"] == GRAPH.size()


_AHEAD = """
import sys, time
sys.path[0] = sys.argv[1]  # As for an installed `triest`, the current folder is not searched.
from consumer.runtime import compiling
from consumer.worker import recent
from consumer.kafka import keys
from sketch.graph.events import Events
compiling.REPORT_SECONDS = 0.05
if sys.argv[2] == "broken":
    sys.executable = "/no/such/python"
def rehearse():
    keys.edge_keys(Events.blank(1))
    while compiling.progress.needed and sys.argv[2] == "sound":
        if len(compiling.progress.done_elsewhere) == 3:
            break
        time.sleep(0.05)
    recent.compile_judging()
compiling.compile_ahead(rehearse)
kernels = [each.compiled for each in (keys._write_keys, recent._describe, recent._index)]
print(*(len(each.signatures) for each in kernels), sum(bool(k.stats.cache_hits) for k in kernels))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("second_process", "loaded"), [("sound", "2"), ("broken", "0")])
def test_a_second_process_shares_the_work_and_progress_is_logged(tmp_path, second_process, loaded):
    for name in ("consumer.py", "sketch.py"):
        (tmp_path / name).write_text("raise SystemExit('This is a file of the user.')")
    env = os.environ | {"NUMBA_CACHE_DIR": "cache", "NUMBA_NUM_THREADS": "2", "PYTHONPATH": ""}
    command = [sys.executable, "-c", _AHEAD, ROOT, second_process]

    def start():
        return subprocess.run(
            command, env=env, cwd=tmp_path, capture_output=True, text=True, timeout=200
        )

    first = start()
    assert first.stdout.split() == ["1", "1", "1", loaded], first.stderr
    assert "of 4 parts done" in first.stderr
    later = start()
    assert (later.stdout.split(), later.stderr) == (["1", "1", "1", "3"], "")
