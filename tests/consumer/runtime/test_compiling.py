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
import sys
from consumer.runtime import compiling
from consumer.worker import recent
from consumer.kafka import keys
from sketch.graph.events import Events
compiling.REPORT_SECONDS = 0.05
if sys.argv[1] == "broken":
    sys.executable = "/no/such/python"
def rehearse():
    keys.edge_keys(Events.blank(1)), recent.compile_judging()
compiling.compile_ahead(rehearse)
kernels = [each.compiled for each in (keys._write_keys, recent._describe, recent._index)]
print(*(len(each.signatures) for each in kernels), any(each.stats.cache_hits for each in kernels))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("helper", "helped"), [("sound", "True"), ("broken", "False")])
def test_a_second_process_shares_the_work_and_progress_is_logged(tmp_path, helper, helped):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": "2"}
    command = [sys.executable, "-c", _AHEAD, helper]
    done = subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.split() == ["1", "1", "1", helped], done.stderr
    assert "of 4 parts done" in done.stderr
