"""The column `time` of profiles, from however their steps are labelled."""

import itertools
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from gridworth.case import day_parts, times
from gridworth.case.cells import CellError, Unreadable, is_blank, to_text
from gridworth.case.columns import Cells, Named
from gridworth.case.headings import matches, squeezed
from gridworth.case.table import Findings, Table
from gridworth.case.times import Order

_HOURS = (
    *("hour", "hourending", "he", "hourbeginning", "hourofday", "hourofyear", "hr", "period"),
    *("time", "interval", "settlementperiod", "tradingperiod", "halfhour", "quarterhour"),
)
_END = re.compile(
    r"(^|[\W_])(end(ing)?|to|until|bis)($|[\W_])|(hour|time|period|interval)end", re.I
)
_RANGE = re.compile(r"(.*\d:\d\d)\s+[-\N{EN DASH}]\s+\S.*\d:\d\d( \(.*\))?")
_SHORT_DATE = re.compile(r"([0-2]\d|3[01])-(0\d|1[0-2])-([0-2]\d|3[01])(?!\d)")
_ANY_DAY = date(2001, 1, 1)
_MIDNIGHT = re.compile(r"(?<![\d:])24:00(:00)?(?![\d:])")


def with_time(columns: dict[str, Named], table: Table, found: Findings) -> dict[str, Named]:
    """The same, with any date and time of day joined under `time`, as times where they can be."""
    columns = {name: _starts(own) for name, own in columns.items()}
    by_name = {squeezed(name): name for name in columns}
    stamped = [
        name
        for name, own in columns.items()
        if name == "time"
        or any(each.column == "time" for each in matches("profiles", name))
        or times.looks_like_time(_first(own.cells)) > _is_number(_first(own.cells))
    ]
    stamped.sort(key=lambda name: (name != "time", bool(_END.search(name))))
    dated = next((name for name in stamped if _is_date(_first(columns[name].cells))), None)
    clocks = [name for name in stamped if _clock(_first(columns[name].cells))]
    clocks += [by_name[name] for name in _HOURS if name in by_name and by_name[name] != dated]
    clocks = [name for name in clocks if _first(columns[name].cells) is not None]
    cells: Cells | None = None
    if dated is not None:
        cells = columns[dated].cells
    elif {"year", "month", "day"} <= by_name.keys():
        parts = (columns[by_name[name]].cells for name in ("year", "month", "day"))
        cells = [_date_text(*map(_text, each)) for each in zip(*parts, strict=True)]
    elif "time" in columns and not _clock(first := _first(columns["time"].cells)):
        if first is None or not _is_number(first):
            cells, dated = columns["time"].cells, "time"
        else:
            return _counting(columns, table, found)
    elif clocks and _clock(_first(columns[clocks[0]].cells)):
        cells = _on_any_day(columns[clocks[0]].cells, table, clocks[0], found)
    if cells is None:
        return columns

    ends = bool(_END.search(dated or ""))
    if clocks and not any(map(_has_clock, cells)):
        days = list(itertools.accumulate(map(_day, cells), _or_the_last))
        minutes = (
            list(map(_text, columns[by_name["minute"]].cells)) if "minute" in by_name else None
        )
        if (own := _clock_texts(clocks[0], columns[clocks[0]].cells, minutes, days)) is not None:
            cells = [f"{day} {hour}".strip() for day, hour in zip(days, own, strict=True)]
            ends = bool(_END.search(clocks[0]) and _clock(_first(columns[clocks[0]].cells)))
        elif len(set(days)) < len(days):
            problem = "these give no time of day, and the dates do not have 24, 48 or 96 rows each."
            found.error(table, 0, clocks[0], problem, "Write times of day, such as 18:00.")
            return columns
    moments = _read(cells, dated or "time", ends, table, found)
    rest = {name: own for name, own in columns.items() if name not in (dated, "time")}
    return (
        {"time": Named(moments), **rest} if dated != "time" else columns | {"time": Named(moments)}
    )


def _or_the_last(before: str, day: str) -> str:
    return day or before


def _starts(column: Named) -> Named:
    """Of ranges, such as 01.01.2030 00:00 - 01.01.2030 00:15."""
    if not (
        isinstance(first := _first(column.cells), str) and _RANGE.fullmatch(first[:99].strip())
    ):
        return column
    ranges = ((cell, _RANGE.fullmatch(str(cell)[:99].strip())) for cell in column.cells)
    return column._replace(cells=[own[1] if own else cell for cell, own in ranges])


def _text(cell: Any) -> str:
    return str(cell) if isinstance(cell, Unreadable) else to_text(cell)


def _first(cells: Cells) -> Any:
    return next((cell for cell in cells if not is_blank(cell)), None)


def _is_number(cell: Any) -> bool:
    return re.fullmatch(r"[+-]?\d+([.,]\d*)?", _text(cell)) is not None


def _is_date(cell: Any) -> bool:
    if _is_number(cell):
        return times.is_count_of_time(float(_text(cell).replace(",", ".")))
    return times.looks_like_time(cell)


