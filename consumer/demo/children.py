"""The demo's worker processes, and a way to be sure that no process outlives it."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from consumer.runtime.errors import Stop
from sketch.settings import Settings

# Reads a line that comes only on an orderly end. If the pipe closes first, the demo was killed.
_TETHER = "trap '' HUP INT TERM; read -r _ || kill -KILL $1"


@contextlib.contextmanager
def tethered(pid: int) -> Iterator[None]:
    """Have `pid` killed if this process dies inside the block, by SIGKILL even."""
    command = ["/bin/sh", "-c", _TETHER, "triest-demo", str(pid)]
    watcher = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)
    try:
        yield
    finally:
        watcher.communicate(b"\n")


@contextlib.contextmanager
def worker(settings: Settings, **options: object) -> Iterator[Callable[[], None]]:
    """Run `triest run` with `options`, and yield a function that raises Stop if it has ended."""
    if settings.window_events:
        options["window"] = f"{settings.window_events}events"
    elif settings.window_ms:
        options["window"] = f"{settings.window_ms}ms"
    options |= {
        key: getattr(settings, key) for key in ("algorithm", "sample_size", "seed", "multigraph")
    }
    flags = [
        f"--{key.replace('_', '-')}" + ("" if value is True else f"={value}")
        for key, value in options.items()
        if value is not None and value is not False
    ]
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "consumer", "run", *flags],
            # This very package, whatever the user's folder holds, and none of their real settings.
            cwd=Path(__file__).parents[2],
            env={key: value for key, value in os.environ.items() if not key.startswith("TRIEST_")},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )

        def check() -> None:
            if process.poll() is not None:
                log.seek(0)
                lines = log.read().decode(errors="replace").splitlines()
                errors = [line.partition(" ")[2] for line in lines if line.startswith("Error: ")]
                last = errors[-1] if errors else "Run the demo again."
                raise Stop(f"The demo's worker ended with code {process.returncode}. {last}")

        try:
            with tethered(process.pid):
                yield check
        finally:
            process.kill()  # Its checkpoint would go to a Redis that is about to be dropped.
            process.wait()
