import pytest

from consumer.runtime.errors import Stop
from consumer.worker import memory
from sketch.settings import Settings


def test_a_sample_must_fit_the_containers_limit(tmp_path, monkeypatch):
    limit = tmp_path / "memory.max"
    monkeypatch.setattr(memory, "_CGROUP_LIMITS", [limit, tmp_path / "absent"])
    limit.write_text("max\n")
    memory.check_memory(Settings("fd", 2_000_000))
    limit.write_text(f"{512 << 20}\n")
    memory.check_memory(Settings("fd", 1_000_000))
    with pytest.raises(Stop, match=r"--sample-size 2000000 does not fit.*found 512 MiB"):
        memory.check_memory(Settings("fd", 2_000_000))
