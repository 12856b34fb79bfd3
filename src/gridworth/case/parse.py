"""Raw cells to typed columns, by the schema. Faults within one cell are found here."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridworth._arrays import Array, Floats
from gridworth._errors import Finding, listed, nearest
from gridworth.case import cells
from gridworth.case.cells import CellError, Decimals
from gridworth.case.schema import PROFILE, SCHEMAS, SETTINGS, Column
from gridworth.case.table import Findings, RawTable, Table, filled

Cells = Sequence[Any] | Array
_PLAIN_DIGITS = re.compile(r"[0-9eE.+\-]*")
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[].*")
_SHORT_NAMES = {
    "for": "forced_outage_rate",
    "efor": "forced_outage_rate",
    "eford": "forced_outage_rate",
    "pmax": "capacity_mw",
    "name": "id",
}


def schema_name(heading: str) -> str:
    """A heading or a table's name as the schema would spell it."""
    return re.sub(r"[\s\-]+", "_", heading.strip().lower())


def parse_table(raw: RawTable, found: Findings) -> Table:
    known = SCHEMAS[raw.name].by_name if raw.name in SCHEMAS else {}
    table = Table(raw.name, raw.source, raw.rows)
    columns = _named_columns(raw, known, found)
    numeric = [
        values
        for name, values in columns.items()
        if (known[name].kind in ("number", "integer") if name in known else raw.name == "profiles")
    ]
    decimals = cells.decimal_mark(itertools.chain(*map(_texts, numeric)), raw.delimiter)
    for name, values in columns.items():
        if name in known and raw.name != "settings":
            table.columns[name] = _parse_column(table, known[name], values, decimals, found)
        elif raw.name == "profiles":
            table.columns[name] = _profile(table, name, values, decimals, found)
        else:
            table.columns[name] = _kept(values, as_text=name in known)
    _check_headings(raw, table, known, found)
    for name in known.keys() & table.columns.keys():
        if not known[name].required and not table.given(name).any():
            del table.columns[name]
    return table


def parse_settings(table: Table, delimiter: str, found: Findings) -> dict[str, Any]:
    """The known settings, typed. The table's cells are respelt so that any writer keeps them."""
    settings: dict[str, Any] = {}
    if "key" not in table.columns:
        return settings
    texts = table.texts("value")
    seen = set()
    for at, spelt in enumerate(table.texts("key")):
        key = schema_name(spelt)
        column = SETTINGS.by_name.get(key)
        if column is None:
            if close := nearest(key, SETTINGS.by_name, 0.8):
                problem = f"'{spelt}' is not a setting, and is ignored."
                found.warn(table, at, "key", problem, f"Did you mean {close}?")
            continue
        if key in seen:
            found.error(table, at, "key", f"{key} is set twice.", "Keep one row.")
        seen.add(key)
        table.columns["key"][at] = key
        try:
            value = _parse_cell(column, texts[at], cells.decimal_mark(texts, delimiter))
            if isinstance(value, float) and _outside(column, np.array([value]))[0]:
                raise CellError(*_range_fault(column, value))
        except CellError as error:
            found.error(table, at, "value", f"{key}: {error.args[0]}", error.args[1])
            continue
        if not cells.is_blank(value):
            settings[key] = value
            table.columns["value"][at] = cells.to_text(value)
    return settings


def _texts(values: Cells) -> Cells:
    return () if isinstance(values, np.ndarray) and values.dtype != object else values


def _named_columns(raw: RawTable, known: dict[str, Column], found: Findings) -> dict[str, Cells]:
    columns: dict[str, Cells] = {}
    for place, (heading, values) in enumerate(zip(raw.headings, raw.cells, strict=True), 1):
        if not heading and all(map(cells.is_blank, values)):
            continue
        name = schema_name(heading) if schema_name(heading) in known else heading
        name = name or f"unnamed_{place}"
        if name in columns:
            problem, remedy = "two columns have this heading.", "Remove or rename one."
            found.append(
                Finding("error", raw.source, raw.name, raw.heading_row, name, problem, remedy)
            )
        else:
            columns[name] = values
    return columns


def _check_headings(raw: RawTable, table: Table, known: dict[str, Column], found: Findings) -> None:
    absent = [name for name in known if name not in table.columns]
    meant = {}
    for heading in table.columns:
        if heading not in known and raw.name != "profiles":
            bare = schema_name(_UNIT_IN_BRACKETS.sub("", heading))
            without_unit = (name for name in absent if name.startswith(f"{bare}_"))
            close = _SHORT_NAMES.get(bare) or next(without_unit, None) or nearest(bare, absent)
            if close in absent:
                meant[close] = heading
    place = (raw.source, raw.name, raw.heading_row)
    for name in absent:
        unit = f", in {known[name].unit}" if known[name].unit else ""
        if known[name].required:
            remedy = f"Add it; the headings are {listed(table.columns, 8)}."
            if name in meant:
                remedy = f"If '{meant[name]}' is meant, rename it {name}{unit}."
            found.append(Finding("error", *place, name, "the column is missing.", remedy))
        elif name in meant:
            problem = "the column is not known, and is ignored."
            found.append(
                Finding("warning", *place, meant[name], problem, f"Did you mean {name}{unit}?")
            )


