"""Detects a field that looks like the operation, in a record that lacks the expected one.

The compiled scanner leaves to the plain reader every message that these tables could match.
"""

from collections.abc import Collection
from typing import Any

from consumer.formats.fields import Operations
from consumer.formats.records import other_fields
from sketch.graph.events import DELETE

# Under these names, anything but null and false is taken for an operation.
OPERATION_NAMES = frozenset(
    b"op _op __op op_type optype operation operation_type operationtype action action_type "
    b"actiontype verb sign deleted _deleted __deleted is_deleted isdeleted deleted_at deletedat "
    b"delete is_delete removed is_removed".split()
)
# Under these names, -1 is taken for a deletion. Elsewhere it is more likely a weight or a rating.
SIGN_NAMES = frozenset(b"type kind event event_type eventtype change delta diff".split())
# Under any name, a short text that contains one of these is a deletion, as in FRIEND_REMOVED.
DELETION_STEMS = (b"delet", b"remov", b"unfollow", b"unfriend", b"unlink", b"unsubscri")
MAX_WORD_BYTES = 32


def deletion_words(operations: Operations) -> frozenset[bytes]:
    """The texts that suggest a deletion under any name."""
    words = operations.words.items()
    return frozenset(_folded(word) for word, op in words if op == DELETE and word != "-1")


def find_operation_field(
    record: Any, known: Collection[str | None], words: frozenset[bytes], by_name: bool = True
) -> str | None:
    """The path of a field outside `known` that seems to hold the operation.

    Without `by_name`, only a word for deletion counts.
    """
    for path, key, value in other_fields(record, known):
        if _holds_operation(_folded(key) if by_name else b"", value, words):
            return path
    return None


def _holds_operation(name: bytes, value: object, words: frozenset[bytes]) -> bool:
    if name in OPERATION_NAMES:
        return value is not None and value is not False
    if name in SIGN_NAMES and value in (-1, "-1", "d", "D"):
        return True
    if not isinstance(value, str) or len(text := _folded(value)) > MAX_WORD_BYTES:
        return False
    return text in words or (b" " not in text and any(stem in text for stem in DELETION_STEMS))


def _folded(text: str) -> bytes:
    return text.encode(errors="replace").lower()
