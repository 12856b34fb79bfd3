"""The lines of a PSS/E RAW file by section.

powerio knows a section only by the comment that ends the one before, and reads a file that has
none, or that is cut short, as an emptier network without a word. So the sections are found here,
and named for it. That also gives each record its line.
"""

import re
from dataclasses import dataclass

from gridworth._errors import InputError

_ORDER = (
    "SYSTEM-WIDE,BUS,LOAD,FIXED SHUNT,GENERATOR,BRANCH,SYSTEM SWITCHING DEVICE,TRANSFORMER,AREA,"
    "TWO-TERMINAL DC,VSC DC LINE,IMPEDANCE CORRECTION,MULTI-TERMINAL DC,MULTI-SECTION LINE,ZONE,"
    "INTER-AREA TRANSFER,OWNER,FACTS DEVICE,SWITCHED SHUNT,GNE DEVICE,INDUCTION MACHINE,SUBSTATION"
)
_SPELLINGS = {
    "NON-TRANSFORMER": "BRANCH",
    "VOLTAGE SOURCE": "VSC DC LINE",
    "VSC": "VSC DC LINE",
    "TRANSFORMER IMPEDANCE": "IMPEDANCE CORRECTION",
    "FACTS": "FACTS DEVICE",
    "GNE": "GNE DEVICE",
    "SWITCHING": "SYSTEM SWITCHING DEVICE",
}
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]*)\s*(,|/.*)?""")
REVISIONS = (33, 34, 35)


@dataclass(frozen=True)
class Record:
    line: int
    fields: list[str]


@dataclass(frozen=True)
class Sections:
    revision: int
    text: str
    """The file with each section named."""
    lines: dict[str, list[Record]]

    def records(self, section: str) -> list[list[Record]]:
        """Each with its several lines."""
        lines, records, at = self.lines.get(section, []), [], 0
        while at < len(lines):
            size = 3 if section in ("TWO-TERMINAL DC", "VSC DC LINE") else 1
            if section == "TRANSFORMER":
                size = 5 if [*lines[at].fields, "", ""][2].strip("0") else 4
            records.append(lines[at : at + size])
            at += size
        return records


def fields_of(line: str) -> list[str]:
    found = _FIELD.findall(line.rstrip())
    return [field.strip("'\"").strip() for field, end in found if field or end == ","]


def sections(name: str, text: str) -> Sections:
    numbered = enumerate(re.split(r"\r\n|\r|\n", text), 1)
    lines = [(number, line) for number, line in numbered if not line.lstrip().startswith("@!")]
    revision = [*fields_of(lines[0][1] if lines else ""), "", "", ""][2].removesuffix(".0")
    if revision not in map(str, REVISIONS):
        stated = f"is of revision {revision[:20]}" if revision else "states no revision"
        raise InputError(f"{name} {stated}. Save it from PSS/E as RAW 33, 34 or 35.")
    order = _ORDER.split(",")
    if revision == "33":
        order = [each for each in order if not each.startswith("SYSTEM")]
    body = [(number, line) for number, line in lines[3:] if line.strip()]
    opening = fields_of(body[0][1])[:1] if body else []
    at = int(revision != "33" and opening != ["0"] and "".join(opening).isdecimal())
    kept, found, ended = [line for _, line in lines[:3]], dict[str, list[Record]](), False
    for number, line in body:
        fields = fields_of(line)
        if ended := [each.upper() for each in fields[:1]] == ["Q"]:
            break
        if fields == ["0"] and at < len(order) - 1:
            before, at = order[at], _next_section(line, order, at)
            line = f"0 / END OF {before} DATA, BEGIN {order[at]} DATA"
        elif fields and fields != ["0"]:
            found.setdefault(order[at], []).append(Record(number, fields))
            if order[at] == "BRANCH" and "".join(fields[1:2]).startswith("-"):
                line, fields[1] = (
                    line.replace("-", "", 1),
                    fields[1][1:],
                )  # It marks the metered end.
        if order[at] == "SUBSTATION" and "BEGIN SUBSTATION DATA" not in line:
            continue  # The buses already stand as its breakers join them.
        kept.append(line)
    if not ended and at <= order.index("SWITCHED SHUNT"):
        raise InputError(
            f"{name}, line {lines[-1][0]}: the file ends in its {order[at].lower()} data, with no "
            "line Q. It seems to be cut short: save it again."
        )
    return Sections(
        int(revision), "\n".join([*kept, f"0 / END OF {order[at]} DATA", "Q", ""]), found
    )


def _next_section(line: str, order: list[str], at: int) -> int:
    """The one that the comment names, since a tool may leave a section out; or else the next."""
    named = line.upper().partition("BEGIN")[2].strip()
    for start, section in (*_SPELLINGS.items(), *zip(order, order, strict=True)):
        if named.startswith(start) and section in order[at + 1 :]:
            return order.index(section)
    return at + 1
