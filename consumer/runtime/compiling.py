"""Makes the first start on a machine short, and says what it is waiting for.

Run as a program, this module is the second process, which compiles into numba's cache.
"""

import collections
import contextlib
import functools
import gc
import importlib
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from consumer.runtime.logs import log, start_logging
from sketch.compiled.jit import Kernel, Missing, postponed

REPORT_SECONDS = 5


class _Progress(event.Listener):
    """Logs when numba starts to compile, and every few seconds while that goes on."""

    def __init__(self) -> None:
        self.done = self.total = 0  # Kernels of the `compile_ahead` that is under way.
        self._depth = 0
        self._started = 0.0

    def text(self) -> str:
        if self.total:
            return f"compiling for this machine, {self.done} of {self.total} parts done"
        return "compiling for this machine" if self._depth else ""

    def on_start(self, _event: Any) -> None:
        self._depth += 1
        if not self._started:
            self._started = time.monotonic()
            log.info("Compiling for this machine. Later starts reuse the result.")
            threading.Thread(target=self._report, name="progress", daemon=True).start()

    def on_end(self, _event: Any) -> None:
        self._depth = max(self._depth - 1, 0)  # A postponed kernel ends without having started.

    def _report(self) -> None:
        while True:
            time.sleep(REPORT_SECONDS)
            if text := self.text():
                log.info("After %.0f s, still %s.", time.monotonic() - self._started, text)


progress = _Progress()


def announce_compiling() -> None:
    """From now on, the log explains any pause for the compiler."""
    if not log.handlers:
        start_logging()
    _listen()


@functools.cache
def _listen() -> None:
    event.register("numba:compile", progress)


def compile_ahead(rehearse: Callable[[], object]) -> None:
    """Compile the kernels that `rehearse` calls, on two cores, or load them from the cache.

    This process works from the first call on, and the other back from the last.
    """
    announce_compiling()
    with postponed() as missing:
        rehearse()
    if missing:
        gc.freeze()  # Collections over numba's own modules take a twentieth of the time.
    waiting = collections.deque(missing)
    progress.done, progress.total = 0, len(waiting)
    # The other process can hand over its work only through the cache.
    shared = len(waiting) > 1 and all(kernel.compiled.stats.cache_path for kernel in waiting)
    with ThreadPoolExecutor(1, "compiling") as thread:
        try:
            if shared and numba.config.NUMBA_NUM_THREADS > 1:
                thread.submit(_delegate, waiting, missing)
            _take_turns(waiting.popleft, lambda kernel: kernel.compile(missing[kernel]))
        finally:
            waiting.clear()
    for kernel, signatures in missing.items():
        kernel.compile(signatures)  # Loads the other's work, or does it if that process failed.
    progress.total = 0


def _take_turns(take: Callable[[], Kernel], compile_: Callable[[Kernel], None]) -> None:
    while True:
        try:
            kernel = take()
        except IndexError:
            return
        compile_(kernel)
        progress.done += 1


def _delegate(waiting: collections.deque[Kernel], missing: Missing) -> None:
    """numba compiles under one lock, so a second core needs a second process."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command, root = [sys.executable, "-m", __name__], Path(__file__).parents[2]
    with (
        contextlib.suppress(OSError, EOFError),
        subprocess.Popen(command, cwd=root, stderr=subprocess.DEVNULL, **pipes) as helper,
    ):
        requests: Any = helper.stdin
        replies: Any = helper.stdout

        def compile_there(kernel: Kernel) -> None:
            function = kernel.compiled.py_func
            pickle.dump((function.__module__, function.__name__, missing[kernel]), requests)
            requests.flush()
            pickle.load(replies)

        _take_turns(waiting.pop, compile_there)


def _serve() -> None:
    """Ends as soon as its input does, so that it never outlives the process that asked."""

    def compile_(module: str, name: str, signatures: list[Any]) -> None:
        try:
            getattr(importlib.import_module(module), name).compile(signatures)
        finally:
            os.write(sys.stdout.fileno(), pickle.dumps(None))

    thread = ThreadPoolExecutor(1)
    try:
        while True:
            thread.submit(compile_, *pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve()
