"""Tells by its first bytes what kind of file a source is."""

import itertools
import re

from consumer.files import unsupported
from consumer.files.arrow_table import graph_table, parquet_table
from consumer.files.graphs import GraphFile, graph_kind
from consumer.files.interfaces import Content
from consumer.files.settings import FileSettings
from consumer.files.source import FileSource, blocks_of
from consumer.files.text import Text

_PARQUET = re.compile(rb"PAR1[\x00-\x1f]")


def content_of(source: FileSource, settings: FileSettings) -> Content:
    """Raises Reject."""
    if _PARQUET.match(source.head):
        return parquet_table(source.seekable(), source.progress)
    unsupported.refuse_container(source.head)
    rest = source.text()
    head = next(rest, b"")
    unsupported.refuse_binary(head)
    text, paths = itertools.chain([head], rest), settings.fields.paths()
    # A path through a list shows that the user reads the JSON as one message.
    may_be_graph = not settings.delimiter and not any("*" in path for path in paths)
    if may_be_graph and (kind := graph_kind(head)):
        return graph_table(GraphFile(kind, text), paths)
    return Text(blocks_of(text), source.is_live)
