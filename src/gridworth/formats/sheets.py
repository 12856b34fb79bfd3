"""The cells of a workbook: .xlsx, .ods or .xls.

A cell that holds an error or an unworked formula comes as Unreadable, since a plain reader would
pass it for an empty one; and one that is shown in per cent comes as PerCent. One whose
format adds a unit comes as the text that it shows, and one merged down stands in each of its rows.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from gridworth._errors import InputError
from gridworth.case.cells import PerCent, Unreadable, number_text
from gridworth.case.quantities import is_unit
from gridworth.formats.files import check_unpacked, read_input
from gridworth.formats.rows import check_extent

SUFFIXES = (".xlsx", ".xlsm", ".ods", ".xls")
Sheets = dict[str, list[list[Any]]]

_SUSPECT = re.compile(rb"""t=["']e["']|<(\w+:)?f[ >/]""")
_ADDRESS = re.compile(r"([A-Z]+)([0-9]+)")
_FILLED = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,9})([0-9]{1,12})["'][^<>]*(?<!/)>""")
_PER_CENT = re.compile(r'(?:"[^"]*"|\\.|[^"\\%])*%')
_SHOWN_UNIT = re.compile(r'[#0.,]*0[#0.,]*((?:"[^"]*"|\\.| )+)(;.*)?')
_MERGED = re.compile(
    rb"""mergeCell\s+ref=["']([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})["']"""
)
_UNWORKED = "a formula that was never worked out"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"


def sheets(path: Path) -> Sheets:
    """By what the file holds, whatever its suffix."""
    data = read_input(path)
    try:
        if data.startswith(_COMPOUND_FILE):
            return _xls(data)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_unpacked(path, sum(each.file_size for each in archive.infolist()))
            if "content.xml" in archive.namelist():
                return _ods(path.name, _part(archive, "content.xml"))
            return _xlsx(path.name, archive, data)
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # Each library has errors of its own, and calamine may panic.
        raise InputError(
            f"{path} cannot be read as a workbook ({str(error)[:200]}). "
            "Save it as .xlsx, with no password."
        ) from None