def _parse_cell(column: Column, cell: Any, decimals: Decimals) -> Any:
    if column.kind == "time":
        return cells.to_time(cell)
    if column.kind != "text":
        return cells.to_number(cell, decimals, column.is_share)
    text = cells.to_name(cell)
    if not column.required and text.lower() in cells.NO_NAME:
        return ""
    if column.choices and text.lower() not in column.choices:
        raise CellError(f"'{text}' is not {column.allowed}.", "Write one of those.")
    return text.lower() if column.choices else text


def _parse_column(
    table: Table,
    column: Column,
    values: Cells,
    decimals: Decimals,
    found: Findings,
    name: str | None = None,
) -> Array:
    name = name or column.name
    numeric = column.kind in ("number", "integer")
    faults: dict[int, tuple[str, ...]] = {}
    parsed: Array | None = _plain_numbers(values, decimals) if numeric else None
    if parsed is None:
        empty = math.nan if numeric else "" if column.kind == "text" else None
        parsed = np.full(len(values), empty, dtype=float if numeric else object)
        for at, cell in enumerate(values):
            try:
                parsed[at] = _parse_cell(column, cell, decimals)
            except CellError as error:
                faults[at] = error.args
    if numeric:
        for at in np.flatnonzero(_outside(column, parsed)).tolist():
            faults[at] = _range_fault(column, parsed[at])
            parsed[at] = math.nan
    if column.required:
        for at in np.flatnonzero(~filled(parsed)).tolist():
            faults.setdefault(at, ("the cell is empty.", "Fill it in, or delete the row."))
    for at, (problem, remedy) in faults.items():
        found.error(table, at, name, problem, remedy)
    if faults:
        table.rejected[name] = list(faults)
    return parsed


def _plain_numbers(values: Cells, decimals: Decimals) -> Floats | None:
    """The whole column at once, if each cell is a finite number beyond doubt."""
    if isinstance(values, np.ndarray) and values.dtype != object:
        plain = True
    else:
        types = set(map(type, values))
        plain = types <= {float, int} or (
            types == {str}
            and decimals == "point"
            and bool(_PLAIN_DIGITS.fullmatch("".join(values)))
        )
    try:
        numbers = np.array(values, dtype=float) if plain else None
    except ValueError:
        return None
    return None if numbers is None or np.isinf(numbers).any() else numbers


def _outside(column: Column, values: Floats) -> Array:
    outside = (values % 1 > 0) & (column.kind == "integer")
    if column.least is not None:
        outside |= values < column.least
    if column.above is not None:
        outside |= values <= column.above
    if column.most is not None:
        outside |= values > column.most
    return outside


def _range_fault(column: Column, value: float) -> tuple[str, str]:
    shown = cells.number_text(value)
    if column.kind == "integer" and value % 1:
        return f"{shown} is not a whole number.", "Write one."
    remedy = "Correct it." if column.required else "Correct it, or leave the cell empty."
    if column.unit == "fraction" and 1 < value <= 100:
        remedy = f"For {shown}%, write {value / 100:.12g} or {shown}%."
    return f"{shown} is not {column.allowed}.", remedy


def _profile(table: Table, name: str, values: Cells, decimals: Decimals, found: Findings) -> Array:
    """A profile's numbers. A column mostly of words, such as weekdays, is kept as text."""
    faults = Findings()
    numbers = _parse_column(table, PROFILE, values, decimals, faults, name)
    rejected = table.rejected.get(name, [])
    with_digits = (any(map(str.isdigit, str(values[at]))) for at in rejected)
    if len(faults) > filled(numbers).sum() and not all(with_digits):
        del table.rejected[name]
        return _kept(values, as_text=True)
    found.extend(faults)
    return numbers


def _kept(values: Cells, as_text: bool) -> Array:
    """A column outside the schema: numbers if that loses nothing, else text."""
    texts = [
        str(cell) if isinstance(cell, cells.Unreadable) else cells.to_text(cell) for cell in values
    ]
    if not as_text and any(texts):
        try:
            numbers = np.array([float(text or "nan") for text in texts])
        except ValueError:
            pass
        else:
            again = [cells.number_text(n) if math.isfinite(n) else "" for n in numbers.tolist()]
            if again == texts:
                return numbers
    return np.array(texts, dtype=object)
