"""Fills numba's cache with every kernel that a command may call, while the image is built."""

import itertools
import tempfile
from pathlib import Path

from consumer.decode.decoder import Decoder
from consumer.decode.settings import Fields, FormatSettings
from consumer.decode.where import Condition
from consumer.files.reader import read_events
from consumer.files.settings import FileSettings
from consumer.kafka.keys import edge_keys, edge_partitions
from consumer.kafka.native_batch import compile_reading
from consumer.worker.merge import compile_merging
from consumer.worker.recent import compile_judging
from sketch.algorithms import ALGORITHMS
from sketch.catalog import compile_kernels, compile_resizing
from sketch.settings import Settings

for algorithm in ALGORITHMS:
    compile_kernels(Settings(algorithm, sample_size=100), groups=True)
choices = Fields(), Fields(where=(Condition.parse("1!=null"),), normalize=("case",))
for format_name, fields in itertools.product(("auto", "debezium"), choices):
    Decoder(FormatSettings(format_name, fields, {"url": "http://unused.invalid"})).compile()
compile_kernels(Settings("auto", sample_size=100, window_ms=1))
compile_reading()
compile_merging()
compile_judging()
compile_resizing()
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "edges.txt")
    path.write_text("ann bo\nbo ann\n" * 1000)
    for fields in choices:
        for events in read_events(path, FileSettings(fields)):
            edge_keys(events)
            edge_partitions(events, 1)
