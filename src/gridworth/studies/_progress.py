"""How a long study tells whoever is watching that it is alive."""

from collections.abc import Callable
from contextvars import ContextVar

watcher: ContextVar[Callable[[str], None]] = ContextVar("watcher", default=lambda _: None)
