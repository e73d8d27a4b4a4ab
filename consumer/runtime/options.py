"""Building blocks for command-line options."""

from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

import click

from consumer.runtime.text import check_name

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Name(click.ParamType):
    """The name of a count, or of a topic: both take the same characters."""

    name = "name"

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        try:
            return check_name(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


def bundle(*options: Decorator) -> Decorator:
    """Several options as one decorator, listed in `--help` in the order given."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def is_http_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
