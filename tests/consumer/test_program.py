"""What holds for every command."""

import itertools
import re
from pathlib import Path

import click
import pytest

import sketch
from consumer.cli.main import COMMANDS, program
from consumer.cli.options import Duration
from sketch.algorithms import ALGORITHMS
from tests.support.system import free_port

ROOT = Path(__file__).parents[2]


def test_help_does_not_import_numba(triest):
    done = triest.run("--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert all(name in done.stdout for name in COMMANDS)
    assert "click" in done.stderr
    assert "numba" not in done.stderr


def test_the_help_of_run_lists_each_option_once_and_a_few_first(triest):
    sections = re.split(r"^\S.*:$", triest.run("run", "--help").stdout, flags=re.M)[1:]
    first, *others = (re.findall(r"^  (-[\w-]+)", section, re.M) for section in sections)
    flags = [option.opts[0] for option in program.get_command(None, "run").params]
    assert sorted(itertools.chain(first, *others)) == sorted([*flags, "-h"])
    assert {"--topic", "--algorithm", "--window"} <= set(first)
    assert len(first) < 10


def test_every_algorithm_has_a_public_class_and_is_offered(triest):
    public = {getattr(getattr(sketch, name), "name", None) for name in sketch.__all__}
    assert public - {None} == set(ALGORITHMS)
    assert f"[{'|'.join(ALGORITHMS)}]" in triest.run("run", "--help").stdout


@pytest.mark.parametrize(("text", "seconds"), [("0.2", 0.2), ("30m", 1800), ("7d", 604_800)])
def test_durations(text, seconds):
    assert Duration().convert(text, None, None) == seconds


@pytest.mark.parametrize("text", ["0", "-1", "nan", "3 weeks", ""])
def test_a_bad_duration_shows_a_good_one(text):
    with pytest.raises(click.BadParameter, match="30m"):
        Duration().convert(text, None, None)


def test_an_option_is_also_a_variable(triest):
    done = triest.run("count", "-", input="1 2\n", env={"TRIEST_SAMPLE_SIZE": "2"}, expect=2)
    assert "the sample size is 2" in done.stderr


def test_a_name_prints_on_a_terminal_that_lacks_its_script(triest):
    done = triest.run("count", "-", input="a b\nb 東\n東 a\n", env={"PYTHONIOENCODING": "cp1252"})
    assert "\\u6771" in done.stdout


def test_every_option_is_in_the_manual():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    mentioned = set(re.findall(r"--[a-z][a-z-]*", manual))
    commands = [program.get_command(None, name) for name in COMMANDS]
    flags = {option.opts[0] for command in commands for option in command.params}
    assert {flag for flag in flags if flag.startswith("--")} - mentioned == set()


def test_the_api_example_runs():
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.S)[1]
    scope = {}
    exec(example, scope)
    assert scope["s"].estimate().edges == 3


@pytest.mark.parametrize("command", [["run"], ["relay", "--to", "c"], ["publish", "-"]])
def test_a_second_topic_is_refused(triest, command):
    brokers = "--brokers", f"127.0.0.1:{free_port()}"
    error = triest.run(*command, *brokers, "--topic", "a", "--topic=b", expect=2).stderr
    assert "--topic was given more than once" in error


def test_an_option_that_overrides_another_says_so_without_the_values(triest):
    options = "--sample-size", 777, "--sample-size=10", "--seed", 1, "--seed", 1
    done = triest.run("count", "-", "--json", *options, input="1 2\n")
    assert '"sample_size": 10,' in done.stdout
    assert "only the last value is used: --sample-size.\n" in done.stderr
