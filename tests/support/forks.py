"""Starts `triest` by a fork of a process that has done its imports, which take most of a start."""

import faulthandler
import multiprocessing
import os
import subprocess
import sys
import threading

from consumer.cli.main import main

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["pytest", "numpy.ma", "consumer.worker.service", "consumer.relay.service", __name__]
)


class Fork:
    """As much of `subprocess.Popen` as the tests use. `out` and `err` are paths."""

    def __init__(self, arguments, out, err, env):
        self._process = _CONTEXT.Process(target=_run, args=(arguments, out, err, env))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("triest", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()


def _run(arguments, out, err, env):
    for descriptor, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    faulthandler.enable()
    threading.Thread(target=_end_with_the_tests, daemon=True).start()
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["triest", *arguments]
    main()


def _end_with_the_tests():
    multiprocessing.parent_process().join()
    os._exit(1)
