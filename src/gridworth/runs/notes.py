"""What a batch has to say beside its figures, such as a state that could not be solved.

A note travels with its batch's result. So it arrives from any process, is kept in a checkpoint, and
counts only if its batch does.
"""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Notes = frozenset[Hashable]
_taken: ContextVar[set[Hashable] | None] = ContextVar("notes", default=None)


def note(notes: Iterable[Hashable]) -> None:
    if (taken := _taken.get()) is not None:
        taken.update(notes)


@contextmanager
def noting() -> Iterator[set[Hashable]]:
    """The notes made within the block."""
    taken: set[Hashable] = set()
    token = _taken.set(taken)
    try:
        yield taken
    finally:
        _taken.reset(token)
