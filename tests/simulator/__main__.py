"""`python -m tests.simulator FIRST [COUNT]` runs seeds. A single one prints all that happens."""

import collections
import sys

from tests.simulator.simulation import simulate


def main(first, count=1):
    tally = collections.Counter()
    for seed in range(first, first + count):
        try:
            publications = simulate(seed, print) if count == 1 else simulate(seed)
        except AssertionError as error:
            if count == 1:
                raise
            print(error, flush=True)
            tally["failed"] += 1
        else:
            tally["passed"] += 1
            tally["publications"] += len(publications)
            tally["exact"] += sum(fields["exact"] for fields in publications)
    print(dict(tally))
    return tally["failed"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
