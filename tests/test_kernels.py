"""Kernels can be stepped through as Python, and never run from a stale cache."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from consumer.decode.spelling import normalized
from consumer.kafka.keys import edge_keys, edge_partitions
from sketch import from_bytes
from sketch.catalog import build
from sketch.compiled import hashing
from sketch.compiled.jit import inline, source_digest
from sketch.graph import storage, table
from sketch.graph.events import Events, Row
from tests.sketch.streams import as_events
from tests.sketch.test_bytes import RECORDS, STEERED, VARIANTS, batch, stream, view
from tests.sketch.test_groups import holding, mixed

ROOT = Path(__file__).parents[1]
_KEY_OF_AN_EDGE = """
from consumer.kafka.keys import _write_keys, edge_keys
from sketch.graph.events import Events, Row
print(edge_keys(Events.from_rows([Row(1, 9, 10)]))[0].decode())
"""


def results():
    """The results of every kernel, on inputs with names, digits, huge integers and junk."""
    streams = [(settings, stream(settings, 0, 300)) for settings in VARIANTS.values()]
    streams += [(settings, batch(events, 0, 1000)) for settings, events, _ in STEERED.values()]
    streams += [(settings, as_events(calls)) for settings, calls in RECORDS.values()]
    for settings, events in streams:
        sketch = build(settings)
        sketch.apply(events)
        sketch = from_bytes(sketch.to_bytes())
        yield view(sketch), sketch.vertex(4), sketch.ranking(9), sketch.to_bytes()
        yield sketch.neighbours(4), sketch.local("é2é2")
    yield holding(mixed(1)).groups(5)
    events = Events.from_rows([Row(1, -(2**63), "é"), Row(1, "ann", 2**63 - 1), Row(1, 10, 9)])
    yield edge_keys(events), edge_partitions(events, 1000).tolist()
    yield normalized(Events.from_rows([Row(1, " Zoë", 7), Row(1, "ANN", "bo ")]), ["trim"])[
        0
    ].rows()


def digests():
    return [hashlib.sha256(repr(result).encode()).hexdigest() for result in results()]


def python(code, **env):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    done = subprocess.run(command, env=os.environ | env, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_the_results_are_the_same_with_the_jit_off():
    code = "from tests.test_kernels import digests; print(*digests())"
    assert python(code, NUMBA_DISABLE_JIT="1") == digests()


def test_a_worker_has_nothing_left_to_compile_once_it_holds_the_lease():
    code = """
import gc, numba
from sketch.catalog import compile_kernels, from_bytes
from tests.sketch.test_bytes import RECORDS, VARIANTS, after
def compiled():
    kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    return sum(len(k.signatures) for k in kernels if k.targetoptions.get("nogil"))
for settings in [RECORDS["heir"][0], *VARIANTS.values()]:
    compile_kernels(settings, groups=True)
    before, sketch = compiled(), from_bytes(after(settings, 600).to_bytes())
    sketch.ranking(5), sketch.ranker().rows(["ann"]), sketch.estimate(), sketch.groups(5)
    sketch.vertices(), sketch.local("ann"), sketch.neighbours(sketch.vertices()["vertex"][0])
    sketch.local_counts().gains_since(sketch.local_counts(), 5)
    print(compiled() - before)
"""
    assert python(code) == ["0"] * (1 + len(VARIANTS))


def test_python_can_call_an_inner_function():
    # The first output of SplitMix64 from the seed 0.
    assert hashing.mix(0x9E3779B97F4A7C15 - 2**64) == 0xE220A8397B1DCDAF - 2**64
    buckets = table.allocate(100, storage.EDGES_PER_BUCKET)
    table.add(buckets, 2**31 + 5, 77)
    assert table.record_at(buckets, table.first(buckets, 2**31 + 5)) == 77
    assert np.count_nonzero(buckets["records"]) == 1


def test_an_inner_function_takes_narrow_integers_as_int64():
    @inline
    def difference(one, other):
        return one - other

    @numba.njit
    def differences(unsigned):
        return difference(unsigned[0], unsigned[1]), difference(1, unsigned[1])

    assert differences(np.array([1, 3], np.uint32)) == (-2, -2)


def test_a_numba_that_cannot_turn_off_reference_counting_is_refused(tmp_path):
    code = """
from numba.core import cpu, options
for each in (*cpu.CPUTargetOptions.__mro__, options.DefaultOptions):
    if "_nrt" in vars(each):
        del each._nrt
from consumer.kafka.keys import edge_keys
from sketch.graph.events import Events
try:
    edge_keys(Events.blank(1))
except RuntimeError as error:
    print(error)
"""
    message = " ".join(python(code, NUMBA_CACHE_DIR=str(tmp_path)))
    assert "lacks the option _nrt=False" in message
    assert "pip install 'numba<" in message


def test_cache_files_are_named_after_the_digest(tmp_path):
    python(_KEY_OF_AN_EDGE, NUMBA_CACHE_DIR=str(tmp_path))
    (index,) = tmp_path.rglob("*.nbi")
    assert source_digest(ROOT / "consumer/kafka") in index.name


def test_a_kernel_works_where_no_folder_is_writable():
    code = f"""
import tempfile
def refuse(*_, **__):
    raise PermissionError
tempfile.TemporaryFile = refuse  # numba tries each folder with this.
{_KEY_OF_AN_EDGE}
print(_write_keys.has_cache)
"""
    assert python(code) == ["10|9", "False"]


@pytest.mark.parametrize(
    ("changed", "retires"),
    [
        ("app/fast/neighbour.py", True),
        ("app/rules/limits.py", True),
        ("sketch/graph/deep.py", True),
        ("app/other/page.py", False),
        ("numpy/core.py", False),
    ],
)
def test_the_digest_follows_imports_into_other_folders(tmp_path, changed, retires):
    sources = {
        "app/fast/loop.py": "import numpy\nfrom app.rules.limits import MOST\n",
        "app/fast/neighbour.py": "",
        "app/rules/limits.py": "from sketch.graph import (\n    deep,\n)\n",
        "sketch/graph/deep.py": "",
        "app/other/page.py": "",
        "numpy/core.py": "",
    }
    for name, text in sources.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    before = source_digest.__wrapped__(tmp_path / "app/fast", tmp_path)
    (tmp_path / changed).write_text(sources[changed] + "MOST = 2\n")
    assert (source_digest.__wrapped__(tmp_path / "app/fast", tmp_path) != before) == retires
