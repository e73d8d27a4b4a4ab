"""The scanners of Debezium and Avro, run as Python. Those of other messages are in test_kernels."""

import hashlib
import os
import random
import subprocess
import sys
from pathlib import Path

from consumer.formats.decoder import Decoder
from consumer.formats.settings import FormatSettings
from tests.consumer.formats import test_avro_scanner
from tests.consumer.formats.mock_registry import Registry
from tests.consumer.formats.test_debezium_scanner import any_changes
from tests.support.decoding import in_batches


def digest():
    rng = random.Random(1)
    found = [in_batches(Decoder(FormatSettings("debezium")), any_changes(1, {}, 60), [20, 999])]
    with Registry() as registry:
        registry.add(schema := test_avro_scanner.native_schema(rng))
        values = test_avro_scanner.any_messages(rng, schema, 80)
        found.append(in_batches(registry.decoder(), values, [1, 999]))
    assert all(len(each.rows) > 3 for each in found)
    return hashlib.sha256(repr(found).encode()).hexdigest()


def test_the_results_are_the_same_with_the_jit_off():
    code = "from tests.consumer.formats.test_interpreted import digest; print(digest())"
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
    )
    assert done.stdout.strip() == digest(), done.stderr
