"""Types that make msgspec parse just the fields at some paths, and pass over the rest.

A path gives the same value in the result as in the whole document. A message that does not fit a
shape is parsed whole.
"""

import functools
from collections.abc import Callable, Collection
from typing import Any, NotRequired, TypedDict

import msgspec

MISSING: Any = msgspec.UNSET
_MOST_STEPS = 8

_Maker = Callable[[dict[str, Any], Collection[str]], Any]


class Shape(msgspec.Struct, gc=False):
    """A map with only some of its keys. Each is an `attribute`."""


class _Unmatched:
    """No parsed value is of this type."""


@functools.lru_cache(1024)
def attribute(key: str) -> str:
    return f"key_{key.encode(errors='surrogatepass').hex()}"


@functools.lru_cache(1024)
def column_reader(key: str) -> Callable[[list[Any]], list[Any]]:
    """Gives that key of each shape. An attribute is read twice as fast if the code names it."""
    return eval(f"lambda shapes: [each.{attribute(key)} for each in shapes]")


def shape(
    paths: Collection[str],
    required: Collection[str] = (),
    absent: Collection[str] = (),
    make: _Maker | None = None,
) -> Any:
    """A message must have the `required` paths, and none of the keys `absent`.

    Its maps are made by one of the functions below. The default is `as_struct`, the quickest.
    """

    @functools.cache
    def inside(own: frozenset[str], needed: frozenset[str], lacks: Collection[str] = ()) -> Any:
        types: dict[str, Any] = {}
        for key in sorted({start for path in own | needed for start in _starts(path)}):
            inner, inner_needed = _after(key, own), _after(key, needed)
            if key in own or not inner | inner_needed:
                types[key] = Any
            elif inner_needed:
                types[key] = inside(inner, inner_needed)
            else:
                types[key] = inside(inner, inner_needed) | list | str | int | float | bool | None
        types |= dict.fromkeys(lacks, _Unmatched)
        return (make or as_struct)(types, {path.partition(".")[0] for path in needed})

    if not all(map(_is_plain, [*paths, *required])):
        return None
    return inside(frozenset(paths), frozenset(required), tuple(absent))


def as_struct(types: dict[str, Any], needed: Collection[str], strict: bool = False) -> Any:
    """If `strict`, a map may have no other keys."""
    fields: list[Any] = [
        (attribute(key), kind) if key in needed else (attribute(key), kind, MISSING)
        for key, kind in types.items()
    ]
    names = {attribute(key): key for key in types}
    return msgspec.defstruct(
        "Fields", fields, bases=(Shape,), rename=names, kw_only=True, forbid_unknown_fields=strict
    )


def as_dict(types: dict[str, Any], needed: Collection[str]) -> Any:
    typed: Any = TypedDict
    optional: Any = NotRequired
    return typed("Fields", {k: t if k in needed else optional[t] for k, t in types.items()})


def _is_plain(path: str) -> bool:
    return path.isprintable() and not {'"', "\\"} & {*path} and path.count(".") < _MOST_STEPS


def _starts(path: str) -> list[str]:
    """A key may hold dots itself."""
    steps = path.split(".")
    return [".".join(steps[:count]) for count in range(1, len(steps) + 1)]


def _after(key: str, paths: frozenset[str]) -> frozenset[str]:
    return frozenset(path[len(key) + 1 :] for path in paths if path.startswith(f"{key}."))
