"""A case as a folder of CSV files."""

import csv
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from gridworth._errors import InputError
from gridworth.case.case import Case, Source, filled_tables
from gridworth.case.cells import to_text
from gridworth.case.schema import TABLES
from gridworth.case.table import Findings
from gridworth.formats.delimited import read_table
from gridworth.formats.rows import one_of_each, table_name


def read(path: Path) -> Source:
    files = sorted(file for file in path.iterdir() if file.suffix.lower() == ".csv")
    visible = [file for file in files if file.is_file() and not file.name.startswith((".", "~$"))]
    if not visible:
        raise InputError(f"{path} holds no CSV file. A case needs units.csv and loads.csv.")
    return read_files(path.resolve().name, ((file.name, file.read_bytes()) for file in visible))


def read_files(case: str, files: Iterable[tuple[str, bytes]]) -> Source:
    found = Findings()
    tables = []
    for source, data in files:
        name = table_name(Path(source).stem)
        own = Findings()
        tables.append(read_table(name, source, data, own))
        # A file that is no part of the format must not stop a study.
        found.extend(own if name in TABLES else (replace(f, severity="warning") for f in own))
    return Source(case, one_of_each(tables, found), found)


def write(case: Case, path: Path) -> None:
    path.mkdir()
    for name, table in filled_tables(case).items():
        texts = [[to_text(cell) for cell in values.tolist()] for values in table.columns.values()]
        # Spreadsheets on Windows take a file for UTF-8 only if it bears the mark.
        plain = all(text.isascii() for column in (table.columns, *texts) for text in column)
        encoding = "utf-8" if plain else "utf-8-sig"
        with (path / f"{name}.csv").open("x", newline="", encoding=encoding) as file:
            csv.writer(file).writerows([list(table.columns), *zip(*texts, strict=True)])
