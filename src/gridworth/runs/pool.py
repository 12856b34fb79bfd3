"""Batches are handed out ahead of need, and their results are taken in order."""

import itertools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol

from gridworth._errors import WorkerError
from gridworth.runs.notes import Notes
from gridworth.runs.parcels import Done, Work


class OverdueError(WorkerError):
    """The time ran out while a result was awaited."""


@dataclass
class Job:
    work: Work
    alone: bool
    """Whether the work needs a process to itself, as Ipopt's does."""
    ahead: Callable[[], float]
    """About how many more batches will be taken."""
    is_late: Callable[[], bool]
    may_stop: bool = False
    """Whether what has been taken would then do."""
    bundles: int = 0
    """Those taken."""
    paces_s: deque[float] = field(default_factory=lambda: deque(maxlen=4))
    """The time for a batch, in the last of them."""

    def bundle(self, seconds: float, lanes: int) -> int:
        """The batches that take about so long, but no more than leaves some for every lane.

        Bundles grow by degrees, as the first batches may be quicker than the rest.
        """
        fitting = seconds / max([*self.paces_s, 1e-4])
        return max(1, int(min(fitting, self.ahead() / 4 / lanes, (self.bundles / 3 / lanes) ** 2)))


class Pending(Protocol):
    def result(self) -> Done: ...

    def cancel(self) -> object: ...


class Pool(ABC):
    @abstractmethod
    def room(self, job: Job) -> tuple[int, int]:
        """How many bundles may be under way now, and how many batches each should hold."""

    @abstractmethod
    def submit(self, job: Job, bundles: list[list[Any]]) -> list[Pending]: ...

    @abstractmethod
    def close(self) -> None: ...

    def map(self, job: Job, batches: Iterable[Any]) -> Generator[tuple[Any, Notes], None, None]:
        waiting, running = iter(batches), deque[Pending]()
        try:
            while True:
                most, size = self.room(job)
                bundles = (
                    list(itertools.islice(waiting, size)) for _ in range(most - len(running))
                )
                if new := list(filter(None, bundles)):
                    running.extend(self.submit(job, new))
                if not running:
                    return
                done = running[0].result()
                running.popleft()
                job.paces_s.append(done.seconds / len(done.results))
                job.bundles += 1
                yield from done.results
        finally:
            self.abandon(list(running))

    def abandon(self, running: list[Pending]) -> None:
        for each in running:
            each.cancel()
