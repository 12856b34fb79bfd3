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


def estimate(value: Any, error: Any, digits: int = 4) -> str:
    """Value and error, to the first digit of the error, or the second if the first is 1."""
    if not (isinstance(error, float) and isinstance(value, float) and error > 0):
        return number(value, digits)
    last = math.floor(math.log10(error / 1.95))
    if value:
        last = max(last, math.floor(math.log10(abs(value))) - 6)
    size = max(abs(value), error)
    power = 0 if 1e-4 <= size < 1e9 else math.floor(math.log10(size))
    shown = (
        round(each / 10.0**last) * 10.0 ** (last - power)
        for each in (value, max(error, 10.0**last))
    )
    text = " \N{PLUS-MINUS SIGN}".join(f"{each + 0:,.{max(0, power - last)}f}" for each in shown)
    return f"({text})e{power}" if power else text


def _cells(text: str) -> int:
    """The columns of a terminal that the text fills."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def _widths(columns: Mapping[str, Sequence[str]]) -> dict[str, int]:
    return {name: max(_cells(printable(t)) for t in (name, *own)) for name, own in columns.items()}


def fitted(columns: Mapping[str, list[str]], spare: Sequence[str]) -> dict[str, list[str]]:
    """Without as many of the `spare` columns, in that order, as it takes to fit the terminal."""
    widths = _widths(columns)
    for name in spare:
        if sum(widths.values()) + 2 * (len(widths) - 1) > width():
            widths.pop(name, None)
    return {name: columns[name] for name in widths}


def table(columns: Mapping[str, Sequence[str]], left: Collection[str]) -> str:
    cells = {name: [name, *map(printable, texts)] for name, texts in columns.items()}
    widths = _widths(columns)

    def line(texts: Sequence[str]) -> str:
        padded = []
        for (name, room), text in zip(widths.items(), texts, strict=True):
            fill = " " * (room - _cells(text))
            padded.append(text + fill if name in left else fill + text)
        return "  ".join(padded).rstrip()

    heading, *rows = zip(*(cells[name] for name in widths), strict=True)
    return "\n".join(map(line, [heading, ["-" * room for room in widths.values()], *rows]))
