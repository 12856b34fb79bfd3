"""Writes columns.md from the schema: make docs."""

from pathlib import Path

from gridworth.case.headings import SETTING_KEYS, other_names
from gridworth.case.schema import OUTAGE, SCHEMAS, SETTINGS

PAGE = Path(__file__).with_name("columns.md")


def table(name, columns, first="Column"):
    lines = [f"| {first} | Unit | Values | If empty | Meaning | Also |", "|---" * 6 + "|"]
    for c in columns:
        if c not in OUTAGE or columns is OUTAGE:
            empty = "**required**" if c.required else "" if c.default is None else c.default
            cells = f"`{c.name}`", c.unit, c.allowed or c.kind, str(empty), c.meaning
            lines.append(f"| {' | '.join(cells)} | {', '.join(other_names(name, c.name))} |")
    return "\n".join(lines)


def page():
    parts = [
        "# Tables and columns",
        "Made from the schema by `make docs`. [The case format](case-format.md) has the rules.\n"
        "Also gives the [other headings](files.md#headings) for a column, without their spaces.",
        "## Outage columns",
        table("", OUTAGE),
    ]
    for schema in SCHEMAS.values():
        fails = " Also takes the [outage columns](#outage-columns)." * (OUTAGE[0] in schema.columns)
        parts += [
            f"## {schema.name}",
            f"{schema.meaning}.{fails}",
            table(schema.name, schema.columns),
        ]
        if schema.name == "settings":
            parts.append(table(SETTING_KEYS, SETTINGS.columns, "Key"))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
