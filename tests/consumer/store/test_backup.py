from pathlib import Path

import pytest

from consumer.runtime.errors import Stop
from consumer.store import checkpoints
from consumer.store.backup import Backup
from consumer.store.connection import Redis
from consumer.worker.saving import restore
from sketch.settings import Settings

FIXTURE = Path(__file__).parents[2] / "fixtures/backup-v1"


def test_a_backup_of_version_1_restores_and_is_written_again_in_the_current_form(
    redis_server, tmp_path
):
    server = Redis(redis_server.url)
    Backup.read(FIXTURE).restore(server, "edges", may_replace=False)
    state = checkpoints.read_latest(
        server, "edges", lambda stored: restore(stored, Settings("witness", 100))
    )
    assert (state.sketch.estimate().triangles, state.position.offsets) == (10, [10])
    Backup.take(server, "edges").write(path := tmp_path / "again")
    assert Backup.read(path) == Backup.read(FIXTURE)
    assert b'"checkpoint": %d' % checkpoints.VERSION in path.read_bytes()
    assert (path.stat().st_mode & 0o777, list(tmp_path.iterdir())) == (0o600, [path])


def test_any_damage_is_noticed(tmp_path):
    data, path = FIXTURE.read_bytes(), tmp_path / "damaged"
    flipped = (data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in range(len(data)))
    for damaged in (*flipped, *(data[:size] for size in range(0, len(data), 7)), data + b"\n"):
        path.write_bytes(damaged)
        with pytest.raises(Stop, match=r"is damaged|is not a backup"):
            Backup.read(path)


def test_a_damaged_or_later_backup_changes_nothing(redis_server, triest, tmp_path):
    options, path = ("--redis-url", redis_server.url, "--yes"), tmp_path / "backup"
    triest.run("restore", FIXTURE, *options)
    client = redis_server.connect()
    before = {key: client.hgetall(key) for key in client.scan_iter()}
    data = FIXTURE.read_bytes()
    for content, cause in (data[:-1], "checksum"), (data.replace(b"up 1", b"up 2", 1), "Upgrade"):
        path.write_bytes(content)
        assert cause in triest.run("restore", path, *options, expect=1).stderr
    assert {key: client.hgetall(key) for key in client.scan_iter()} == before
    nothing = triest.run("backup", path, *options[:2], "--name", "other", expect=1)
    assert "no checkpoint" in nothing.stderr
