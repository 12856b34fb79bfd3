"""The result of delivery, for a person."""

from gridworth.cli.text import fitted, number, paragraph, table
from gridworth.cli.views.basis import basis
from gridworth.cli.views.figures import head, period, rest_of, system_rows
from gridworth.results.result import Result

_EVENTS = 5


def delivery(result: Result, top: int) -> list[str]:
    settings, rows = result.settings, system_rows(result)
    answer = (
        f"{result.case}: the network alone leaves {number(rows['eens']['transmission'])} MWh "
        f"undelivered, in {number(rows['lole']['transmission'])} h of {period(result)}.\n"
        f"{settings['shedding'].capitalize()} shedding; branch outages up to order "
        f"{settings['order']}. {basis(result)}"
    )
    system = {"index": list(rows), "unit": [row["unit"] for row in rows.values()]}
    for title, name in (("transmission",) * 2, ("generation",) * 2, ("sum", "value")):
        system[title] = [number(row[name]) for row in rows.values()]
    loads = result.load_points.sort_values("eens_mwh", ascending=False, kind="stable")
    columns = head(loads, top)
    names = ("load", "bus", "intact_mw", "lole_h", "eens_mwh", "total_eens_mwh")
    shown = fitted({name: list(map(number, columns[name])) for name in names}, ["bus"])
    return [
        paragraph(answer),
        table(system, ("index", "unit")),
        "Loads, the worst served by the network first\n"
        + table(shown, ("load", "bus"))
        + rest_of(loads, top, "loads"),
        _events(result),
        paragraph(
            "intact_mw: the most that it can be given with nothing failed.\n"
            "total_eens_mwh: with its part of the shortages of generation.",
            "  ",
        ),
    ]


def _events(result: Result) -> str:
    events = result.events.groupby("event", sort=False).agg(
        probability=("probability", "first"), eens_mwh=("eens_mwh", "sum")
    )
    worst = events[events["eens_mwh"] > 0].nlargest(_EVENTS, "eens_mwh").reset_index()
    shown = {name: list(map(number, own)) for name, own in head(worst, 0).items()}
    return f"The outages that lose the most\n{table(shown, ['event'])}" * bool(len(worst))
