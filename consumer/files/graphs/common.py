"""What the readers of graph files share: their types, their error and the rule for labels."""

from collections.abc import Collection, Generator

from consumer.decode.spelling import compose

Edge = dict[str, str]
Vertices = Collection[str] | range
# A reader yields the edges, and then returns the vertices.
Reading = Generator[Edge, None, Vertices]

FETCH_AGAIN = "download or save it again"
ONE_GRAPH = "save the one to count in a file of its own"


class Unreadable(Exception):
    def __init__(self, cause: str, remedy: str = "correct it, or export its edges as CSV") -> None:
        super().__init__(cause)
        self.remedy = remedy


def are_names(labels: Collection[str]) -> bool:
    """Whether the labels can name the vertices: none is empty, and no two are spelled alike."""
    spellings = {compose(label) for label in labels}
    return "" not in spellings and len(spellings) == len(labels)
