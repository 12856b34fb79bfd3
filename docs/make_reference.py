"""Writes columns.md from the schema: make docs."""

from pathlib import Path

from gridworth.case.schema import OUTAGE, SCHEMAS, SETTINGS

PAGE = Path(__file__).with_name("columns.md")


def table(columns, first="Column"):
    lines = [f"| {first} | Unit | Values | If empty | Meaning |", "|---|---|---|---|---|"]
    for c in columns:
        if c not in OUTAGE or columns is OUTAGE:
            empty = "**required**" if c.required else "" if c.default is None else c.default
            lines.append(
                f"| `{c.name}` | {c.unit} | {c.allowed or c.kind} | {empty} | {c.meaning} |"
            )
    return "\n".join(lines)


def page():
    parts = [
        "# Tables and columns",
        "Made from the schema by `make docs`. [The case format](case-format.md) has the rules.",
        "## Outage columns",
        table(OUTAGE),
    ]
    for schema in SCHEMAS.values():
        fails = " Also takes the [outage columns](#outage-columns)." * (OUTAGE[0] in schema.columns)
        parts += [f"## {schema.name}", f"{schema.meaning}.{fails}", table(schema.columns)]
        if schema.name == "settings":
            parts.append(table(SETTINGS.columns, "Key"))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
