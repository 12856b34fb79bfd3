"""Each study's result for a person: the answer first, then the table behind it."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gridworth._errors import Finding, counted, listed
from gridworth.cli.text import estimate, fitted, number, paragraph, table
from gridworth.importance.measures import MEASURES
from gridworth.importance.shares import SHARES
from gridworth.results.export import plain_columns
from gridworth.results.result import Result
from gridworth.studies._adequacy import INDICES

Columns = dict[str, list[Any]]
_LEADERS = 3
_FAULTS_ALIKE = 20


def view(result: Result, top: int) -> str:
    """`top` is the most rows that a long table shows; 0 is all."""
    views: dict[str, Callable[[Result, int], list[str]]] = {
        "assess": _assess,
        "rank": _rank,
        "screen": _screen,
        "check": _check,
        "cases": _cases,
    }
    return "\n\n".join(filter(None, views[result.study](result, top))) + "\n"


def _head(frame: pd.DataFrame, top: int) -> Columns:
    return plain_columns(frame.head(top) if top else frame)


def _rest(frame: pd.DataFrame, top: int, what: str) -> str:
    more = 0 < top < len(frame)
    return f"\nThe first {top} of {len(frame):,} {what}; --top 0 shows all." if more else ""


def _texts(columns: Columns, name: str) -> list[str]:
    """A column as text, with its standard error if it has one."""
    errors = columns.get(f"{name}_se", [None] * len(columns[name]))
    return [_figure(name, *pair) for pair in zip(columns[name], errors, strict=True)]


def _figure(name: str, value: Any, error: Any) -> str:
    if isinstance(value, float) and name == "criticality":
        return f"{estimate(100 * value, error and 100 * error, 3)}%"
    if isinstance(value, float) and name in ("raw", "rrw") and value < 100 and not error:
        return f"{value:.4f}"
    return estimate(value, error)


def _system(result: Result) -> dict[str, dict[str, Any]]:
    columns = plain_columns(result.system)
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return {row["index"]: row for row in rows}


def _amount(result: Result, index: str) -> str:
    row = _system(result)[index]
    return f"{estimate(row['value'], row['std_error'])} {_unit(result, index)}".rstrip()


def _unit(result: Result, index: str) -> str:
    """A currency only if the case names one."""
    unit = str(_system(result)[index]["unit"])
    return "" if unit == INDICES["cost"].unit else unit


def _named(index: str) -> str:
    return index if index == "cost" else index.upper()


def _period(result: Result) -> str:
    return f"{result.settings['period_h']:,.10g} h"


def _basis(result: Result) -> str:
    settings = result.settings
    step = settings["coarse_step_mw"]
    if settings["method"] == "sample":
        parts = [
            "DC network",
            f"{settings['samples']:,} samples, \N{PLUS-MINUS SIGN} one standard error",
        ]
    elif settings["method"] == "enumerate":
        left_out = settings["probability_left_out"]
        rest = f"probability {left_out:.1e} left out" if left_out else "none left out"
        parts = ["DC network", f"{settings['states']:,} states, {rest}"]
    else:
        parts = ["Single bus", "" if step or settings["wind_states"] else "exact"]
    parts += [
        step and f"capacities on a grid of {step:.3g} MW",
        settings["wind_states"] and f"wind in {settings['wind_states']} states",
        f"peak load {settings['peak_load_mw']:,.7g} MW",
        settings["day"] and f"{settings['day']} only",
        settings["peak"] and "every step held at the peak",
        settings["load_scale"] != 1 and f"loads scaled by {settings['load_scale']:g}",
        settings["load_uncertainty"] and f"forecast error {settings['load_uncertainty'] * 100:g}%",
    ]
    return "; ".join(filter(None, parts)) + "."


def _is_noise(row: dict[str, Any]) -> bool:
    return bool(row["value"] < 2 * row["std_error"])


def _caveat(result: Result) -> str:
    """What must be said before any figure, if the figures cannot be leant on."""
    settings = result.settings
    if settings.get("relative_error_bound", 0) > max(settings.get("precision", 0), 0.01):
        if settings["stopped_by"] == "negligible":
            return "The risk is too small to pin down; the figures below are rough.\n"
        return "Incomplete: the states left out could change every figure below.\n"
    if _is_noise(row := _system(result)[settings.get("index", "eens")]):
        bound = f"{number(row['value'] + 2 * row['std_error'], 2)} {_unit(result, row['index'])}"
        return f"{_named(row['index'])} is too small to measure: probably under {bound.strip()}.\n"
    return ""


def _causes(result: Result, index: str) -> str:
    row = _system(result)[index]
    if not row.get("network") or not row["value"] or _caveat(result):
        return ""
    if row["network"] < 0:
        return f"On a single bus, {_named(index)} would be {number(row['generation'])}. "
    generation = 100 * row["generation"] / row["value"]
    if generation < 0.01:
        return f"The network adds all but a trace of that {_named(index)}. "
    share = estimate(100 - generation, generation * row["std_error"] / row["value"], 3)
    return f"The network adds {share}% of that {_named(index)}; the rest is lack of generation. "


def _assess(result: Result, top: int) -> list[str]:
    rows = _system(result)
    answer = (
        f"{result.case}: expect {_amount(result, 'lole')} with load shed and "
        f"{_amount(result, 'eens')} not supplied in {_period(result)}."
    )
    system = {
        "index": list(rows),
        "value": [estimate(row["value"], row["std_error"], 5) for row in rows.values()],
        "unit": [row["unit"] for row in rows.values()],
    }
    if "network" in result.system:
        system["generation"] = [number(row["generation"]) for row in rows.values()]
        system["network"] = [estimate(row["network"], row["std_error"]) for row in rows.values()]
    system["meaning"] = [INDICES[name].title for name in rows]
    absent: dict[str, list[str]] = {}
    for index, reason in result.settings["omitted"].items():
        absent.setdefault(reason, []).append(index)
    notes = [paragraph(f"No {' or '.join(names)}: {why}.", "  ") for why, names in absent.items()]

    loads = result.load_points.sort_values(["eens_mwh", "load"], ascending=[False, True])
    columns = _head(loads, top)
    shown = {name: _texts(columns, name) for name in columns if not name.endswith("_se")}
    if loads["bus"].isna().all():
        del shown["bus"]
    by_load = table(fitted(shown, ["lolp", "bus"]), ("load", "bus"))
    return [
        paragraph(f"{_caveat(result)}{answer}\n{_causes(result, 'eens')}{_basis(result)}"),
        "\n".join([table(fitted(system, ["meaning"]), ("index", "unit", "meaning")), *notes]),
        f"Loads, the worst served first\n{by_load}{_rest(loads, top, 'loads')}" * (len(loads) > 1),
    ]


def _places(frame: pd.DataFrame, by: str, rows: int) -> list[tuple[Any, Any]]:
    """The best and worst rank that each of the first rows could have, at two standard errors."""
    own = plain_columns(frame.head(rows))["rank"]
    if f"{by}_se" not in frame or own[0] is None:
        return list(zip(own, own, strict=True))
    value, error = frame[by].to_numpy(), np.nan_to_num(frame[f"{by}_se"].to_numpy(), posinf=0)
    places = []
    for at in range(len(own)):
        with np.errstate(invalid="ignore"):
            lead, doubt = value[at] - value, 2 * np.hypot(error[at], error)
        places.append((1 + int((-lead > doubt).sum()), len(value) - int((lead > doubt).sum())))
    return places


def _rank(result: Result, top: int) -> list[str]:
    index, by = result.settings["index"], result.settings["by"]
    components = result.components
    columns = _head(components, top)
    places = _places(components, by, len(columns["rank"]))
    unsure = any(best != worst for best, worst in places)
    family = SHARES if by in SHARES else MEASURES
    order = [by, *(name for name in (*family, "criticality") if name != by)]
    shown = {
        "rank": [number(best) + f"-{worst}" * (best != worst) for best, worst in places],
        "component": columns["component"],
        "kind": columns["kind"],
        "out": [f"{100 * q:.3g}%" for q in columns["unavailability"]],
        **{name: _texts(columns, name) for name in order},
    }
    if components["kind"].nunique() == 1:
        del shown["kind"]
    spare = ("improvement", "rrw", "criticality", "kind", "out", *order)
    shown = fitted(shown, [name for name in spare if name != by])
    in_unit = [name for name in shown if name in (*SHARES, "improvement", "birnbaum")]
    unit = _unit(result, index)
    legend = [
        f"{by}: {family[by]}.",
        "out" in shown and "out: the share of time that it is wholly or partly out.",
        unsure and "A range of ranks: the errors cannot tell these apart.",
        (f"In {unit}: {', '.join(in_unit)}. " if unit and in_unit else "") + "--help explains all.",
    ]
    whom = [
        f" at {key} {listed(own) if isinstance(own, list) else own}"
        for key in ("loads", "buses", "area")
        if (own := result.settings.get(key))
    ]
    others = [
        f"{_named(name)} {_amount(result, name)}" for name in dict.fromkeys([index, "eens", "lole"])
    ]
    answer = _caveat(result) or _leaders(result, places[0][1])
    risk = f"{result.case}{''.join(whom)}: {', '.join(others)} in {_period(result)}."
    opening = paragraph(f"{answer}{risk}\n{_causes(result, index)}{_basis(result)}")
    if _is_noise(_system(result)[index]):
        return [opening, "No ranking is shown, as it would be noise."]
    return [
        opening,
        table(shown, ("component", "kind")) + _rest(components, top, "components"),
        paragraph("\n".join(line for line in legend if line), "  "),
    ]


def _leaders(result: Result, worst: int | None) -> str:
    """`worst` is the lowest rank that the first could have."""
    index, by = _named(result.settings["index"]), result.settings["by"]
    components = result.components
    first = plain_columns(components.head(1))
    value, error = first[by][0], first.get(f"{by}_se", [0])[0]
    neutral = 1 if by in ("raw", "rrw") else 0
    if value is None or (isinstance(value, float) and value - neutral <= 2 * (error or 0)):
        return f"No component stands out by {by} on {index}.\n"
    equals = int(components["rank"].eq(1).sum())
    count = max(worst or 1, equals)
    names, several = list(components["component"][:count]), count > 1
    who = " and ".join(names) if count <= 2 else listed(names, _LEADERS)
    shown = _figure(by, value, error)
    if by == "criticality":
        which = (
            "the first"
            if count > equals
            else "either"
            if count == 2
            else "any one"
            if several
            else "it"
        )
        effect = f"if {which} never failed, {index} would fall by {shown}"
    else:
        unit = "" if neutral else _unit(result, result.settings["index"])
        whose = " for the first" if count > equals else " each" * several
        effect = f"{by} {shown} {unit}".rstrip() + f"{whose}, on {index}"
    return f"{who} matter{'' if several else 's'} most: {effect}.\n"


def _screen(result: Result, top: int) -> list[str]:
    generators, settings = result.generators, result.settings
    columns = _head(generators, top)
    area = (
        f"area {settings['area']}" if "area" in settings else f"buses {listed(settings['buses'])}"
    )
    lines = counted(result.shift_factors["branch"].nunique(), "line")
    answer = [
        f"Bus {columns['bus'][0]} leads the generators outside {area}, by the flow on {lines}."
    ]
    if not settings["validate"]:
        answer.append("This is a shortcut, with no risk computed; --validate tests it.")
    elif math.isnan(agreement := settings["rank_correlation"]):
        answer.append("The true effects on the area's EENS give no order to compare with.")
    else:
        true_first = generators["bus"].iloc[generators["eens_change_pct"].argmax()]
        answer.append(
            f"Its rank correlation with the true effect on the area's EENS is {agreement:.2f}; "
            f"by that effect, bus {true_first} leads."
        )
    shown = {name: _texts(columns, name) for name in ("rank", *columns) if not name.endswith("_se")}
    shown = fitted(shown, ["shift_sum", "unavailability"])
    return [paragraph("\n".join(answer)), table(shown, ["bus"]) + _rest(generators, top, "buses")]


def _check(result: Result, top: int) -> list[str]:
    rows = zip(*plain_columns(result.findings).values(), strict=True)
    found = [Finding(*row) for row in rows]
    faults = sum(finding.severity == "error" for finding in found)
    doubts = counted(len(found) - faults, "warning") if len(found) > faults else ""
    if faults:
        both = " and ".join(filter(None, [counted(faults, "fault"), doubts]))
        answer = f"{result.case} has {both}."
    else:
        sizes = listed((f"{name} {rows:,}" for name, rows in result.contents.to_numpy()), 30)
        answer = f"{result.case} is sound{doubts and ', with ' + doubts}. Rows: {sizes}."
    alike: dict[object, list[Finding]] = {}
    for finding in found:
        alike.setdefault((finding.source, finding.column, finding.remedy), []).append(finding)
    lines = []
    for finding in found:
        own = alike[finding.source, finding.column, finding.remedy]
        if len(own) <= 5 * _FAULTS_ALIKE or any(finding is each for each in own[:_FAULTS_ALIKE]):
            lines.append(("Warning: " if finding.severity == "warning" else "") + str(finding))
        elif finding is own[_FAULTS_ALIKE]:
            lines.append(f"... and {len(own) - _FAULTS_ALIKE:,} like it; --format csv lists all.")
    return [paragraph(answer), paragraph("\n".join(lines), "  ", wrap=sys.stdout.isatty())]


def _cases(result: Result, top: int) -> list[str]:
    columns = plain_columns(result.cases)
    shown = {
        "case": columns["case"],
        "units": list(map(str, columns["units"])),
        "peak_mw": [f"{mw:,.6g}" for mw in columns["peak_mw"]],
        "name": columns["name"],
    }
    return [
        table(fitted(shown, ["peak_mw", "units"]), ("case", "name")),
        "Try: gridworth rank rts79\nTo start your own: gridworth convert rbts mine.xlsx",
    ]
