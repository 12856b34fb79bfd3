"""A report's answer, for a reader who is no engineer."""

import calendar
from typing import Literal, NamedTuple

import pandas as pd

from gridworth._errors import listed
from gridworth.case.schema import HOURS_PER_YEAR
from gridworth.results.result import Result, origin
from gridworth.words.basis import caveat, is_noise
from gridworth.words.figures import at_whom, places_of, system_rows
from gridworth.words.numbers import rough

Verdict = Literal["met", "missed", "unsure"]
_YEARS_H = (8736, 8784)
_FEW = 4
_DIFFUSE = 0.1
_MINOR = 0.25
"""A component is named if it matters this much beside the first."""


class Summary(NamedTuple):
    caveat: str
    headline: str
    verdict: Verdict | None
    sentences: list[str]


def per_year(result: Result) -> tuple[float, str]:
    """What turns the period's totals into a year's, if it has a year; and words for the span."""
    hours = result.settings["period_h"]
    if result.settings["peak"]:
        return 1.0, f"in {hours:,.10g} hours at the peak load"
    if hours < _YEARS_H[0]:
        return 1.0, f"in the {hours:,.10g} hours studied"
    return 1.0 if hours <= _YEARS_H[1] else HOURS_PER_YEAR / hours, "a year"


def duration(hours: float, digits: int = 3) -> str:
    size, unit = (
        (1, "hour") if hours >= 1 else (60, "minute") if hours >= 1 / 60 else (3600, "second")
    )
    return f"{(shown := rough(hours * size, digits))} {unit}{'s' * (shown != '1')}"


def summary(result: Result) -> Summary:
    rows, (scale, span) = system_rows(result), per_year(result)
    lole, eens, whom = rows["lole"], rows["eens"], at_whom(result)
    doubt = caveat(result).strip()
    hours, error = lole["value"] * scale, lole["std_error"] * scale
    if is_noise(lole):
        fact = f"Load{whom} is probably shed for less than {duration(hours + 2 * error)} {span}."
    elif hours:
        fact = f"Expect some load{whom} to be shed for {_about(hours, error)} {span}."
    else:
        fact = f"No load{whom} is expected to be shed."
    sentences, verdict = [], None
    if (target := result.settings["target_h"]) is not None:
        # The states that an enumeration left out can only add to the risk.
        incomplete = doubt.startswith("Incomplete") and hours <= target
        verdict = _verdict(hours, error, target, incomplete)
        says = {"met": "meets", "missed": "misses", "unsure": "may or may not meet"}[verdict]
        sentences.append(fact)
        fact = f"{result.case} {says} the target of {target:,g} hours a year."
    if eens["value"] and not is_noise(eens):
        sentences += [_energy(result, scale, span), _network(result), _causes(result)]
        sentences += [_worst_served(result), _season(result)]
    return Summary(doubt, fact, verdict, list(filter(None, sentences)))


def _about(hours: float, error: float) -> str:
    if error <= 0.01 * hours:
        return duration(hours)
    return (
        f"{duration(hours, 2)}, give or take {duration(2 * error, 1)},"
        if error > 0.025 * hours
        else f"about {duration(hours, 2)}"
    )


def _verdict(hours: float, error: float, target: float, incomplete: bool) -> Verdict:
    if incomplete or abs(hours - target) < 2 * error:
        return "unsure"
    return "met" if hours <= target else "missed"


def _energy(result: Result, scale: float, span: str) -> str:
    rows = system_rows(result)
    mwh, error = (rows["eens"][key] * scale for key in ("value", "std_error"))
    give = f", give or take {rough(2 * error, 1)}" if error > 0.005 * mwh else ""
    worth = ""
    if cost := rows.get("cost"):
        money = "" if cost["unit"] == "money" else f" {cost['unit']}"
        worth = (
            f" At the loads' values of lost load, that costs {rough(cost['value'] * scale)}{money}."
        )
    return f"The energy not supplied is {rough(mwh)} MWh {span}{give}.{worth}"


