"""Times one sketch on a saved stream. It uses only the public API, so any release can run it.

Usage: python feed.py STREAM.npz CLASS SAMPLE_SIZE. For each line of its input, `START STOP`, it
takes those events and prints the seconds. A START of 0 begins a new sketch.
"""

import sys
import time

import numpy as np

import sketch


def main(path: str, class_name: str, sample_size: str) -> None:
    columns, kind = list(np.load(path).values()), getattr(sketch, class_name)
    kind(100, 1).update(*(column[:1000] for column in columns))  # Compiles.
    for line in sys.stdin:
        start, stop = map(int, line.split())
        if start == 0:
            current = kind(int(sample_size), 1)
        began = time.perf_counter()
        current.update(*(column[start:stop] for column in columns))
        print(time.perf_counter() - began, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
