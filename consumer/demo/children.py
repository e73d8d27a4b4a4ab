"""The demo's worker processes, and a way to be sure that no process outlives it."""

import contextlib
import subprocess
import tempfile
from collections.abc import Callable, Iterator

from consumer.runtime.errors import Stop
from consumer.runtime.processes import start_module
from sketch.settings import Settings

# The demo sends this shell a line when it ends normally. If the pipe closes first, it was killed.
_WATCHDOG = "trap '' HUP INT TERM; read -r _ || kill -KILL $1"


@contextlib.contextmanager
def killed_with_demo(pid: int) -> Iterator[None]:
    """Have `pid` killed if this process dies inside the block, even by SIGKILL."""
    command = ["/bin/sh", "-c", _WATCHDOG, "triest-demo", str(pid)]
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
        process = start_module(
            "consumer", "run", *flags, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )

        def check() -> None:
            if process.poll() is not None:
                log.seek(0)
                lines = log.read().decode(errors="replace").splitlines()
                errors = [line.partition(" ")[2] for line in lines if line.startswith("Error: ")]
                last = errors[-1] if errors else "Run the demo again."
                raise Stop(f"The demo's worker ended with code {process.returncode}. {last}")

        try:
            with killed_with_demo(process.pid):
                yield check
        finally:
            process.kill()  # A last checkpoint would be wasted, since Redis is about to end too.
            process.wait()
