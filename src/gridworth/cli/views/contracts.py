"""The result of contracts, for a person."""

import pandas as pd

from gridworth._errors import listed
from gridworth.cli.text import fitted, number, paragraph, table
from gridworth.cli.views.basis import basis
from gridworth.cli.views.figures import head, period, rest_of
from gridworth.results.result import Result

_SUPPLIERS = ("capacity_mw", "contracted_peak_mw", "margin_mw")
_RISKS = ("lole_h", "eens_mwh", "expected_damage")


def contracts(result: Result, top: int) -> list[str]:
    suppliers = result.suppliers.sort_values("expected_damage", ascending=False, kind="stable")
    worst = suppliers.iloc[0]
    answer = f"{result.case}: no supplier is ever short of its contracts."
    if suppliers["eens_mwh"].any():
        answer = (
            f"{result.case}: {worst['supplier']} risks the most: it must expect to pay "
            f"{_money(result, worst['expected_damage'])} for {number(worst['eens_mwh'])} MWh that "
            f"it cannot supply in {period(result)}."
        )
    columns = head(suppliers, top)
    shown = {"supplier": columns["supplier"]}
    shown |= {name: [f"{mw:,.7g}" for mw in columns[name]] for name in _SUPPLIERS}
    shown |= {name: list(map(number, columns[name])) for name in _RISKS}
    shown = {name.removeprefix("contracted_"): own for name, own in shown.items()}
    pooled, alone = (result.load_points[f"{way}_eens_mwh"].sum() for way in ("pooled", "alone"))
    closing = (
        f"Each on its own units, the suppliers fall {number(alone)} MWh short. With all units "
        f"pooled, the loads lose {number(pooled)} MWh.\n--format csv --table NAME gives "
        f"{', '.join(name for name, own in result.tables.items() if len(own))}."
    )
    return [
        paragraph("\n".join([*_added(result), answer, basis(result)])),
        table(fitted(shown, ["capacity_mw", "peak_mw"]), ["supplier"])
        + rest_of(suppliers, top, "suppliers"),
        _causes(result.components, columns["supplier"]),
        paragraph(closing),
    ]


def _money(result: Result, amount: float) -> str:
    return f"{number(amount)} {result.settings['currency'] or ''}".rstrip()


def _added(result: Result) -> list[str]:
    return [
        f"{row['added_mw']:,.7g} MW more for {row['supplier']} would add "
        f"{_money(result, row['added_damage'])} of expected damage, or "
        f"{_money(result, row['added_damage_per_mwh'])} for each MWh sold. The figures below "
        "include it."
        for _, row in result.suppliers.iterrows()
        if row.get("added_mw")
    ]


def _causes(components: pd.DataFrame, suppliers: list[str]) -> str:
    lines = []
    for name in suppliers:
        own = components[(components["supplier"] == name) & (components["share"] > 0)]
        shares = zip(own["component"], own["share"], strict=True)
        if len(own):
            causes = listed((f"{component} {share:.1%}" for component, share in shares), 3)
            lines.append(paragraph(f"{name}: {causes}", "  "))
    return "\n".join(["Whose outages cause the damage, by Shapley share", *lines]) * bool(lines)
