"""One cell, as a person or a spreadsheet wrote it, to a number, a text or a time."""

import math
import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

Decimals = Literal["point", "comma", "unsure"]

NO_NAME = frozenset({"", "-", "\N{EN DASH}", "\N{EM DASH}", "n/a"})
_NO_NUMBER = NO_NAME | {"na", "nan", "null", "none"}
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,4})?")
_FRACTION = re.compile(r"[+-]?[0-9]*([.,])[0-9]+([eE][+-]?[0-9]+)?\s*%?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}(\1[0-9]{3})*")
_YEAR_FIRST = re.compile(r"([0-9]{4})[-/]([0-9]{1,2})[-/]([0-9]{1,2})(?:[ T]+([0-9]{1,2})(:.*))?")
_INVISIBLE = "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"


class CellError(Exception):
    """A cell that cannot be read; its arguments are the problem and the remedy."""


class Unreadable(str):
    """Stands for a spreadsheet cell that holds an error, or a formula with no stored value."""


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or cell != cell


def decimal_mark(cells: Iterable[Any], delimiter: str) -> Decimals:
    """The decimal mark that a table's numbers prove, such as by 0,03; 1,200 proves nothing."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str):
            text = cell.strip()
            if (match := _FRACTION.fullmatch(text)) and not _GROUPED.fullmatch(text):
                marks.add(match[1])
                if match[1] == ".":
                    return "point"
    if marks:
        return "comma"
    return "unsure" if delimiter == ";" else "point"


def to_number(cell: Any, decimals: Decimals, per_cent: bool) -> float:
    """The cell's number, or NaN if it is empty."""
    _refuse_unreadable(cell)
    if isinstance(cell, str):
        value = _spelt_number(cell.strip(), decimals, per_cent)
    elif cell is None:
        return math.nan
    elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        value = float(cell)
    else:
        raise CellError(f"{cell} is not a number.", "Write a number, in a cell formatted as one.")
    if math.isinf(value):
        raise CellError(f"{cell} is not a finite number.", "Write a finite one.")
    return value


def _spelt_number(text: str, decimals: Decimals, per_cent: bool) -> float:
    if text.lower() in _NO_NUMBER:
        return math.nan
    digits = text.replace("\N{MINUS SIGN}", "-")
    in_per_cent = per_cent and digits.endswith("%")
    if in_per_cent:
        digits = digits[:-1].rstrip()
    mark = {"point": ".", "comma": ",", "unsure": ""}[decimals]
    if (grouped := _GROUPED.fullmatch(digits)) and grouped[1] != mark:
        raise CellError(
            f"'{text}' may hold a thousands separator or a decimal mark.",
            "Write it with no separator, or with more or fewer than three decimals.",
        )
    if decimals == "comma":
        digits = digits.replace(",", ".")
    if _NUMBER.fullmatch(digits):
        return float(Decimal(digits) / 100) if in_per_cent else float(digits)
    if _FRACTION.fullmatch(digits) and "," in digits:
        raise CellError(
            f"'{text}' has a decimal comma, but other numbers here have a point.", "Use one mark."
        )
    raise CellError(f"'{text}' is not a number.", "Write digits only, with no unit or separator.")


def to_text(cell: Any) -> str:
    """The cell as text. A spreadsheet's 1.0 is '1', as its user sees it."""
    _refuse_unreadable(cell)
    if isinstance(cell, str):
        return cell.strip().strip(_INVISIBLE)
    if is_blank(cell):
        return ""
    if isinstance(cell, float):
        return number_text(cell)
    return cell.isoformat(" ") if isinstance(cell, datetime) else str(cell)


def to_name(cell: Any) -> str:
    if isinstance(cell, date | time | timedelta):
        raise CellError(
            f"{cell} is a date or time, which a spreadsheet makes of names such as 1-2.",
            "Format the column as text and type the name again.",
        )
    return to_text(cell)


def number_text(value: float) -> str:
    """The shortest text that reads back as this very number."""
    return repr(float(value)).removesuffix(".0")


def to_time(cell: Any) -> datetime | None:
    """The cell's time, to the second. Only year-first dates are read: 01/02 has two meanings."""
    _refuse_unreadable(cell)
    if is_blank(cell):
        return None
    if isinstance(cell, date):
        cell = cell.isoformat()
    text = to_text(cell)
    spelt = text
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day, hour, rest = match.groups()
        spelt = f"{year}-{month:0>2}-{day:0>2}" + (f" {hour:0>2}{rest}" if hour else "")
    try:
        moment = datetime.fromisoformat(spelt) + timedelta(milliseconds=500)
    except (ValueError, OverflowError):
        raise CellError(
            f"'{text}' is not a time with the year first.", "Write it as 2030-01-31 18:00."
        ) from None
    offset = moment.utcoffset()
    return moment.replace(microsecond=0, tzinfo=None if offset is None else timezone(offset))


def _refuse_unreadable(cell: Any) -> None:
    if isinstance(cell, Unreadable):
        raise CellError(
            f"the cell holds {cell}.", "Mend the formula, or recalculate and save the workbook."
        )
