"""The table given as --outages."""

import os
from importlib.resources import files
from pathlib import Path

import pandas as pd

from gridworth._errors import InputError
from gridworth.case.frames import from_frame
from gridworth.case.schema import OUTAGE_CLASSES, TYPICAL
from gridworth.case.table import Findings, RawTable
from gridworth.formats import workbook
from gridworth.formats.delimited import read_table
from gridworth.formats.rows import to_table

Outages = str | os.PathLike[str] | pd.DataFrame | None


def read(given: str | os.PathLike[str] | pd.DataFrame, found: Findings) -> RawTable:
    name = OUTAGE_CLASSES.name
    if isinstance(given, pd.DataFrame):
        return from_frame(name, given)
    if given == TYPICAL:
        data = (files("gridworth") / "data" / "typical-outages.csv").read_bytes()
        return read_table(name, TYPICAL, data, found)
    path = Path(given).expanduser()
    try:
        if path.suffix.lower() not in workbook.SUFFIXES:
            return read_table(name, path.name, path.read_bytes(), found)
        sheets = {sheet.lower(): rows for sheet, rows in workbook.sheets(path).items() if rows}
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Outages are a table's file, or {TYPICAL}."
        ) from None
    if len(sheets) != 1 and "outages" not in sheets:
        raise InputError(f"{path}: name the sheet that holds the outage data 'outages'.")
    rows = sheets.get("outages") or next(iter(sheets.values()))
    return to_table(name, path.name, list(enumerate(rows, 1)), found)
