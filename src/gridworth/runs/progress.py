"""How a long study tells whoever is watching that it is alive."""

import logging
from collections.abc import Callable
from contextvars import ContextVar

log = logging.getLogger("gridworth")
"""For what cannot wait until the result."""
watcher: ContextVar[Callable[[str, float | None], None]] = ContextVar(
    "watcher", default=lambda *_: None
)


def report(message: str, done: float | None = None) -> None:
    """`done` runs from 0 to 1, where that is known."""
    watcher.get()(message, done)
