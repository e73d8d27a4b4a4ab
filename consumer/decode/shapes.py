"""Shapes: types that make msgspec parse only the fields at some paths, and skip the rest.

A path gives the same value in a shape as in the whole document. A message that fits no shape is
parsed whole.
"""

import functools
from collections.abc import Callable, Collection
from typing import Any, NotRequired, TypedDict

import msgspec

MISSING: Any = msgspec.UNSET  # The value of a field that a row does not have.
_MAX_STEPS = 8

# Makes the type of one map, from the type of each key and the keys that are required.
_MakeMap = Callable[[dict[str, Any], Collection[str]], Any]


class Shape(msgspec.Struct, gc=False):
    """A parsed map that keeps only some keys, each under the name that `attribute` gives."""


class _Forbidden:
    """No parsed value has this type, so a message with a key of this type does not fit."""


@functools.lru_cache(1024)
def attribute(key: str) -> str:
    return f"key_{key.encode(errors='surrogatepass').hex()}"


@functools.lru_cache(1024)
def column_reader(key: str) -> Callable[[list[Any]], list[Any]]:
    """A function that reads this key from each of a list of shapes.

    The function is generated, as a dataclass's methods are, because Python reads an attribute twice
    as fast if the code names it. With `operator.attrgetter`, plain messages take 15% longer to
    decode. Only hexadecimal digits of the key reach the code.
    """
    return eval(f"lambda shapes: [each.{attribute(key)} for each in shapes]")


def as_struct(types: dict[str, Any], required: Collection[str], strict: bool = False) -> Any:
    """A map as a `Shape`, which is quickest. If `strict`, a map with other keys does not fit."""
    fields: list[Any] = [
        (attribute(key), kind) if key in required else (attribute(key), kind, MISSING)
        for key, kind in types.items()
    ]
    names = {attribute(key): key for key in types}
    return msgspec.defstruct(
        "Fields", fields, bases=(Shape,), rename=names, kw_only=True, forbid_unknown_fields=strict
    )


def as_dict(types: dict[str, Any], required: Collection[str]) -> Any:
    """A map as a plain dict that has only these keys."""
    typed: Any = TypedDict
    optional: Any = NotRequired
    return typed("Fields", {k: t if k in required else optional[t] for k, t in types.items()})


def shape(
    paths: Collection[str],
    required: Collection[str] = (),
    absent: Collection[str] = (),
    make: _MakeMap = as_struct,
) -> Any:
    """The type that keeps these paths, or None if msgspec cannot name one of them.

    A message fits only if it has the `required` paths, and none of the top-level keys `absent`.
    """

    @functools.cache
    def map_type(kept: frozenset[str], needed: frozenset[str], lacks: Collection[str] = ()) -> Any:
        types: dict[str, Any] = {}
        for key in sorted({key for path in kept | needed for key in _first_keys(path)}):
            inner, inner_needed = _below(key, kept), _below(key, needed)
            if key in kept or not inner | inner_needed:
                types[key] = Any
            elif inner_needed:
                types[key] = map_type(inner, inner_needed)
            else:
                types[key] = map_type(inner, inner_needed) | list | str | int | float | bool | None
        types |= dict.fromkeys(lacks, _Forbidden)
        return make(types, {path.partition(".")[0] for path in needed})

    if not all(map(_is_plain, [*paths, *required])):
        return None
    return map_type(frozenset(paths), frozenset(required), tuple(absent))


def _is_plain(path: str) -> bool:
    return path.isprintable() and not {'"', "\\"} & {*path} and path.count(".") < _MAX_STEPS


def _first_keys(path: str) -> list[str]:
    """A key may hold dots itself, so the path `a.b` may begin with the key `a` or `a.b`."""
    steps = path.split(".")
    return [".".join(steps[:count]) for count in range(1, len(steps) + 1)]


def _below(key: str, paths: frozenset[str]) -> frozenset[str]:
    return frozenset(path[len(key) + 1 :] for path in paths if path.startswith(f"{key}."))