def share(part: float) -> str:
    if 0.995 <= part < 1 or 0 < part < 0.005:
        return "over 99%" if part > 0.5 else "under 1%"
    return f"{part:.0%}"


def _network(result: Result) -> str:
    row, settings, case = system_rows(result)["eens"], result.settings, origin(result).case
    if "network" not in row:
        left_out = case is not None and len(case.branches) and not settings.get("substation")
        return "The network is left out: only a lack of generation counts." * bool(left_out)
    added, error = row["network"], row.get("network_se", row["std_error"])
    if abs(added) <= 2 * error or not added:
        return "The network adds nothing measurable to it: the cause is a lack of generation."
    if added < 0:
        return "The network moves some shortages away from these consumers; it adds no risk."
    rest = "; the rest is a lack of generation" * (added < 0.995 * row["value"])
    return f"The network adds {share(min(added / row['value'], 1))} of that risk{rest}."


def leaders(components: pd.DataFrame) -> pd.DataFrame:
    """Those that surely matter, by falling criticality."""
    sure = components[components["criticality"] > 2 * components.get("criticality_se", 0)]
    return sure.sort_values("criticality", key=places_of, kind="stable")


def _causes(result: Result) -> str:
    if caveat(origin(result).parts["rank"]) or not len(sure := leaders(result.components)):
        return "No component can be singled out as a cause."
    top = float(sure["criticality"].iloc[0])
    few = sure[sure["criticality"] >= _MINOR * top]
    if top < _DIFFUSE and len(few) > _FEW:
        return (
            f"The risk is spread over many components. The first, {few['component'].iloc[0]}, "
            f"causes only {share(top)} of the loss; {len(few) - 1:,} others each cause at least a "
            "quarter as much."
        )
    first, *rest = zip(few["component"], few["criticality"].clip(upper=1), strict=True)
    told = f"If {first[0]} never failed, {share(first[1])} of the loss would go."
    if not rest:
        return f"One {few['kind'].iloc[0]} matters most. {told}"
    others = [f"{name} ({share(own)})" for name, own in rest]
    who = (
        f"{', '.join(others[:-1])} and {others[-1]}"
        if 1 < len(rest) < _FEW
        else listed(others, _FEW - 1)
    )
    overlap = " These shares overlap, as a shortfall often takes several outages at once."
    return (
        "A few components cause most of it. "
        * bool(few["criticality"][:_FEW].sum() > 0.5 and top > 0.25)
        + f"{told} Next {'come' if rest[1:] else 'comes'} {who}."
        + overlap * bool(few["criticality"].sum() > 1.001)
    )


def _worst_served(result: Result) -> str:
    points = result.load_points
    if len(points) < 2 or not (total := points["eens_mwh"].sum()):
        return ""
    worst = points.iloc[int(points["eens_mwh"].argmax())]
    alike = int((points["eens_mwh"] >= worst["eens_mwh"] * (1 - 1e-9)).sum())
    if alike > 1 or worst["eens_mwh"] <= 2 * worst.get("eens_mwh_se", 0):
        return ""
    return f"Load {worst['load']} bears the most: {share(worst['eens_mwh'] / total)} of the loss."


def _season(result: Result) -> str:
    cells = result.tables.get("month_hour")
    if cells is None or not (total := cells["eens_mwh"].sum()) > 0:
        return ""
    found = []
    for key, words in (("month", "in {}"), ("hour", "in the hour from {}:00")):
        sums = cells.groupby(key)["eens_mwh"].sum()
        if len(sums) > 1 and sums.max() > 1.5 * sums.mean():
            at = int(sums.index[int(sums.argmax())])
            when = words.format(calendar.month_name[at] if key == "month" else at)
            found.append(f"{when} ({share(sums.max() / total)} of the loss)")
    return f"The risk is highest {' and '.join(found)}." * bool(found)
