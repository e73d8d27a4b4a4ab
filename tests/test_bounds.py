"""Compiled code checks no bounds, so the tests that stress it run once more with checks on."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent
SUITES = {
    "sketches": [
        f"sketch/test_{name}.py"
        for name in ("exactness", "records", "handover", "bytes", "window", "ranking", "groups")
    ]
    + ["sketch/test_vertices.py", "sketch/test_columns.py"],
    "parsers": [
        "consumer/decode/test_spelling.py",
        "consumer/kafka/test_keys.py",
        "consumer/worker/test_merge.py",
        "consumer/worker/test_recent.py",
    ],
}


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("suite", [pytest.param("sketches", marks=pytest.mark.long), "parsers"])
def test_no_kernel_reaches_outside_its_arrays(suite, tmp_path):
    # numba would load unchecked code from its usual cache.
    env = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    files = [FOLDER / name for name in SUITES[suite]]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *files]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
