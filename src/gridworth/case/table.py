"""A table as a reader hands it over, and as it is kept once parsed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from gridworth._arrays import Array, Bools, Floats
from gridworth._errors import Finding
from gridworth.case.schema import SCHEMAS


@dataclass
class RawTable:
    """Cells as they were found: text, numbers, dates or None."""

    name: str
    source: str
    headings: list[str]
    cells: list[Sequence[Any] | Array]
    """A sequence for each heading."""
    rows: Sequence[int]
    """What the source calls each row."""
    heading_row: int | None = None
    delimiter: str = ""


@dataclass
class Table:
    """Typed columns. An empty number is NaN, an empty text "" and an empty time None."""

    name: str
    source: str
    rows: Sequence[int]
    columns: dict[str, Array] = field(default_factory=dict)
    rejected: dict[str, list[int]] = field(default_factory=dict)
    """Cells that held something unusable; they are reported once and read as empty."""

    def __len__(self) -> int:
        return len(self.rows)

    def numbers(self, name: str) -> Floats:
        """A column of numbers, with the schema's default in its empty cells."""
        values = self.columns.get(name)
        if values is None:
            values = np.full(len(self), np.nan)
        default = self._default(name)
        return values if default is None else np.where(np.isnan(values), default, values)

    def texts(self, name: str) -> list[str]:
        default = str(self._default(name) or "")
        if name not in self.columns:
            return [default] * len(self)
        return [text or default for text in self.columns[name].tolist()]

    def given(self, name: str) -> Bools:
        """Which cells hold anything, usable or not."""
        if name not in self.columns:
            return np.zeros(len(self), dtype=bool)
        given = filled(self.columns[name])
        given[self.rejected.get(name, [])] = True
        return given

    def groups(self, name: str) -> dict[str, list[int]]:
        """The positions of the rows that share each text in a column."""
        found: dict[str, list[int]] = {}
        for position, key in enumerate(self.texts(name)):
            if key:
                found.setdefault(key, []).append(position)
        return found

    def _default(self, name: str) -> float | str | None:
        column = SCHEMAS[self.name].by_name.get(name)
        return None if column is None else column.default


def filled(values: Array) -> Bools:
    return values.astype(bool) if values.dtype == object else ~np.isnan(values)


class Findings(list[Finding]):
    """Everything wrong with a case, collected so that it can be told at once."""

    def error(
        self, table: Table, at: int | None, column: str | None, problem: str, remedy: str
    ) -> None:
        self._add("error", table, at, column, problem, remedy)

    def warn(
        self, table: Table, at: int | None, column: str | None, problem: str, remedy: str
    ) -> None:
        self._add("warning", table, at, column, problem, remedy)

    def _add(
        self,
        severity: Literal["error", "warning"],
        table: Table,
        at: int | None,
        column: str | None,
        problem: str,
        remedy: str,
    ) -> None:
        row = None if at is None else table.rows[at]
        self.append(Finding(severity, table.source, table.name, row, column, problem, remedy))
