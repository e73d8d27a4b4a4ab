"""Shortens the first start on a machine by compiling on two cores, and logs its progress.

numba compiles under one lock, so the second core needs a second process. Run as a program, this
module is that process. It hands over its work through numba's cache.
"""

import contextlib
import functools
import gc
import importlib
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from subprocess import DEVNULL, PIPE
from typing import Any

import numba
from numba.core import event

from consumer.runtime.logs import log, start_logging
from consumer.runtime.processes import start_module
from sketch.compiled.jit import Kernel, Signature, kernels_called_by

REPORT_SECONDS = 5

# numba sends this event when it starts or ends a compilation, but not for a load from its cache.
_COMPILE = "numba:compile"


class _Progress(event.Listener):
    """Logs when numba starts to compile, and every few seconds while that goes on."""

    def __init__(self) -> None:
        self.needed: list[Kernel] = []  # What a running `compile_ahead` found missing.
        self.done_elsewhere: set[Kernel] = set()  # What the second process has compiled.
        self._depth = 0
        self._started = 0.0

    def text(self) -> str:
        if needed := self.needed:
            done = sum(each.is_compiled or each in self.done_elsewhere for each in needed)
            return f"compiling for this machine, {done} of {len(needed)} parts done"
        return "compiling for this machine" if self._depth else ""

    def on_start(self, _event: Any) -> None:
        self._depth += 1
        if not self._started:
            self._started = time.monotonic()
            log.info("Compiling for this machine. Later starts reuse the result.")
            threading.Thread(target=self._report, name="progress", daemon=True).start()

    def on_end(self, _event: Any) -> None:
        self._depth = max(self._depth - 1, 0)  # It may have started before we listened.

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
    event.register(_COMPILE, progress)


def compile_ahead(rehearse: Callable[[], object]) -> None:
    """Call `rehearse`, so that its kernels are loaded from the cache, or compiled on two cores.

    This process works forward from the first kernel, and the second works back from the last. If
    the second fails, this one simply compiles them all. `rehearse` may be called twice.
    """
    announce_compiling()
    with contextlib.ExitStack() as cleanup:
        on_first_miss = _Once(lambda: _share_work(rehearse, cleanup))
        with event.install_listener(_COMPILE, on_first_miss):
            rehearse()
    progress.needed = []


class _Once(event.Listener):
    """Calls `action` at the start of the first event."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action
        self._has_run = False

    def on_start(self, _event: Any) -> None:
        if not self._has_run:
            self._has_run = True
            self._action()

    def on_end(self, _event: Any) -> None:
        pass


def _share_work(rehearse: Callable[[], object], cleanup: contextlib.ExitStack) -> None:
    gc.freeze()  # Collections over numba's own modules would take a twentieth of the time.
    signatures = kernels_called_by(rehearse)
    progress.needed = [each for each in signatures if not each.is_compiled]
    # This process has just started on the first.
    shared = [each for each in reversed(progress.needed[1:]) if each.has_cache]
    if not shared or numba.config.NUMBA_NUM_THREADS == 1:
        return
    jobs = [(*each.import_path, signatures[each]) for each in shared]
    try:
        process: Any = start_module(__name__, stdin=PIPE, stdout=PIPE, stderr=DEVNULL)
    except OSError:
        return
    cleanup.callback(process.wait)
    cleanup.callback(process.kill)

    def follow() -> None:
        with contextlib.suppress(OSError), process.stdin, process.stdout:
            pickle.dump(jobs, process.stdin)
            process.stdin.flush()
            for each, _line in zip(shared, process.stdout, strict=False):
                progress.done_elsewhere.add(each)

    threading.Thread(target=follow, name="compiling", daemon=True).start()


def _compile_each(jobs: list[tuple[str, str, list[Signature]]]) -> None:
    for module, name, signatures in jobs:
        getattr(importlib.import_module(module), name).compile(signatures)
        print(name, flush=True)


if __name__ == "__main__":
    threading.Thread(target=_compile_each, args=[pickle.load(sys.stdin.buffer)]).start()
    sys.stdin.buffer.read()  # The pipe closes when the parent dies, and this must not outlive it.
    os._exit(0)
