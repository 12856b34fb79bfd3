"""Other processes, for batches that cannot share one: Ipopt's linear solver runs one at a time.

They are started afresh and told their work through a pipe. So, unlike with multiprocessing, a
script needs no guard around its main code.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from typing import Any

from gridworth.runs.batches import A, B, Run

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WORTH_STARTING = 8000


class Workers:
    """Close it to end the processes. None is started until it is needed."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._started: dict[subprocess.Popen[bytes], object] = {}
        """Each with the work that it holds."""

    def map(
        self, work: Callable[[A], B], batches: Iterable[A], size: float
    ) -> Generator[B, None, None]:
        """As Run.map. Each process gets one copy of `work`, which may keep what it builds.

        `size` is about the number of AC solves times the buses. A small job stays in this process.
        """
        if self._run.cores == 1 or (size <= _WORTH_STARTING and not self._started):
            yield from map(work, batches)
            return
        environment = (
            os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        )
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
        while len(self._started) < self._run.cores:
            pipe = subprocess.PIPE
            self._started[subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)] = (
                None
            )
        idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
        for process in self._started:
            idle.put(process)

        def ask(batch: A) -> Any:
            process = idle.get()
            has_work, self._started[process] = self._started[process] is work, work
            assert process.stdin is not None and process.stdout is not None
            try:
                pickle.dump((None if has_work else work, batch), process.stdin)
                process.stdin.flush()
                failure, result = pickle.load(process.stdout)
            except (EOFError, OSError):
                raise RuntimeError("A worker process ended early. Try --jobs 1.") from None
            finally:
                idle.put(process)
            if failure is not None:
                raise failure
            return result

        with closing(self._run.map(ask, batches)) as results:
            yield from results

    def close(self) -> None:
        for process in self._started:
            process.kill()
            with suppress(OSError), process:
                pass


def serve() -> None:
    """Until the pipe closes. What a solver prints goes to stderr, and Ctrl-C is the parent's."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers, work = os.fdopen(os.dup(1), "wb"), None
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError), answers:
        while True:
            sent, batch = pickle.load(sys.stdin.buffer)
            work = sent or work
            assert work is not None
            try:
                answer = None, work(batch)
            except Exception as failure:
                answer = failure, None  # type: ignore[assignment]
            pickle.dump(answer, answers)
            answers.flush()
