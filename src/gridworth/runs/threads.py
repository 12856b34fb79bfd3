"""Keeping BLAS to one thread while a study runs.

Its threads gain nothing on tables of this size, and wait for each other by spinning: with another
program on one core, a ranking took twenty times as long.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
R = TypeVar("R")
_controller = cache(ThreadpoolController)


def one_blas_thread(study: Callable[P, R]) -> Callable[P, R]:
    @wraps(study)
    def limited(*args: P.args, **kwargs: P.kwargs) -> R:
        with _controller().limit(limits=1, user_api="blas"):
            return study(*args, **kwargs)

    return limited
