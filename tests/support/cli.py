"""Runs the `triest` program as a user would: in a process of its own."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from tests.support.forks import Fork
from tests.support.system import start_child, wait_for

_CHECKOUT = Path(__file__).parents[2]


class Triest:
    """A context manager, which kills whatever is still running when it ends."""

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory(prefix="triest-")
        self._processes = []
        return self

    def __exit__(self, *error):
        for process in self._processes:
            process.kill()
        self._folder.cleanup()

    def spawn(self, *arguments, env=None, input=b"", cwd=None, fork=False):
        """`fork` saves a second, but skips the interpreter's start and end, `input` and `cwd`."""
        stem = Path(self._folder.name, str(len(self._processes)))
        self._processes.append(Process(arguments, stem, env or {}, input, cwd, fork))
        return self._processes[-1]

    def run(self, *arguments, expect=0, timeout=240, **options):
        """Run to the end, and check the exit code unless `expect` is None.

        It forks, unless `options` ask for something that only a new interpreter has.
        """
        options = options or {"fork": True}
        process = self.spawn(*arguments, **options)
        process.wait(expect, timeout)
        return process


class Process:
    """`stdout` and `stderr` are all that it has written so far."""

    def __init__(self, arguments, stem, env, input, cwd, fork):
        self.arguments = [str(argument) for argument in arguments]
        stdin, self._out, self._err = (stem.with_suffix(end) for end in (".in", ".out", ".err"))
        stdin.write_bytes(input.encode() if isinstance(input, str) else input)
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("TRIEST_")}
        env = inherited | {"PYTHONPATH": str(_CHECKOUT), "PYTHONFAULTHANDLER": "1"} | env
        with stdin.open("rb") as source, self._out.open("wb") as out, self._err.open("wb") as err:
            if fork:
                self._child = Fork(self.arguments, self._out, self._err, env)
            else:
                command = [sys.executable, "-m", "consumer", *self.arguments]
                self._child = start_child(
                    command, stdin=source, stdout=out, stderr=err, cwd=cwd, env=env
                )
        self.pid = self._child.pid

    def __repr__(self):
        return f"triest {' '.join(self.arguments)}\n{self.stderr[-4000:]}"

    @property
    def stdout(self):
        return self._out.read_text(errors="replace")

    @property
    def stderr(self):
        return self._err.read_text(errors="replace")

    @property
    def returncode(self):
        """None while it runs."""
        return self._child.poll()

    def wait(self, expect=0, timeout=240):
        try:
            code = self._child.wait(timeout)
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"waited {timeout} s for the end of {self}") from None
        assert expect in (None, code), f"exit code {code}, not {expect}, from {self}"
        return code

    def wait_for(self, condition, timeout=240):
        """Like `wait_for`, but fails at once, with the log, if the process ends first."""

        def check():
            code = self.returncode
            value = condition()
            assert value or code is None, f"exit code {code} from {self}"
            return value

        return wait_for(check, lambda: f"{condition} beside {self}", timeout)

    def wait_for_log(self, text, timeout=240):
        self.wait_for(lambda: text in self.stderr, timeout)

    def send_signal(self, number):
        self._child.send_signal(number)

    def stop(self, expect=0):
        self.send_signal(signal.SIGTERM)
        return self.wait(expect)

    def kill(self):
        self._child.kill()
        self._child.wait()

    def freeze(self):
        self.send_signal(signal.SIGSTOP)
        self.wait_for(lambda: psutil.Process(self.pid).status() == psutil.STATUS_STOPPED)

    def thaw(self):
        self.send_signal(signal.SIGCONT)
