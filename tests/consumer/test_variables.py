"""Variables that begin with TRIEST_: misspelt ones, and those that are set for another purpose."""

import json
import os
import re
from pathlib import Path

import pytest

from consumer.cli.main import COMMANDS, program
from consumer.cli.variables import drop_link_variables, unknown_variables

ROOT = Path(__file__).parents[2]
LINKS = {
    "TRIEST_SERVICE_HOST": "10.0.0.1",
    "TRIEST_SERVICE_PORT": "9100",
    "TRIEST_X_SERVICE_PORT_NAME": "9100",
    "TRIEST_PORT": "tcp://10.0.0.1:9100",
    "TRIEST_HTTP_PORT": "udp://10.0.0.1:9100",
    "TRIEST_DASHBOARD_PORT": "tcp://[fd00::1]:8080",
    "TRIEST_PORT_9100_TCP": "tcp://10.0.0.1:9100",
    "TRIEST_PORT_9100_TCP_ADDR": "10.0.0.1",
    "TRIEST_NAME": "/web/triest",
    "TRIEST_WORKER_ENV_TRIEST_TOPIC": "edges",
}


def commands():
    return [program.get_command(None, name) for name in COMMANDS]


@pytest.mark.parametrize(
    ("name", "closest"),
    [
        ("TRIEST_SAMPEL_SIZE", "TRIEST_SAMPLE_SIZE"),
        ("TRIEST_window", "TRIEST_WINDOW"),
        ("TRIEST_REDIS", "TRIEST_REDIS_URL"),
        ("TRIEST_WEBHOOK", "TRIEST_ALERT_WEBHOOK"),
    ],
)
def test_a_misspelt_variable_is_refused_without_its_value(triest, name, closest):
    done = triest.run("count", "-", input="1 2\n", env={name: "hunter2"}, expect=2)
    assert f"{name} names no option. The closest is {closest}." in done.stderr
    assert "hunter2" not in done.stderr
    assert not done.stdout


def test_help_is_given_despite_a_misspelt_variable(triest):
    assert "--topic" in triest.run("run", "-h", env={"TRIEST_TOPCI": "a"}).stdout


def test_a_variable_like_no_option_draws_a_warning_in_the_logs_format(triest):
    env = {"TRIEST_IMAGE_DIGEST": "hunter2", "TRIEST_LOG_FORMAT": "json", "TRIEST_TOPCI": ""}
    done = triest.run("count", "-", input="1 2\n", env=env)
    (line,) = (line for line in done.stderr.splitlines() if "TRIEST_" in line)
    assert "TRIEST_IMAGE_DIGEST names no option" in json.loads(line)["message"]
    assert "hunter2" not in done.stderr


def test_the_variables_of_links_and_other_commands_change_nothing(triest):
    env = LINKS | {"TRIEST_TOPIC": "edges", "TRIEST_YES": "1"}
    # The token is looked at only once --port has been accepted.
    error = triest.run("dashboard", "--token=short", env=env, expect=2).stderr
    assert "The token is too short" in error
    assert "TRIEST_" not in error


def test_only_the_variables_of_links_are_dropped(monkeypatch):
    options = {p.envvar: "8080" for each in commands() for p in each.params if p.envvar}
    others = {"KAFKA_PORT": "tcp://10.0.0.2:9092"}
    for given, kept in (LINKS | others, others), (options, options):
        monkeypatch.setattr(os, "environ", dict(given))
        drop_link_variables()
        assert os.environ == kept


def test_every_variable_that_the_project_names_is_known(monkeypatch):
    patterns = "*.md", "docs/*.md", ".ci/*", "deploy/**/*", "benchmarks/*.*", "tests/**/*.py"
    paths = {path for each in patterns for path in ROOT.glob(each) if path.is_file()}
    text = "".join(path.read_text(errors="replace") for path in paths - {Path(__file__)})
    names = set(re.findall(r"\bTRIEST_[A-Z_]+", text))
    assert {"TRIEST_DATA", "TRIEST_VIEWER_PASSWORD"} <= names
    monkeypatch.setattr(os, "environ", dict.fromkeys(names, "1"))
    assert unknown_variables(commands()) == {}


def test_a_commands_own_variables_load_no_other_command(monkeypatch):
    monkeypatch.setattr(os, "environ", {"TRIEST_TOPIC": "edges", "TRIEST_DATA": "graphs"})
    remaining = iter([program.get_command(None, "run"), *commands()])
    assert unknown_variables(remaining) == {}
    assert len(list(remaining)) == len(COMMANDS)
