"""Progress bars on standard error, for work that turns out to be long."""

import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

PATIENCE_SECONDS = 1.0


class Bar:
    """A bar that appears on a terminal once the work has taken a second, and leaves no trace."""

    def __init__(self, description: str) -> None:
        self._description = description
        self._due = time.monotonic() + PATIENCE_SECONDS
        self._wanted = sys.stderr.isatty()
        self._display: Progress | None = None

    def __enter__(self) -> "Bar":
        return self

    def __exit__(self, *_: object) -> None:
        if self._display is not None:
            self._display.stop()

    def show(self, done: float, total: float | None) -> None:
        """`total` is None where the end is not known, as on a pipe."""
        if self._display is None:
            if not self._wanted or time.monotonic() < self._due:
                return
            self._display = _start(self._description)
        self._display.update(self._display.task_ids[0], completed=done, total=total)


def _start(description: str) -> "Progress":
    # Imported late: short work should not pay for it.
    from rich import progress
    from rich.console import Console

    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    display.add_task(description, total=None)
    display.start()
    return display
