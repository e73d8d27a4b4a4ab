import tempfile
import tracemalloc

import numpy as np
import pytest

from consumer.evaluate.spool import spool
from consumer.evaluate.truth import Truth
from consumer.runtime.errors import Stop
from sketch.graph.events import DELETE, INSERT, Events, Row
from sketch.settings import Settings


def test_batches_come_back_as_one_with_their_names_labels_and_times():
    batches = [
        [Row(INSERT, "ann", 2**63 - 1, time=5)],
        [Row(DELETE, 1, -2, label=3)],
        [Row(INSERT, 7, "Zoë", label="likes"), Row(DELETE, "bo", "ann")],
    ]
    events = spool(map(Events.from_rows, batches))
    assert events.rows() == [row for batch in batches for row in batch]


def test_memory_follows_the_graph_and_not_the_length_of_the_stream(monkeypatch):
    monkeypatch.setattr("consumer.evaluate.numbering.PART_EVENTS", 2000)
    monkeypatch.setattr("consumer.evaluate.truth.FIRST_COUNTER_SIZE", 100)
    batch = Events.blank(2000)
    batch.u[:] = np.arange(2000) % 3
    batch.v[:] = (batch.u + 1) % 3

    def peak(batches):
        tracemalloc.start()
        try:
            assert Truth(spool([batch] * batches), Settings("fd", 6)).final.triangles == 1
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    Truth(batch, Settings("fd", 6))  # Loads the compiled code.
    assert peak(100) < 1.5 * peak(1)


def test_no_room_for_the_files_names_the_remedy(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(Stop, match="TMPDIR"):
        spool([])
