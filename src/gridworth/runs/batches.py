"""Batches run on any number of threads and are taken in order, so the number changes no figure."""

import itertools
import math
import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Literal, Protocol, Self, TypeVar

import numpy as np

from gridworth._errors import InputError
from gridworth.runs.progress import report

Stop = Literal["precision", "exhausted", "max_time", "interrupt"]


class Merges(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


A = TypeVar("A")
B = TypeVar("B")
M = TypeVar("M", bound=Merges)


@dataclass(frozen=True)
class Run:
    precision: float = 0.01
    max_time: float | None = None
    seed: int = 0
    jobs: int | None = None
    began: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        precision, max_time, seed, jobs = self.precision, self.max_time, self.seed, self.jobs
        if not (isinstance(precision, Real) and 0 < self.precision < 1):
            raise InputError(f"The precision cannot be {precision!r}. For 2%, write 0.02.")
        if max_time is not None and not (isinstance(max_time, Real) and max_time > 0):
            raise InputError(f"The time limit cannot be {max_time!r}. Give seconds above 0.")
        if not (isinstance(seed, Integral) and self.seed >= 0):
            raise InputError(f"The seed cannot be {seed!r}. Give a whole number, 0 or more.")
        if jobs is not None and not (isinstance(jobs, Integral) and jobs > 0):
            raise InputError(f"The number of jobs cannot be {jobs!r}. Give 1 or more.")

    @property
    def time_used(self) -> float:
        """As a share of max_time."""
        return (time.monotonic() - self.began) / (self.max_time or math.inf)

    def random(self, *numbers: int) -> np.random.Generator:
        """The stream of the batch with these numbers."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=numbers))

    @property
    def cores(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(self.jobs or cores or 1, cores or 1)

    def map(self, work: Callable[[A], B], batches: Iterable[A]) -> Generator[B, None, None]:
        threads, waiting = self.cores, iter(batches)
        first = list(itertools.islice(waiting, threads))
        if len(first) <= 1:
            yield from map(work, itertools.chain(first, waiting))
            return
        with ThreadPoolExecutor(threads) as pool:
            running = deque(pool.submit(work, batch) for batch in first)
            while running:
                yield running.popleft().result()
                running.extend(pool.submit(work, batch) for batch in itertools.islice(waiting, 1))

    def until(
        self, work: Callable[[A], M], batches: Iterable[A], judge: Callable[[M], tuple[str, float]]
    ) -> tuple[M, Stop]:
        return self.merge(self.map(work, batches), judge)

    def merge(
        self, results: Generator[M, None, None], judge: Callable[[M], tuple[str, float]]
    ) -> tuple[M, Stop]:
        """Merge batches until `judge`, which also says how things stand, gives 1 or more.

        Ctrl-C ends the run with what has been merged, if anything has.
        """
        total: M | None = None
        stop: Stop = "exhausted"
        try:
            with closing(results):
                for result in results:
                    total = result if total is None else total + result
                    message, done = judge(total)
                    if done >= 1 or self.time_used >= 1:
                        stop = "precision" if done >= 1 else "max_time"
                        break
                    report(message, max(done, self.time_used))
        except KeyboardInterrupt:
            if total is None:
                raise
            stop = "interrupt"
        assert total is not None
        return total, stop
