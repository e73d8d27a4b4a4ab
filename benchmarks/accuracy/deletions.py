"""The paper's fully-dynamic tables, for TRIÈST-FD and for Witness beside it."""

from pathlib import Path

import click

from benchmarks import data
from benchmarks.accuracy import common
from consumer.evaluate.experiment import Scenario, arrange, evaluate
from consumer.evaluate.truth import Truth
from sketch.analysis.estimate import round_up
from sketch.settings import Settings

ALGORITHMS = ("fd", "witness")
# Of the most edges alive at once. The paper's two sizes also differ fivefold.
SHARES = (0.05, 0.25)


@click.command(help=__doc__)
@data.data_option
@common.seeds_option(10)
def main(folder: Path, seeds: range) -> None:
    columns = [f"{name} {what}" for name in ALGORITHMS for what in ("MAPE", "Pearson", "ε")]
    common.print_header("Deletions", "Graph", "M", *columns, labels=2)
    for model in ("sliding", "mass"):
        for name in common.GRAPHS:
            events = arrange(data.graph(folder, name), Scenario(deletions=model), False, seed=0)
            truth = Truth(events, common.SIMPLE_GRAPH)
            for size in (round_up(share * truth.peak_edges) for share in SHARES):
                row = [model, name, f"{size:,}"]
                sketches = [Settings(algorithm, size) for algorithm in ALGORITHMS]
                for result in evaluate(truth, sketches, seeds, top=100):
                    score = result.score
                    row += [f"{score.mape:.1%}", f"{score.pearson:.2f}", f"{score.epsilon:.2f}"]
                common.print_row(row)


if __name__ == "__main__":
    main()
