"""The result of allocate, for a person."""

import pandas as pd

from gridworth._errors import listed
from gridworth.cli.text import fitted, number, paragraph, table
from gridworth.cli.views.basis import NETWORKS
from gridworth.cli.views.figures import at_whom, head, named, rest_of
from gridworth.importance.games import GAMES
from gridworth.results.result import Result

_MEANINGS = {
    "clearing_cost": "energy and reserve, with nothing failed",
    "purchase_cost": "expected purchases from reserve",
    "shedding_cost": "expected cost of load shed",
    "outage_cost": "those two together",
    "penalty": "for limits passed; not in the costs",
    "lolp": "chance of shedding, flexible load too",
    "edns": "expected MW shed, flexible load too",
    "firm_lolp": "chance of shedding firm load",
    "firm_edns": "expected firm MW shed",
    "probability_covered": "of the events studied",
}


def allocate(result: Result, top: int) -> list[str]:
    settings = result.settings
    if settings["monthly"]:
        return _monthly(result)
    values = dict(zip(result.market["index"], result.market["value"].tolist(), strict=True))
    money = _money(result)
    if not settings["order"]:
        prices, cost = result.prices["price_per_mwh"], number(values["clearing_cost"], 6)
        span = f"from {number(prices.min())} to {number(prices.max())} a MWh"
        answer = f"{result.case}: the market clears at {cost} {money}, with prices {span}."
        more = "--format csv --table dispatch or prices gives them all."
        return [paragraph(f"{answer}\n{_basis(result)}\n{more}")]
    cost = f"at the peak, outages are expected to cost {number(values['outage_cost'])} {money}"
    leaders = _leaders(result, result.components, settings["shared"])
    answer = f"{leaders}\n{result.case}: {cost}.\n{_basis(result)}"
    market = {
        "index": list(values),
        "value": [
            number(value, 6 if name == "probability_covered" else 5)
            for name, value in values.items()
        ],
        "unit": list(result.market["unit"]),
        "meaning": [_MEANINGS[name] for name in values],
    }
    by, columns = settings["by"], head(result.components, top)
    shown = {name: list(map(number, columns[name])) for name in ("rank", "component", by, *GAMES)}
    shown["traditional"] = list(map(number, columns["traditional_rank"]))
    unit = {
        "cost": f" Shares are in {result.market['unit'].iloc[0]}.",
        "edns": " Shares are in MW.",
        "lolp": "",
    }[settings["index"]]
    legend = f"{by}: {GAMES[by]}.{unit}\ntraditional: its rank by the EDNS while it is out."
    spare = [name for name in ("banzhaf", "nucleolus", "weighted_shapley") if name != by]
    return [
        paragraph(answer),
        table(fitted(shown, spare), ["component"]) + rest_of(result.components, top, "components"),
        table(fitted(market, ["meaning"]), ("index", "unit", "meaning")),
        paragraph(legend, "  "),
    ]


def _money(result: Result) -> str:
    unit = str(result.market["unit"].iloc[0])
    return "an hour" if unit == "money/h" else unit


def _basis(result: Result) -> str:
    settings = result.settings
    parts = [NETWORKS[settings["network"]]]
    if not settings["monthly"]:
        parts += [f"load {settings['peak_load_mw']:,.7g} MW"]
        parts += [f"{settings['events']:,} events up to order {settings['order']}"] * bool(
            settings["order"]
        )
    else:
        parts += [f"each month's peak; events up to order {settings['order']}"]
    parts += [f"loads scaled by {settings['load_scale']:g}"] * (settings["load_scale"] != 1)
    return "; ".join(parts + [f"{settings['day']} only"] * bool(settings["day"])) + "."


def _first(components: pd.DataFrame, by: str) -> list[str]:
    return list(components["component"][(components["rank"] == 1) & (components[by] > 0)])


def _leaders(result: Result, components: pd.DataFrame, shared: float) -> str:
    settings, by = result.settings, result.settings["by"]
    what = f"{named(settings['index'])}{at_whom(result)}"
    names = _first(components, by)
    if not names or shared <= 0:
        return f"Outages up to this order cause no {what}."
    each = " each" if len(names) > 1 else ""
    share = components[by].iloc[0] / components[by].sum()
    who = f"{listed(names, 3)} cause" if each else f"{names[0]} causes"
    return f"{who} the most {what}: {share:.1%} of it{each}, by {by}."


def _monthly(result: Result) -> list[str]:
    settings = result.settings
    wide = result.market.set_index(["month", "index"])["value"]
    months = settings["months"]
    shown = {
        "month": list(map(str, months)),
        "load_mw": [f"{mw:,.0f}" for mw in settings["peak_load_mw"]],
    }
    for name in ("clearing_cost", "outage_cost", "lolp", "edns")[: 4 if settings["order"] else 1]:
        shown[name] = [number(float(wide[month, name])) for month in months]
    if not settings["order"]:
        return [
            paragraph(f"{result.case}: the market clears in each month.\n{_basis(result)}"),
            table(shown, []),
        ]
    shown["most from"] = [
        listed(_first(own, settings["by"]), 1) for _, own in result.components.groupby("month")
    ]
    worst = max(months, key=lambda month: wide[month, "outage_cost"])
    answer = (
        f"{result.case}: outages cost most at the peak of month {worst}: "
        f"{number(float(wide[worst, 'outage_cost']))} {_money(result)}.\n{_basis(result)}"
    )
    rows = table(fitted(shown, ["clearing_cost", "edns", "load_mw"]), ["most from"])
    return [paragraph(answer), rows, "--format csv gives every component's shares in each month."]
