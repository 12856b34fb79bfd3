"""How the hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: F) -> F:
    """For a loop that allocates nothing, and that only compiled code calls.

    Without Numba's runtime (_nrt) no references are counted, which would otherwise cost more than
    the arithmetic of a small network each time a tuple of arrays is passed.
    """
    options: dict[str, Any] = {"no_cpython_wrapper": True, **_OPTIONS}
    return cast(F, njit(**options)(function))


def entry(function: F) -> F:
    """The same for one that Python calls. It lets other threads run, and is cached on disk.

    Numba renews the cache only when this function's own file changes.
    """
    return cast(F, njit(cache=True, nogil=True, **_OPTIONS)(function))
