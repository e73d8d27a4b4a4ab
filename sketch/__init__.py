"""Fixed-memory triangle sketches: arrays in, estimates and bytes out."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sketch.catalog import (
        TriangleCounter,
        TriestBase,
        TriestFD,
        TriestImpr,
        Witness,
        from_bytes,
    )

__all__ = ["TriangleCounter", "TriestBase", "TriestFD", "TriestImpr", "Witness", "from_bytes"]


def __getattr__(name: str) -> Any:
    """Load the classes on first use, so that importing `sketch.algorithms` needs no numba."""
    if name not in __all__:
        raise AttributeError(f"module 'sketch' has no attribute {name!r}")
    from sketch import catalog

    return getattr(catalog, name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
