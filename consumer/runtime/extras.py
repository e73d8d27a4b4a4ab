"""The optional dependencies, which pyproject.toml calls extras."""

import contextlib
from collections.abc import Iterator

from consumer.runtime.errors import Stop


@contextlib.contextmanager
def needs_extra(extra: str, needed_by: str) -> Iterator[None]:
    """Wraps an import, and raises Stop with the remedy if the import fails."""
    try:
        yield
    except ImportError:
        raise Stop(
            f"{needed_by} needs the extra `{extra}`. Install it from triest's folder with: "
            f"pip install '.[{extra}]'"
        ) from None
