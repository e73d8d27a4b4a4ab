"""Keeps a stream's events in temporary files, mapped so that they can be replayed as arrays."""

import contextlib
import tempfile
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.runtime.errors import Stop
from sketch.graph.events import LABEL_TEXT, SPAN_SHIFT, U_TEXT, V_TEXT, Events


def spool(batches: Iterable[Events]) -> Events:
    """Join the batches into one. The files have no names, and vanish when the arrays are freed."""
    try:
        with contextlib.ExitStack() as stack:
            files = [stack.enter_context(tempfile.TemporaryFile()) for _ in Events._fields]
            for batch in batches:
                for file, array in zip(files, _arrays(batch, files[-1].tell()), strict=True):
                    file.write(array.data)
            arrays = [
                np.asarray(np.memmap(file, like.dtype, "r+")) if file.tell() else like
                for file, like in zip(files, _arrays(Events.blank(0), 0), strict=True)
            ]
    except OSError as error:
        raise Stop(
            f"Cannot keep the events in a temporary file: {error.strerror}. "
            "Set TMPDIR to a folder with room for 34 bytes per event, plus the size of the file if "
            "its vertices are names."
        ) from None
    # Every batch has read-only text. With writable text, numba would compile the kernels again.
    arrays[-1].flags.writeable = False
    return Events(*arrays)


def _arrays(batch: Events, text_start: int) -> list[NDArray[Any]]:
    """The arrays to append for a batch, whose text will lie at `text_start` in the file of text."""
    if not (batch.form & (U_TEXT | V_TEXT | LABEL_TEXT)).any():
        return [*batch.columns(), batch.text[:0]]
    u, v, label = (
        np.where(batch.form & bit, cells + (text_start << SPAN_SHIFT), cells)
        for cells, bit in batch.cells()
    )
    return [*batch._replace(u=u, v=v, label=label).columns(), batch.text]
