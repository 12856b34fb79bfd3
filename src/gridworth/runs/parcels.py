"""Work as it travels to another process, and what that process does with it.

Work is pickled once. Its larger arrays are named by their contents, so those that an earlier stage
of the study has sent, the case's above all, are not sent again.
"""

import hashlib
import pickle
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from gridworth._version import __version__
from gridworth.runs.notes import Notes, noting

Work = Callable[[Any], Any]
Crate = Mapping[str, bytes]
"""Pieces, by their digests."""
_SMALL = 512
_LIBRARIES = ("numpy", "scipy", "numba", "highspy", "casadi")
_unpacked = threading.local()


class Done(NamedTuple):
    """A bundle of batches."""

    results: list[tuple[Any, Notes]]
    seconds: float


class Parcel(NamedTuple):
    pieces: tuple[str, ...]
    """The pickle, and then its arrays."""
    crates: tuple[int, ...]
    """Those that hold them."""


class Packer:
    def __init__(self) -> None:
        self.crates: list[Crate] = []
        self._crate_of: dict[str, int] = {}
        self._last: tuple[Work, Parcel] | None = None

    def pack(self, work: Work) -> Parcel:
        if self._last and self._last[0] is work:
            return self._last[1]
        arrays: list[memoryview] = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if (raw := buffer.raw()).nbytes > _SMALL:
                arrays.append(raw)
            return raw.nbytes <= _SMALL

        pieces = [memoryview(pickle.dumps(work, 5, buffer_callback=stays_inside)), *arrays]
        names = tuple(hashlib.sha256(piece).hexdigest()[:24] for piece in pieces)
        both = zip(names, pieces, strict=True)
        if new := {name: bytes(piece) for name, piece in both if name not in self._crate_of}:
            self._crate_of |= dict.fromkeys(new, len(self.crates))
            self.crates.append(new)
        self._last = work, Parcel(names, tuple(sorted({self._crate_of[name] for name in names})))
        return self._last[1]


def do(work: Work, batches: Iterable[Any]) -> Done:
    results, began = [], time.perf_counter()
    for batch in batches:
        with noting() as notes:
            result = work(batch)
        results.append((result, frozenset(notes)))
    return Done(results, time.perf_counter() - began)


def answer(pieces: Sequence[str], crates: Iterable[Crate], batches: bytes) -> bytes:
    """On a worker. Each thread keeps its last work, and with it the solvers that it built."""
    try:
        if getattr(_unpacked, "pieces", None) != pieces:
            held = {name: piece for crate in crates for name, piece in crate.items()}
            arrays = [bytearray(held[name]) for name in pieces[1:]]
            _unpacked.work, _unpacked.pieces = pickle.loads(held[pieces[0]], buffers=arrays), pieces
            threadpool_limits(1, "blas")
        return pickle.dumps(do(_unpacked.work, pickle.loads(batches)), 5)
    except Exception as failure:
        return pickle.dumps(failure)


def opened(reply: bytes) -> Done:
    """What `answer` found; or it raises what went wrong there."""
    found: Done | Exception = pickle.loads(reply)
    if isinstance(found, Exception):
        raise found
    return found


@cache
def build() -> dict[str, str]:
    """What a worker must share with the main process, for its batches to be the same."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    code = hashlib.sha256(b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files))
    own = {"gridworth": __version__, "the gridworth code": code.hexdigest()[:8]}
    return own | {name: _version_of(name) for name in _LIBRARIES}


def _version_of(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "of no known version"
