"""Files to a Case and back, a module for each format."""

import os
from pathlib import Path

from gridworth._errors import InputError, nearest
from gridworth.case.case import Case
from gridworth.case.schema import TABLES
from gridworth.formats import bundled, folder, workbook

CaseLike = Case | str | os.PathLike[str]


def read(case: CaseLike) -> Case:
    """The case in a folder of CSV files, in an .xlsx workbook, or bundled under this name.

    Raises InputError, with all of the faults in its `findings`.
    """
    if isinstance(case, Case):
        return case
    path = locate(case)
    if path is None:
        return bundled.read(str(case))
    try:
        if path.is_dir():
            return folder.read(path)
        if path.suffix.lower() in workbook.SUFFIXES:
            return workbook.read(path)
    except OSError as error:
        raise InputError(f"{error.filename or path} cannot be read: {error.strerror}.") from None
    if path.suffix.lower() == ".csv":
        raise InputError(f"{path} is one table. Give the folder with units.csv and loads.csv.")
    raise InputError(f"{path} is not a case. Give an .xlsx workbook or a folder of CSV files.")


def locate(case: str | os.PathLike[str]) -> Path | None:
    """Where the case lies; None for a bundled one."""
    if not isinstance(case, str | os.PathLike):
        kind = type(case).__name__
        raise InputError(f"A {kind} is not a case. Pass a name, a path or Case.from_tables(...).")
    path = Path(case).expanduser()
    exists = str(case) != "" and os.path.exists(path)  # noqa: PTH110 (never raises, unlike Path's)
    if isinstance(case, str) and case in bundled.NAMES:
        # A user's own case wins, but not a folder of results that happens to bear the name.
        own = exists and any(file.stem.lower() in TABLES for file in path.glob("*.[cC][sS][vV]"))
        return path if own else None
    if not exists:
        close = nearest(str(case), bundled.NAMES)
        hint = f"Did you mean {close}?" if close else f"Bundled are {', '.join(bundled.NAMES)}."
        raise InputError(f"'{case}' is no file, folder or bundled case. {hint}")
    return path