def _clock(cell: Any) -> str:
    """A time of day as text; nothing for anything else."""
    if isinstance(cell, time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    return (
        cell.strip() if isinstance(cell, str) and times.CLOCK_ALONE.fullmatch(cell.strip()) else ""
    )


def _has_clock(cell: Any) -> bool:
    if isinstance(cell, datetime):
        return cell.time() != time()
    if _is_number(cell):
        number = float(_text(cell).replace(",", "."))
        return number % 1 > 0 or number > 1e8
    return re.search(r"(?<![\d:])(?!0?0:00(:00)?$)\d\d?:\d\d", _text(cell)) is not None


def _day(cell: Any) -> str:
    if _is_number(cell) and _is_date(cell):
        cell = times.to_time(cell)
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    return re.sub(r"[ T]0?0:00(:00)?$", "", _text(cell))


def _date_text(year: str, month: str, day: str) -> str:
    return f"{year}-{month}-{day}" if month.isdigit() else f"{day} {month} {year}".strip()


def _clock_texts(
    heading: str, cells: Cells, minutes: list[str] | None, days: list[str]
) -> list[str] | None:
    if not _clock(_first(cells)):
        return day_parts.from_numbers(squeezed(heading), list(map(_text, cells)), minutes, days)
    texts = [_clock(cell) or _text(cell) or "?" for cell in cells]
    for at in range(1, len(texts)):
        late = days[at] == days[at - 1] and texts[at - 1].startswith("23:")
        if late and re.fullmatch(r"0?0:00(:00)?", texts[at]):
            texts[at] = "24:00"
    return texts


def _on_any_day(cells: Cells, table: Table, heading: str, found: Findings) -> list[str]:
    """Times of day alone: a day passes whenever the clock goes back by over half a day."""
    problem = f"the times have no dates, so they are laid from {_ANY_DAY} on."
    found.warn(table, None, heading, problem, "Add dates, if the days or months matter.")
    days, day, before = [], _ANY_DAY, None
    for cell in cells:
        with suppress(CellError):
            moment = times.to_time(f"{_ANY_DAY} {_clock(cell)}")
            day += timedelta(bool(before and moment and before - moment >= timedelta(hours=12)))
            before = moment
        days.append(day.isoformat())
    return days


def _counting(columns: Mapping[str, Named], table: Table, found: Findings) -> dict[str, Named]:
    """A `time` of plain numbers only counts the steps."""
    texts = [_text(cell).replace(",", ".") for cell in columns["time"].cells[:2]]
    if len(texts) > 1 and all(map(_is_number, texts)) and float(texts[1]) - float(texts[0]) != 1:
        problem = "these numbers are neither times nor a count of the steps."
        remedy = "Write times such as 2030-01-31 18:00; or drop the column, and set step_h."
        found.error(table, 1, "time", problem, remedy)
    name = "step" if "step" not in columns else "unnamed_time"
    return {name if heading == "time" else heading: own for heading, own in columns.items()}


def _read(cells: Cells, heading: str, ends: bool, table: Table, found: Findings) -> list[Any]:
    """Cells that are no time become empty, and are reported. With `ends`, they label the ends."""
    if _SHORT_DATE.match(first := _text(_first(cells))):
        problem = f"in '{first[:80]}', the year is taken to come last."
        found.warn(table, 0, heading, problem, "Write it with four digits.")
    possible = times.orders(cells)
    if len(possible) > 1 and (hint := re.search(r"\b(d)d?\W*mm?|\b(m)m?\W*dd?", heading.lower())):
        possible = ["day" if hint[1] else "month"]
    readings = {order: _in_order(cells, order) for order in possible}
    if len(readings) > 1:
        even = [order for order, own in readings.items() if _is_even(own)]
        at = next(at for at, (a, b) in enumerate(zip(*readings.values(), strict=True)) if a != b)
        problem = f"in '{_text(cells[at])}', either the day or the month may come first"
        remedy = "Write the year first, or head the column time (dd/mm/yyyy) or time (mm/dd/yyyy)."
        if len(even) != 1:
            found.error(table, at, heading, f"{problem}.", remedy)
            table.rejected["time"] = list(range(len(cells)))
            return [None] * len(cells)
        problem += f"; the {even[0]} is taken to, as only then are the steps even."
        found.warn(table, at, heading, problem, remedy)
        possible = even
    moments = readings[possible[0]]
    faults = {at: each.args for at, each in enumerate(moments) if isinstance(each, CellError)}
    found.in_cells(table, heading, faults)
    if faults:
        table.rejected["time"] = list(faults)
        return [None if at in faults else each for at, each in enumerate(moments)]
    if len(moments) > 1 and all(moments) and _are_ends(cells, moments, ends):
        step = moments[1] - moments[0]
        return [moment - step for moment in moments]
    return moments


def _in_order(cells: Cells, order: Order) -> list[Any]:
    moments: list[Any] = []
    for cell in cells:
        try:
            moments.append(times.to_time(cell, order))
        except CellError as error:
            moments.append(error.with_traceback(None))
    return moments


def _is_even(moments: list[Any]) -> bool:
    """But for a clock change. Two rows are always even, and prove nothing."""
    if len(moments) < 3 or not all(isinstance(each, datetime) for each in moments):
        return False
    plain = (each.replace(tzinfo=None) for each in moments)
    hours = np.array([(b - a).total_seconds() for a, b in pairwise(plain)]) / 3600
    # The first days of months, read the other way, would pass for days in a row.
    return bool(hours.min() >= -1 and np.ptp(hours) <= 2 and hours.max() < 23)


def _are_ends(cells: Cells, moments: list[Any], said: bool) -> bool:
    """A day that runs to 24:00 labels each step by its end."""
    alike = (moments[0].tzinfo is None) == (moments[1].tzinfo is None)
    own = (cell for cell, moment in zip(cells, moments, strict=True) if moment.hour == 0)
    return (
        alike
        and moments[0].year > 1
        and timedelta(0) < moments[1] - moments[0] <= timedelta(1)
        and (said or any(isinstance(cell, str) and _MIDNIGHT.search(cell) for cell in own))
    )
