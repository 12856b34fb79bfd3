"""One table in a CSV file, in the encodings and with the delimiters that spreadsheets use."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator

from gridworth._errors import Finding
from gridworth.case.table import Findings, RawTable
from gridworth.formats.rows import TITLE_ROWS, Row, heading_place, to_table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(r"sep=(.)(?=[\r\n])", re.IGNORECASE)


class _Damaged(Exception):
    """Its arguments are the row, the problem and the remedy."""


def read_table(name: str, source: str, data: bytes, found: Findings) -> RawTable:
    try:
        text = _decode(name, source, data, found)
        if declared := _DECLARED.match(text):
            delimiter, text = declared[1], text[declared.end() :]
        else:
            delimiter = _delimiter(name, text)
        return to_table(name, source, list(_rows(text, delimiter)), found, delimiter)
    except _Damaged as damage:
        row, problem, remedy = damage.args
        found.append(Finding("error", source, name, row, None, problem, remedy))
        return RawTable(name, source, [], [], [])


def marked_encoding(data: bytes) -> str:
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8-sig")


def _decode(name: str, source: str, data: bytes, found: Findings) -> str:
    remedy = "Save the file as CSV UTF-8."
    try:
        text = data.decode(marked_encoding(data))
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            row = data.count(b"\n", 0, error.start) + 1
            problem = "the file is not UTF-8; its names are read as Windows-1252."
            found.append(Finding("warning", source, name, row, None, problem, remedy))
    if "\0" in text:
        raise _Damaged(None, "the file is not text in a known encoding.", remedy)
    return text


def _rows(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        problem = "a quotation mark is left open, or text follows the one that closes a cell."
        raise _Damaged(number, problem, "Mend the quotation marks.") from None


def _delimiter(name: str, text: str) -> str:
    """The one that brings out the table's headings, or else that splits its first line most."""

    def merit(delimiter: str) -> tuple[bool, int]:
        rows = list(itertools.islice(_rows(text, delimiter, strict=False), TITLE_ROWS))
        top = heading_place(name, rows)
        first = next((cells for _, cells in rows[top:] if any(cells)), [])
        return top is not None, len(first)

    best = max(",;\t|", key=merit)
    # Under a lone heading, a comma can only be a decimal mark.
    return best if merit(best)[1] > 1 else "\t"
