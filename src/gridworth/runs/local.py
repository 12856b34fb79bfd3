"""This machine's cores. Work starts in this process, and moves to workers if it proves long.

Compiled loops let other threads run, so threads serve a short job at no cost. Workers take a second
or two to start, but share no interpreter lock, and Ipopt needs one each.
"""

import os
import pickle
import queue
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

from gridworth.runs.parcels import Done, Packer, Parcel, build, do, opened
from gridworth.runs.pool import Job, Pending, Pool
from gridworth.runs.workers import Worker

_WORTH_ALONE_S = 1.5
"""Work that cannot share a process gets a worker for every so many seconds of it."""
_WORTH_SHARED_S = 20.0
"""Other work moves to workers if it would keep all the threads busy for this long."""
_BUNDLE_S = 0.1


def cores() -> int:
    return (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    ) or 1


class Local(Pool):
    def __init__(self, jobs: int | None) -> None:
        self._cores = min(jobs or cores(), cores())
        self._threads, self._lanes = (ThreadPoolExecutor(self._cores) for _ in range(2))
        self._in_threads: set[Future[Done]] = set()
        self._packer = Packer()
        self._workers: list[Worker] = []
        self._ready: list[Worker] = []
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._job: Job | None = None
        self._batches, self._spent_s = 0, {False: 0.0, True: 0.0}
        """Those of the present job; and the time of earlier ones, by whether they were alone."""
        self._lanes_in_use = 0

    def room(self, job: Job) -> tuple[int, int]:
        if self._cores == 1:
            return 1, 1
        self._start_workers(job)
        ready = len(self._ready)
        self._lanes_in_use = ready * (ready > 1 if job.alone else ready == self._cores)
        if self._lanes_in_use:
            return 3 * ready, job.bundle(_BUNDLE_S, ready)
        return 1 if job.alone else 2 * self._cores, 1

    def _start_workers(self, job: Job) -> None:
        if (last := self._job) is not job:
            if last is not None and last.bundles > 1:
                self._spent_s[last.alone] += min(last.paces_s) * self._batches
            self._job, self._batches = job, 0
        # The first batches may have built a solver, or compiled one.
        pace_s = min(job.paces_s, default=0)
        if not (
            (job.alone and pace_s > 2 * _WORTH_ALONE_S)
            or job.bundles > (1 if job.alone else self._cores)
        ):
            return
        seconds = self._spent_s[job.alone] + pace_s * (self._batches + job.ahead())
        wanted = self._cores * (seconds > _WORTH_SHARED_S * self._cores)
        if job.alone:
            wanted = int(min(seconds / max(_WORTH_ALONE_S, 1e-9), self._cores))
        with suppress(OSError):  # The machine allows no more processes.
            while 1 < wanted > len(self._workers):
                self._workers.append(worker := Worker())
                build()
                self._lanes.submit(self._admit, worker)

    def _admit(self, worker: Worker) -> None:
        if worker.is_ready():
            self._idle.put(worker)
            self._ready.append(worker)

    def submit(self, job: Job, bundles: list[list[Any]]) -> list[Pending]:
        self._batches += sum(map(len, bundles))
        if self._lanes_in_use:
            self._settle()
            parcel = self._packer.pack(job.work)
            return [self._lanes.submit(self._ask, parcel, pickle.dumps(own, 5)) for own in bundles]
        if self._cores == 1 or job.alone:
            (bundle,), done = bundles, Future[Done]()
            done.set_result(do(job.work, bundle))
            return [done]
        futures = [self._threads.submit(do, job.work, own) for own in bundles]
        self._in_threads = {each for each in self._in_threads if not each.done()} | set(futures)
        return list(futures)

    def _ask(self, parcel: Parcel, batches: bytes) -> Done:
        worker = self._idle.get()
        try:
            return opened(worker.ask(parcel, self._packer.crates, batches))
        finally:
            self._idle.put(worker)

    def _settle(self) -> None:
        """Until no thread uses the work."""
        wait([each for each in self._in_threads if not each.cancelled()])
        self._in_threads = set()

    def abandon(self, running: list[Pending]) -> None:
        super().abandon(running)
        self._settle()

    def close(self) -> None:
        self._lanes.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._lanes.shutdown()
        self._threads.shutdown(cancel_futures=True)
