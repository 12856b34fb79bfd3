"""What the spreadsheet libraries leave undone: exact numbers out, error cells in."""

import io
import math
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from gridworth._errors import InputError
from gridworth.case.cells import Unreadable, is_blank, to_text

_SUSPECT = re.compile(rb"""t=["']e["']|<(\w+:)?f[ >/]""")
_ADDRESS = re.compile(r"([A-Z]+)([0-9]+)")


class _Exact(float):
    """XlsxWriter prints 16 digits, and a double may need 17."""

    def __format__(self, spec: str) -> str:
        return repr(float(self)).upper().removesuffix(".0")


@contextmanager
def new_workbook(path: Path) -> Iterator[Any]:
    import xlsxwriter

    buffer = io.BytesIO()
    options = {"in_memory": True, "default_date_format": "yyyy-mm-dd hh:mm"}
    with xlsxwriter.Workbook(buffer, options) as book:
        yield book
    path.write_bytes(buffer.getvalue())


def write_column(sheet: Any, place: int, cells: Sequence[Any], first_row: int = 1) -> None:
    """Text is always written as text, never as a formula or a link."""
    for row, cell in enumerate(cells, first_row):
        if is_blank(cell):
            continue
        if isinstance(cell, int | float) and math.isfinite(cell):
            failed = sheet.write_number(row, place, _Exact(cell))
        elif isinstance(cell, datetime) and cell.tzinfo is None and cell.year > 1900:
            failed = sheet.write_datetime(row, place, cell)
        else:
            failed = sheet.write_string(row, place, to_text(cell))
        if failed:
            raise InputError(
                f"{sheet.name}, row {row + 1}: this does not fit in a workbook. Write CSV instead."
            )


def unreadable_cells(data: bytes) -> dict[str, dict[tuple[int, int], Unreadable]]:
    """By sheet, then (row, column) from 0: errors and uncalculated formulas.

    calamine reads both as empty cells, which would pass for defaults.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        parts = {link.get("Id"): link.get("Target", "") for link in links}
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        # Programs that write formulas without working them out store 0, and set this flag.
        pending = book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
        no_value = (None, "", "0") if pending else (None, "")
        found = {}
        for sheet in book.iterfind(".//{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            xml = archive.read(posixpath.normpath(posixpath.join("/xl", parts[link])).lstrip("/"))
            if _SUSPECT.search(xml):
                found[sheet.get("name", "")] = dict(_unreadable(xml, no_value))
        return found


def _unreadable(
    xml: bytes, no_value: tuple[str | None, ...]
) -> Iterator[tuple[tuple[int, int], Unreadable]]:
    for cell in ElementTree.fromstring(xml).iterfind(".//{*}c"):
        value = cell.findtext("{*}v")
        is_formula = cell.find("{*}f") is not None and cell.get("t") != "str"
        uncalculated = is_formula and value in no_value
        address = _ADDRESS.fullmatch(cell.get("r", ""))
        if address and (uncalculated or cell.get("t") == "e"):
            column = 0
            for letter in address[1]:
                column = column * 26 + ord(letter) - ord("A") + 1
            held = "a formula that was never worked out" if uncalculated else value
            yield (int(address[2]) - 1, column - 1), Unreadable(held)
