"""The values of one field in a batch of rows.

For speed, the loops over the values run in C wherever they can: in `map`, `compress` or `count`.
"""

import contextlib
import operator
import re
import struct
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import chain, compress, repeat
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.decode.documents import opened
from consumer.decode.shapes import MISSING, Shape, attribute, column_reader
from consumer.runtime.errors import Reject
from sketch.graph.events import Names

Mask = NDArray[np.bool_]
Codes = NDArray[np.uint8]

Missing = type(MISSING)
FAULT = 255  # The code of a value that is a Reject, or for which the rule raised one.

_INDEX = re.compile(r"[0-9]{1,9}")
_PLAIN = {str, int, float, bool, NoneType, Missing}
# A value of these types equals no value of another type, whereas 1, 1.0 and True are equal.
_ALWAYS_UNEQUAL = {str, NoneType, Missing}


class Column:
    """A value may be MISSING. It may also be a Reject, which rejects its row only if it is used.

    `kinds` is the set of the values' types. `repeats` says that one object may be in many rows, as
    the fields around a list are in the row of each item. Such an object may be large, so work on
    it is done only once.
    """

    def __init__(
        self, values: list[Any], kinds: set[type] | None = None, repeats: bool = True
    ) -> None:
        self.values, self.repeats = values, repeats
        self._children: dict[str, Column] = {}
        if kinds is not None:
            self.kinds = kinds

    @classmethod
    def missing(cls, size: int) -> "Column":
        return cls([MISSING] * size, {Missing})

    @classmethod
    def chained(
        cls, lists: list[list[Any]], repeats: bool = True
    ) -> tuple["Column", NDArray[np.int64]]:
        """A column of all the items of these lists, and the length of each list."""
        return cls([*chain.from_iterable(lists)], repeats=repeats), lengths(lists)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def kinds(self) -> set[type]:
        # Mostly there is one type, and then counting is quicker than building a set.
        values, first = self.values, set(map(type, self.values[:8]))
        if first == {Missing} and values.count(MISSING) == len(values):
            return first
        kinds = list(map(type, values))
        return first if len(first) == 1 and kinds.count(*first) == len(kinds) else set(kinds)

    @cached_property
    def names(self) -> set[Any]:
        """The keys of the values that are dicts."""
        maps = self.only(self.is_a(dict)) if dict in self.kinds else []
        return set().union(*(_by_identity(maps).values() if self.repeats else maps))

    def array(self) -> NDArray[np.object_]:
        return np.fromiter(self.values, object, len(self))

    def is_a(self, *kinds: type) -> Mask:
        """Which values have exactly one of these types. A subclass does not count."""
        wanted = self.kinds.intersection(kinds)
        if not wanted or wanted == self.kinds:
            return np.frombuffer(bytearray([bool(wanted)]) * len(self), bool)
        return np.frombuffer(bytearray(map(wanted.__contains__, map(type, self.values))), bool)

    def is_null(self) -> Mask:
        return self.is_a(NoneType, Missing)

    def is_constant(self) -> bool:
        """Whether the values are all missing, or are all the same text."""
        is_text = self.kinds == {str}
        return self.kinds == {Missing} or (
            is_text and self.values.count(self.values[0]) == len(self)
        )

    def only(self, mask: Mask) -> list[Any]:
        return list(compress(self.values, flags)) if 0 in (flags := mask.tobytes()) else self.values

    def integers(self) -> NDArray[np.int64]:
        """The values that are integers. Raises struct.error if one does not fit in 64 bits."""
        values = self.only(self.is_a(int))
        # `struct` converts a list twice as fast as NumPy does.
        return np.frombuffer(struct.Struct(f"{len(values)}q").pack(*values), np.int64)

    def encoded(self) -> Names:
        """The values that are strings, in UTF-8."""
        return Names.of(self.only(self.is_a(str)))

    def milliseconds(self) -> NDArray[np.int64] | None:
        """The values as times since the epoch, if a subclass can convert them all at once."""
        return None

    def take(self, which: NDArray[Any]) -> "Column":
        """The values that a mask or an array of indices selects."""
        repeats, known = self.repeats, vars(self).get("kinds", ())
        if which.dtype != bool:
            values = list(map(self.values.__getitem__, which.tolist()))
            repeats = repeats or np.bincount(which).max(initial=0) > 2
        elif (values := self.only(which)) is self.values:
            return self
        return Column(values, known if len(known) == 1 and values else None, repeats)

    def changed(self, kinds: set[type], change: Callable[[Any], Any]) -> "Column":
        """This column with `change` applied to the values of these types."""
        if not (kinds := self.kinds & kinds):
            return self
        if self.kinds in ({Missing}, {NoneType}):
            values = [change(self.values[0])] * len(self) if self.values else []
        elif self.repeats and kinds != {int}:
            chosen = _by_identity(self.only(self.is_a(*kinds)))
            known = dict(zip(chosen, map(change, chosen.values()), strict=True))
            values = list(map(known.get, map(id, self.values), self.values))
        elif kinds == self.kinds:
            values = list(map(change, self.values))
        else:
            values = [change(each) if type(each) in kinds else each for each in self.values]
        return Column(values, repeats=self.repeats)

    def otherwise(self, other: "Column") -> "Column":
        """This column, with each missing value replaced by the one in `other`."""
        if self.kinds == {Missing}:
            return other
        if Missing not in self.kinds or other.kinds == {Missing}:
            return self
        pairs = zip(self.values, other.values, strict=True)
        values = [theirs if own is MISSING else own for own, theirs in pairs]
        return Column(values, repeats=self.repeats or other.repeats)

    def coded(self, rule: Callable[[Any], int]) -> Codes:
        """The number that `rule` gives for each value, which must be below FAULT; or else FAULT.

        If the values are plain, the rule is called only once for each distinct one.
        """

        def code(value: Any) -> int:
            try:
                return FAULT if isinstance(value, Reject) else rule(value)
            except Reject:
                return FAULT

        others = self.kinds - _ALWAYS_UNEQUAL
        if len(others) > 1 or not others <= {int, float, bool}:
            return np.frombuffer(bytearray(self.changed(self.kinds, code).values), np.uint8)
        distinct = (MISSING,) if self.kinds == {Missing} else set(self.values)
        codes = {value: code(value) for value in distinct}
        if len(found := {*codes.values()}) == 1:
            return np.full(len(self), found.pop(), np.uint8)
        return np.frombuffer(bytearray(map(codes.__getitem__, self.values)), np.uint8)

    def reason(self, index: int, rule: Callable[[Any], object]) -> str:
        """Why `rule` rejects the value at this index."""
        if isinstance(value := self.values[index], Reject):
            return str(value)
        try:
            rule(value)
        except Reject as error:
            return str(error)
        raise AssertionError("the rule takes it")

    def at(self, path: str) -> "Column":
        """The values at a dotted path of keys and array positions.

        A key may hold dots itself. A path can also step into a string that holds JSON.
        """
        if "." not in path or Missing not in (whole := self.child(path)).kinds:
            return self.child(path)
        return whole.otherwise(self._by_steps(path))

    def _by_steps(self, path: str) -> "Column":
        """Tries each dot as the end of the first key. The shortest key that gives a value wins."""
        found, dot = Column.missing(len(self)), path.find(".")
        if not any(self.values[:1]) and self.kinds <= {Missing, NoneType}:
            return found
        while dot >= 0 and Missing in found.kinds:
            found = found.otherwise(self.child(path[:dot])._by_steps(path[dot + 1 :]))
            dot = path.find(".", dot + 1)
        return found.otherwise(self.child(path)) if Missing in found.kinds else found

    def child(self, key: str) -> "Column":
        if key not in self._children:
            values = self._of_shapes(key) or (self._opened or self)._child(key)
            found = Column(values, None, self.repeats) if values else Column.missing(len(self))
            self._children[key] = found
        return self._children[key]

    def _of_shapes(self, key: str) -> list[Any] | None:
        """None unless all the values are shapes with this key. Trying is quicker than checking."""
        if self.values and isinstance(self.values[0], Shape):
            with contextlib.suppress(AttributeError):
                return column_reader(key)(self.values)
        return None

    @cached_property
    def _opened(self) -> "Column | None":
        """This column with its strings of JSON parsed, or None if it plainly has none."""
        if str not in self.kinds:
            return None
        starts = set(map(operator.itemgetter(slice(1)), self.only(self.is_a(str))))
        return None if "".join(starts).isalnum() else self.changed({str}, opened)

    def _child(self, key: str) -> list[Any] | None:
        """What each value holds under this key or position, or None if none holds anything."""
        name, values = attribute(key), self.values
        if self.kinds <= _PLAIN:
            return None
        if self.kinds == {dict}:
            if key not in vars(self).get("names", [key]):
                return None
            try:
                return list(map(operator.itemgetter(key), values))
            except KeyError:
                return list(map(dict.get, values, repeat(key), repeat(MISSING)))
        if len(self.kinds) == 1 and isinstance(values[0], Shape):
            return None  # If this shape had the key, `_of_shapes` would have read it.
        position = int(key) if _INDEX.fullmatch(key) else None
        if self.kinds == {list} and position is not None and position < min(map(len, values)):
            return list(map(operator.itemgetter(position), values))

        def inside(value: Any) -> Any:
            if isinstance(value, dict):
                return value.get(key, MISSING)
            if isinstance(value, list) and position is not None and position < len(value):
                return value[position]
            return value if isinstance(value, Reject) else getattr(value, name, MISSING)

        return list(map(inside, values))


def lengths(values: Sequence[Any]) -> NDArray[np.int64]:
    """The length of each value. None has the length 0."""
    try:
        return np.frombuffer(bytearray(map(len, values)), np.uint8).astype(np.int64)
    except (TypeError, ValueError):  # A value is None, or its length does not fit in a byte.
        return np.fromiter(map(operator.length_hint, values), np.int64, len(values))


def first_given(read: Callable[[Any], Column], places: Iterable[Any], size: int) -> Column:
    """Each row's value at the first place that has one. A place is `read` only if it is needed."""
    found = Column.missing(size)
    for place in places:
        if Missing in found.kinds:
            found = found.otherwise(read(place))
    return found


def _by_identity(values: list[Any]) -> dict[int, Any]:
    return dict(zip(map(id, values), values, strict=True))


def field_at(record: Any, path: str) -> Any:
    return Column([record]).at(path).values[0]
