"""A checkpoint as lines of JSON: a header, each stage's name and records, and a checksum."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from gridworth._errors import InputError
from gridworth._version import __version__
from gridworth.formats.files import check_writable, written_whole

FORMAT_VERSION = 1
_KIND = "gridworth checkpoint"
AFRESH = "It is left as it is. To start afresh, give a new name."


class Header(NamedTuple):
    study: str
    case: str
    fingerprint: dict[str, str]
    """Of each of the case's tables."""
    settings: dict[str, Any]
    precision: float
    """That of the first run."""


def holds_checkpoint(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return f'"format": "{_KIND}"'.encode() in file.read(60)
    return False


class Writer:
    """Make it before the file is read. It never replaces what another run has saved since."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._last = self._tried = _ending(path)

    def __call__(self, header: Header, stages: Mapping[str, Sequence[str]]) -> None:
        """The file is on the disk before it takes the place of the last one."""
        first = {"format": _KIND, "format_version": FORMAT_VERSION, "version": __version__}
        lines = [json.dumps(first | header._asdict())]
        for stage, texts in stages.items():
            lines += [json.dumps({"stage": stage, "lines": len(texts)}), *texts]
        data = "\n".join(lines).encode() + b"\n"
        with written_whole(self._path) as scratch, scratch.open("wb") as file:
            file.writelines([data, checksum := _checksum(data)])
            file.flush()
            os.fsync(file.fileno())
            if _ending(self._path) not in (self._last, self._tried, b""):
                raise InputError(f"{self._path} is not saved to: another run has written to it.")
            self._tried = checksum
        self._last = checksum


def _ending(path: Path) -> bytes:
    """As much as a checksum takes."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - len(_checksum(b"")), 0))
                return file.read()
    return b""


def _checksum(data: bytes) -> bytes:
    return json.dumps({"sha256": hashlib.sha256(data).hexdigest()}).encode() + b"\n"


def read(path: Path) -> tuple[Header, dict[str, list[str]]] | None:
    """None if there is none yet. Either way, one can be written there."""
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110 (never raises, unlike Path's)
        raise InputError(f"The checkpoint {path} must be a file. Give a name such as run.ckpt.")
    check_writable(path)
    if not (path.exists() and path.stat().st_size):
        return None
    if not holds_checkpoint(path):
        raise InputError(f"{path} exists, and is no checkpoint, or a damaged one. {AFRESH}")
    whole, version = path.read_bytes(), FORMAT_VERSION
    with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
        first = json.loads(whole.partition(b"\n")[0])
        version, size = int(first["format_version"]), len(whole) - len(_checksum(b""))
        if version == FORMAT_VERSION and _checksum(whole[:size]) == whole[size:]:
            lines, stages, at = whole[:size].decode().splitlines(), {}, 1
            while at < len(lines):
                own = json.loads(lines[at])
                stages[own["stage"]] = lines[at + 1 : (at := at + 1 + abs(own["lines"]))]
            return Header(*(first[name] for name in Header._fields)), stages
    if version > FORMAT_VERSION:
        raise InputError(
            f"The checkpoint {path} has format_version {version}, but this gridworth reads up to "
            f"{FORMAT_VERSION}. Upgrade gridworth."
        )
    raise InputError(f"The checkpoint {path} is damaged or was edited. {AFRESH}")
