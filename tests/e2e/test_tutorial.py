"""Types the console blocks of the README and the manual into a shell, as a reader would."""

import contextlib
import json
import math
import os
import re
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from tests.support.deployment import probe
from tests.support.system import free_port, program, wait_for

ROOT = Path(__file__).parents[2]
_VARYING = (
    r"[\d,]+ a second",
    r"\d+ s ago|none yet",
    r"[\d-]{10} [\d:]{8} UTC",
    r"(?<=^Alert )[\d-]+",
    r"from [\d,]+ to 4,06\d: (spam-\d+, )+(spam-\d+|\.\.\.)",  # What else is in the window varies.
)


class Shell:
    """One bash, so that variables and background jobs last from one command to the next."""

    def __init__(self, folder):
        self.folder = folder
        env = {name: value for name, value in os.environ.items() if not name.startswith("TRIEST_")}
        env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
        env["PYTHONPATH"] = str(ROOT)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._bash = subprocess.Popen(
            [program("bash")], cwd=folder, env=env, start_new_session=True, **pipes
        )
        # Its jobs end with its input, so also if the tests themselves are killed.
        self.run("trap 'kill -KILL -- -$$' EXIT")

    def close(self):
        os.killpg(self._bash.pid, signal.SIGKILL)
        self._bash.communicate()

    def run(self, command):
        """Its exit code and its standard output."""
        self._bash.stdin.write(f"{{ {command}\n}} </dev/null >stdout 2>stderr.log; echo $?\n")
        self._bash.stdin.flush()
        return int(self._bash.stdout.readline()), (self.folder / "stdout").read_text()

    def check(self, command, shown):
        """Like a reader, it looks again until the worker has caught up."""
        results = []

        def prints_what_is_shown():
            results.append(self.run(command))
            return results[-1][0] == 0 and matches(shown, results[-1][1])

        def failure():
            logs = "".join(f"{log.name}:\n{log.read_text()}" for log in self.folder.glob("*.log"))
            code, printed = results[-1]
            return f"`{command}` to print\n{shown}but it exited {code} with\n{printed}\n{logs}"

        if command.startswith(("triest status", "cat ")):
            wait_for(prints_what_is_shown, failure, timeout=240, interval=0.5)
        else:
            assert prints_what_is_shown(), failure()


@pytest.fixture
def shell(tmp_path):
    with contextlib.closing(Shell(tmp_path)) as shell:
        yield shell


def steady(output):
    """Without what differs from run to run."""
    return re.sub("|".join(_VARYING), "*", output, flags=re.M)


def matches(shown, printed):
    """A line of three dots stands for any lines."""
    lines = steady(shown).splitlines(keepends=True)
    pattern = "".join(r"(?:.*\n)*?" if line == "...\n" else re.escape(line) for line in lines)
    return re.fullmatch(pattern, steady(printed)) is not None


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.M | re.S)


def session(page):
    """Each command of the page's console blocks, with the output that is shown below it."""
    typed = re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.M)[1:]
    return [tuple(text.split("\n", 1)) for text in typed]


def use_redis_cli(shell, *options):
    """Have it print as it does on a terminal."""
    shell.run(f'redis-cli() {{ {program("redis-cli")} --no-raw {" ".join(options)} "$@"; }}')


def chart(port, name):
    """The points that the dashboard's page draws."""
    url = f"http://127.0.0.1:{port}/api/history?name={name}&span=300"
    with urllib.request.urlopen(url, timeout=30) as answer:
        return [point for point in json.load(answer)["points"] if point["triangles"] is not None]


@pytest.mark.slow
def test_the_tutorial(shell, apache_kafka, redis_server):
    port = free_port()
    addresses = {
        "localhost:9092": apache_kafka.brokers,
        "redis://localhost:6379": redis_server.url,
        "8080": str(port),
        "8081": str(free_port()),
    }
    page = (ROOT / "docs/tutorial.md").read_text()
    page = re.sub("|".join(addresses), lambda found: addresses[found[0]], page)
    for name, script in zip(("example.py", "hook.py"), blocks(page, "python"), strict=True):
        assert not re.search("consumer|sketch", script)
        (shell.folder / name).write_text(script)
    use_redis_cli(shell)
    *lessons, stop, reset = session(page)

    for step in lessons:
        shell.check(*step)

    wait_for(lambda: probe(port, "/healthz")[0] == 200)
    whole, small, hour = (chart(port, name) for name in ("friends", "small", "hour"))
    assert all(point["low"] == point["high"] for point in whole)
    assert small[-1]["low"] < small[-1]["triangles"] < small[-1]["high"]
    # What else is in the window depends on the time of day, but is never more than a few triangles.
    assert (hour[0]["triangles"] // 10, hour[-1]["triangles"] // 10) == (0, math.comb(30, 3) // 10)
    assert set(re.findall(r"spam-(\d+)", (shell.folder / "alerts.txt").read_text())) == set(
        map(str, range(30))
    )

    shell.check(*stop)
    shell.check(*reset)
    assert redis_server.client.keys() == []


def test_the_readmes_example(shell, embedded_kafka, redis_server):
    embedded_kafka.topic(4, "edges")
    # The example relies on the default addresses.
    shell.run(f"export TRIEST_BROKERS={embedded_kafka.brokers} TRIEST_REDIS_URL={redis_server.url}")
    use_redis_cli(shell, "-u", redis_server.url)
    for step in session(page := (ROOT / "README.md").read_text()):
        shell.check(*step)
    *trial, _ = blocks(page, "sh")[-1].splitlines()
    assert [shell.run(command)[0] for command in trial] == [0, 0]
    for name in "edges", "trial":
        assert redis_server.client.hget(f"triest:{{{name}}}:global", "triangles") == "1"


def test_the_example_of_mutual_follows(shell):
    steps = session((ROOT / "docs/edges.md").read_text())
    assert steps
    for step in steps:
        shell.check(*step)
