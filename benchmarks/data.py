"""Real graphs, and the reference streams made of them. README.md says where each comes from.

Both come as `Events` with integer vertices: pass one to `Sketch.apply`, or use `.u`, `.v`, `.op`.
`python -m benchmarks.data NAME` prints one as `+ u v` and `- u v` lines.
"""

from collections.abc import Callable
from pathlib import Path

import click
import numpy as np

from consumer.evaluate.streams import distinct, sliding
from consumer.files.reader import read_events
from consumer.runtime.errors import Stop
from sketch.graph.events import INSERT, NO_TIME, Events

FILES = {
    "facebook": "facebook_combined.txt",
    "enron": "email-Enron.txt.gz",
    "wosn": "facebook-wosn.txt.gz",
    "dblp": "com-dblp.txt.gz",
    "twitch": "twitch-de.csv",
    "mathoverflow": "sx-mathoverflow.txt.gz",
    "college": "CollegeMsg.txt.gz",
    "as733": "as-733.events.gz",
}
CHURN_WINDOW = 50_000

data_option = click.option(
    "--data",
    "folder",
    envvar="TRIEST_DATA",
    show_envvar=True,
    required=True,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder of graphs that benchmarks/README.md lists.",
)


def published(folder: Path, name: str) -> Events:
    """Every line of a graph's file, repeats and self-loops too; in time order if it has times."""
    path = folder / FILES[name]
    if not path.is_file():
        raise click.ClickException(f"{path} is missing. benchmarks/README.md names its source.")
    try:
        events = Events.concatenate(list(read_events(path)))
    except Stop as error:
        raise click.ClickException(str(error)) from None
    if (events.time == NO_TIME).any():
        return events
    return events.take(np.argsort(events.time, kind="stable"))


def graph(folder: Path, name: str) -> Events:
    """The simple graph: each edge once, where it first appears, with its smaller vertex first."""
    edges = distinct(published(folder, name))
    return edges._replace(u=np.minimum(edges.u, edges.v), v=np.maximum(edges.u, edges.v))


def churned(edges: Events, window: int, laps: int) -> Events:
    """`edges` over and over, of which the latest `window` are alive."""
    return sliding(edges.take(np.tile(np.arange(edges.size), laps)), window)


def communities(vertices: int = 300_000, draws: int = 16_000_000) -> Events:
    """A graph with hubs and communities, in random order, and about four triangles an edge.

    Vertices' weights and the communities' sizes follow power laws. Each draw takes one end by its
    weight. The other is any member of that one's community, or else is drawn by weight too.
    """
    random = np.random.default_rng(1)
    sizes = np.minimum(20 * (1 + random.pareto(1.3, vertices // 20)), 2000).astype(int)
    bounds = np.unique(np.minimum(np.append(0, sizes.cumsum()), vertices))
    weights = np.minimum(1 + random.pareto(1.5, vertices), vertices / 200)
    u, far = (
        np.repeat(np.arange(vertices), random.multinomial(draws, weights / weights.sum()))
        for _ in range(2)
    )
    home = np.searchsorted(bounds, u, "right") - 1
    inside = random.random(draws) < random.uniform(0.5, 0.95, len(bounds))[home]
    v = np.where(inside, random.integers(bounds[home], bounds[home + 1]), random.permutation(far))
    pairs = np.unique((np.minimum(u, v) * vertices + np.maximum(u, v))[u != v])
    u, v = np.divmod(random.permutation(pairs), vertices)
    return Events.blank(len(pairs))._replace(u=u, v=v)


STREAMS: dict[str, Callable[[Path], Events]] = {
    "growth": lambda folder: graph(folder, "mathoverflow"),
    "raw": lambda folder: published(folder, "mathoverflow"),
    "churn": lambda folder: churned(graph(folder, "mathoverflow"), CHURN_WINDOW, laps=8),
    "as733": lambda folder: published(folder, "as733"),
    "large-churn": lambda folder: churned(graph(folder, "wosn"), 400_000, laps=3),
    "communities": lambda _: communities(),
}


def stream(folder: Path, name: str) -> Events:
    """A reference stream, or a graph as a stream of insertions."""
    return STREAMS[name](folder) if name in STREAMS else graph(folder, name)


@click.command()
@click.argument("name", type=click.Choice(list(STREAMS | FILES)))
@data_option
def main(name: str, folder: Path) -> None:
    """Print a reference stream or a simple graph, an event a line."""
    events = stream(folder, name)
    rows = zip(events.op.data, events.u.data, events.v.data, strict=True)
    click.echo("\n".join(f"{'+' if op == INSERT else '-'} {u} {v}" for op, u, v in rows))


if __name__ == "__main__":
    main()
