"""Times one sketch on a saved stream. It uses only the public API, so any release can run it.

Usage: python feed.py STREAM.npz CLASS SAMPLE_SIZE. For each line of its input, `START STOP`, it
takes those events and prints the seconds. A START of 0 begins a new sketch. With "CLASS with ids",
each edge is a record with an id of its own.
"""

import sys
import time

import numpy as np

import sketch


def main(path: str, class_name: str, sample_size: str) -> None:
    columns = dict(zip(("u", "v", "op"), np.load(path).values(), strict=True))
    if class_name.endswith(" with ids"):
        columns["id"] = 3 * columns["u"] ^ columns["v"] >> 7
    kind = getattr(sketch, class_name.split()[0])
    kind(100, 1).update(**{name: each[:1000] for name, each in columns.items()})  # Compiles.
    for line in sys.stdin:
        start, stop = map(int, line.split())
        if start == 0:
            current = kind(int(sample_size), 1)
        began = time.perf_counter()
        current.update(**{name: each[start:stop] for name, each in columns.items()})
        print(time.perf_counter() - began, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
