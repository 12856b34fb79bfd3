"""Numbers, paragraphs and tables that fit the terminal. Names are never cut or read as markup."""

import math
import shutil
import textwrap
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Any


def width() -> int:
    return min(max(shutil.get_terminal_size().columns, 60), 120)


def printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in text)


def paragraph(text: str, hanging: str = "", wrap: bool = True) -> str:
    wrapper = textwrap.TextWrapper(
        width(), subsequent_indent=hanging, break_long_words=False, break_on_hyphens=False
    )
    lines = map(printable, text.split("\n"))
    return "\n".join(map(wrapper.fill, lines) if wrap else lines)


def number(value: Any, digits: int = 4) -> str:
    """So many significant digits, with an exponent only for the very small and very large."""
    if value is None or isinstance(value, str | int):
        return "-" if value is None else f"{value}"
    if value == 0 or not math.isfinite(value):
        return "-" if math.isnan(value) else f"{value + 0:g}"
    power = math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}"))))
    if -4 <= power < 9:
        return f"{value:,.{max(0, digits - 1 - power)}f}"
    return f"{value:.{digits - 2}e}"


def _cells(text: str) -> int:
    """The columns of a terminal that the text fills."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def table(
    columns: Mapping[str, Sequence[str]], left: Collection[str], spare: Sequence[str] = ()
) -> str:
    """Aligned columns. Those in `spare` are dropped, in that order, until the rest fit."""
    cells = {name: [name, *map(printable, texts)] for name, texts in columns.items()}
    widths = {name: max(map(_cells, texts)) for name, texts in cells.items()}
    for name in spare:
        if sum(widths.values()) + 2 * (len(widths) - 1) > width():
            widths.pop(name, None)

    def line(texts: Sequence[str]) -> str:
        padded = []
        for (name, room), text in zip(widths.items(), texts, strict=True):
            fill = " " * (room - _cells(text))
            padded.append(text + fill if name in left else fill + text)
        return "  ".join(padded).rstrip()

    heading, *rows = zip(*(cells[name] for name in widths), strict=True)
    return "\n".join(map(line, [heading, ["-" * room for room in widths.values()], *rows]))