def sheet_names(path: Path) -> list[str]:
    """Of an .xlsx file; none if it cannot be read."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as part:
            names = re.findall(rb'<sheet name="([^"]*)"', part.read(1 << 20))
    except (OSError, KeyError, zipfile.BadZipFile):
        return []
    return [name.decode(errors="replace") for name in names]


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    xml = archive.read(name)
    if b"<!DOCTYPE" in xml:
        raise ValueError(f"{name} declares entities, which no spreadsheet does")
    return xml


def _xlsx(book: str, archive: zipfile.ZipFile, data: bytes) -> Sheets:
    from python_calamine import CalamineWorkbook

    links = ElementTree.fromstring(_part(archive, "xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): link.get("Target", "") for link in links}
    index = ElementTree.fromstring(_part(archive, "xl/workbook.xml"))
    # Programs that write formulas without working them out store 0, and set this flag.
    pending = index.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
    styles, reader, found = _styles(archive), None, {}
    styled = re.compile(rb"""\ss=["'](?:%b)["']""" % "|".join(styles).encode())
    for sheet in index.iterfind(".//{*}sheet"):
        name = sheet.get("name", "")
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        if "chartsheet" in parts[link]:
            continue
        xml = _part(archive, posixpath.normpath(posixpath.join("/xl", parts[link])).lstrip("/"))
        last_row, letters = 0, set()
        for cell in _FILLED.finditer(xml):
            last_row = max(last_row, int(cell[2]))
            letters.add(cell[1])
        last_column = max((_column(each.decode()) for each in letters), default=0)
        check_extent(f"{book}, sheet {name}", last_row, last_column)
        reader = reader or CalamineWorkbook.from_filelike(io.BytesIO(data))
        found[name] = rows = reader.get_sheet_by_name(name).to_python(skip_empty_area=False)
        if _SUSPECT.search(xml) or (styles and styled.search(xml)):
            for row, column, marked in _marked(xml, styles, pending):
                rows.extend([] for _ in range(row + 1 - len(rows)))
                rows[row].extend([""] * (column + 1 - len(rows[row])))
                rows[row][column] = marked
        spans = _MERGED.findall(xml)
        _fill_merged(rows, ((int(a) - 1, int(b), _column(c.decode()) - 1) for c, a, b in spans))
    return found


def _fill_merged(rows: list[list[Any]], spans: Iterable[tuple[int, int, int]]) -> None:
    """Each span is a first row, the one after its last, and a column. Blank rows stay blank."""
    reached: dict[int, int] = {}
    for first, end, column in sorted(spans):
        if reached.get(column, 0) <= first < len(rows) and column < len(rows[first]):
            reached[column] = end
            for row in rows[first + 1 : end]:
                if any(cell != "" for cell in row):
                    row.extend([""] * (column + 1 - len(row)))
                    row[column] = rows[first][column]


def _unit_shown(code: str) -> str | None:
    """By a number format: '' for a true per cent, or else the unit that it writes after it."""
    if _PER_CENT.match(code):
        return ""
    shown = _SHOWN_UNIT.fullmatch(code[:100])
    return unit if shown and is_unit(unit := re.sub(r'["\\ ]', "", shown[1])) else None


def _as_shown(value: float, unit: str) -> Any:
    return f"{number_text(value)} {unit}" if unit else PerCent(value)


def _styles(archive: zipfile.ZipFile) -> dict[str, str]:
    """Those that show a unit, with it."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(_part(archive, "xl/styles.xml"))
    own = styles.iterfind("{*}numFmts/{*}numFmt")
    units = {"9": "", "10": ""} | {
        each.get("numFmtId", ""): _unit_shown(each.get("formatCode", "")) for each in own
    }
    cells = (units.get(each.get("numFmtId", "")) for each in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(at): unit for at, unit in enumerate(cells) if unit is not None}


def _column(letters: str) -> int:
    """From 1."""
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _marked(xml: bytes, styles: dict[str, str], pending: bool) -> Iterator[tuple[int, int, Any]]:
    """Rows and columns count from 0."""
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.endswith("}row"):
            for cell in row:
                value, kind = cell.findtext("{*}v"), cell.get("t", "n")
                is_formula = cell.find("{*}f") is not None and kind != "str"
                unworked = is_formula and (not value or (pending and value == "0"))
                if address := _ADDRESS.fullmatch(cell.get("r", "")):
                    place = int(address[2]) - 1, _column(address[1]) - 1
                    if unworked or kind == "e":
                        yield *place, Unreadable(_UNWORKED if unworked else value)
                    elif value and kind == "n" and cell.get("s") in styles:
                        yield *place, _as_shown(float(value), styles[cell.get("s", "")])
            row.clear()


def _ods(book: str, xml: bytes) -> Sheets:
    """Empty rows and cells, often repeated to the sheet's end, count only before a value."""
    found: Sheets = {}
    rows: list[list[Any]] = []
    spans: list[tuple[int, int, int]] = []
    source, blank_rows, widest = book, 0, 0
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        if event == "start" and element.tag == f"{_TABLE}table":
            name = element.get(f"{_TABLE}name", "")
            rows, source, blank_rows, widest = (
                found.setdefault(name, []),
                f"{book}, sheet {name}",
                0,
                0,
            )
        elif event == "end" and element.tag == f"{_TABLE}table":
            _fill_merged(rows, spans)
            spans.clear()
        elif event == "end" and element.tag == f"{_TABLE}table-row":
            cells: list[Any] = []
            place, times = 0, int(element.get(f"{_TABLE}number-rows-repeated", 1))
            for cell in element:
                count, value = int(cell.get(f"{_TABLE}number-columns-repeated", 1)), _ods_cell(cell)
                if (down := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    first = len(rows) + blank_rows
                    spans.append((first, first + down, place))
                if value != "":
                    check_extent(source, 1, place + count)
                    cells += [""] * (place - len(cells)) + [value] * count
                place += count
            element.clear()
            if cells:
                widest = max(widest, len(cells))
                check_extent(source, len(rows) + blank_rows + times, widest)
                rows += [[]] * blank_rows + [cells] * times
            blank_rows = 0 if cells else blank_rows + times
    return found


def _ods_cell(cell: ElementTree.Element) -> Any:
    kind, value = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_OFFICE}value")
    text = "\n".join(map(_ods_text, cell.iterfind(f"{_TEXT}p")))
    is_formula = f"{_TABLE}formula" in cell.attrib
    if any(key.endswith("}value-type") and own == "error" for key, own in cell.items()) or (
        is_formula and text.startswith(("#", "Err:"))
    ):
        return Unreadable(text or "an error")
    if value is not None and kind in ("float", "currency", "percentage"):
        unit = text.lstrip("+-0123456789., \N{NO-BREAK SPACE}") if kind == "float" else ""
        if kind == "percentage" or (unit and is_unit(unit)):
            return _as_shown(float(value), unit)
        return float(value)
    if kind == "date":
        return datetime.fromisoformat(cell.get(f"{_OFFICE}date-value", ""))
    if clock := re.fullmatch(r"PT(\d+)H(\d+)M([\d.]+)S", cell.get(f"{_OFFICE}time-value", "")):
        return timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=float(clock[3]))
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    text = text or cell.get(f"{_OFFICE}string-value", "")
    return Unreadable(_UNWORKED) if is_formula and not kind and not len(cell) else text


def _ods_text(element: ElementTree.Element) -> str:
    if element.tag == f"{_TEXT}s":
        return " " * min(int(element.get(f"{_TEXT}c", 1)), 100)
    own = {f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}.get(element.tag, element.text or "")
    return own + "".join(_ods_text(child) + (child.tail or "") for child in element)


def _xls(data: bytes) -> Sheets:
    import xlrd

    options = {"formatting_info": True, "ragged_rows": True, "logfile": io.StringIO()}
    own = xlrd.open_workbook(file_contents=data, **options)
    formats = (own.format_map.get(style.format_key) for style in own.xf_list)
    units = [_unit_shown(each.format_str or "") if each else None for each in formats]

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return Unreadable(xlrd.error_text_from_code.get(cell.value, "an error"))
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value <= 1:
            return timedelta(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, own.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and (unit := units[cell.xf_index]) is not None:
            return _as_shown(cell.value, unit)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    found = {}
    for sheet in own.sheets():
        found[sheet.name] = rows = [list(map(value, row)) for row in sheet.get_rows()]
        _fill_merged(rows, (span[:3] for span in sheet.merged_cells))
    return found
