"""What each stage of a study has done so far, kept for a checkpoint."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridworth._errors import InputError
from gridworth.runs import codec
from gridworth.runs.notes import Notes
from gridworth.runs.progress import log

Stages = Mapping[str, Sequence[str]]
"""For each stage, by its name: its basis, and then its records, as texts."""
_EVERY_S = 1.0
_SHARE = 0.02
"""Of the time, that saving may take."""


class Merged(NamedTuple):
    """The one record of a stage whose batches are merged."""

    batches: int
    total: Any
    notes: Notes


class Journal:
    def __init__(
        self, name: str, stages: Stages, precision: float, write: Callable[[Stages], None]
    ) -> None:
        """`precision` is that of the run that began it. `write` raises InputError if it fails."""
        self._name, self._write, self.precision = name, write, precision
        self._stages = {stage: list(texts) for stage, texts in stages.items()}
        self._merged: dict[str, Merged] = {}
        self._due, self.is_behind = time.monotonic() + _EVERY_S, False
        self.has_grown = False
        self.failure: str | None = None
        """Why the last attempt to save failed, if it did."""

    def recall(self, stage: str, basis: Sequence[float]) -> list[Any]:
        """The stage's records. `basis` is what its batches rest on beyond the case and the
        settings: with another, old and new batches could not be merged."""
        self._encode()
        texts = self._stages.setdefault(stage, [codec.dumps(list(basis))])
        try:
            kept, *records = map(codec.loads, texts)
            fits = len(kept) == len(basis) and np.allclose(kept, basis, 1e-6, 1e-12, equal_nan=True)
        except (ValueError, TypeError, KeyError, RecursionError):
            fits = False
        if not fits:
            self.is_behind = False
            raise InputError(
                f"The checkpoint {self._name} holds batches that were made in another way than "
                "this gridworth makes them. Go on with the version that wrote it, or give a new "
                "name to start afresh."
            )
        return records

    def add(self, stage: str, record: Any) -> None:
        self._stages[stage].append(codec.dumps(record))
        self._changed()

    def put(self, stage: str, merged: Merged) -> None:
        self._merged[stage] = merged
        self._changed()

    def _changed(self) -> None:
        self.is_behind = self.has_grown = True
        if time.monotonic() >= self._due:
            self.save()

    def _encode(self) -> None:
        for stage, merged in self._merged.items():
            self._stages[stage][1:] = [codec.dumps(list(merged))]
        self._merged.clear()

    def save(self) -> None:
        """A failure does not end the run: its figures are still good, and room may be made."""
        began = time.monotonic()
        self._encode()
        try:
            self._write(self._stages)
            self.failure, self.is_behind = None, False
        except InputError as error:
            if self.failure is None:
                log.warning("%s The run goes on, and the last good checkpoint stays.", error)
            self.failure = str(error)
        now = time.monotonic()
        self._due = now + max(_EVERY_S, (now - began) / _SHARE)
