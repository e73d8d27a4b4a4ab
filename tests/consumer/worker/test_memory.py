from types import SimpleNamespace

import pytest

from consumer.alerts.rules import AlertRules
from consumer.runtime import memory
from consumer.runtime.errors import Stop
from consumer.worker.memory import check_worker_memory
from sketch.settings import Settings


def test_a_sample_must_fit_the_containers_limit(tmp_path, monkeypatch, caplog):
    def check(size):
        check_worker_memory(
            SimpleNamespace(
                sketch=Settings("fd", size),
                alerts=AlertRules(groups=False),
                merges=False,
                dead_letter_topic=None,
                publish_vertices=False,
            )
        )

    limit = tmp_path / "memory.max"
    monkeypatch.setattr(memory, "_CGROUP_LIMITS", [limit, tmp_path / "absent"])
    monkeypatch.setattr(memory.log, "handlers", [caplog.handler])
    limit.write_text("max\n")
    check(2_000_000)
    limit.write_text(f"{1 << 30}\n")
    check(1_000_000)
    assert not caplog.text
    limit.write_text(f"{512 << 20}\n")
    check(1_000_000)
    assert "may run out of memory on a backlog" in caplog.text
    with pytest.raises(Stop, match=r"--sample-size 2000000 does not fit.*the limit is 512 MiB"):
        check(2_000_000)
