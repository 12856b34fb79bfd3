"""Each study's result for a person: the answer first, then the table behind it."""

import sys
from collections.abc import Callable
from typing import Any

import pandas as pd

from gridworth._errors import Finding, counted, listed
from gridworth.cli.text import number, paragraph, table
from gridworth.importance.measures import MEASURES
from gridworth.importance.shares import SHARES
from gridworth.results.export import plain_columns
from gridworth.results.result import Result
from gridworth.studies._adequacy import INDICES

Columns = dict[str, list[Any]]
_LEADERS = 3


def view(result: Result, top: int) -> str:
    """`top` is the most rows that a long table shows; 0 is all."""
    views: dict[str, Callable[[Result, int], list[str]]] = {
        "assess": _assess,
        "rank": _rank,
        "check": _check,
        "cases": _cases,
    }
    return "\n\n".join(filter(None, views[result.study](result, top))) + "\n"


def _head(frame: pd.DataFrame, top: int) -> Columns:
    return plain_columns(frame.head(top) if top else frame)


def _rest(frame: pd.DataFrame, top: int, what: str) -> str:
    more = 0 < top < len(frame)
    return f"\nThe first {top} of {len(frame):,} {what}; --top 0 shows all." if more else ""


def _figures(result: Result) -> dict[str, tuple[float, str]]:
    system = result.system
    return dict(
        zip(system["index"], zip(system["value"], system["unit"], strict=True), strict=True)
    )


def _stated(result: Result, index: str) -> str:
    value, unit = _figures(result)[index]
    return f"{'cost' if index == 'cost' else index.upper()} {number(value)} {unit}".rstrip()


def _period(result: Result) -> str:
    return f"{result.settings['period_h']:,.10g} h"


def _basis(result: Result) -> str:
    settings = result.settings
    step = settings["coarse_step_mw"]
    parts = [
        f"On a grid of {step:.3g} MW" if step else "Exact",
        "single bus",
        f"peak load {settings['peak_load_mw']:,.7g} MW",
        settings["day"] and f"{settings['day']} only",
        settings["peak"] and "every step held at the peak",
        settings["load_scale"] != 1 and f"loads scaled by {settings['load_scale']:g}",
        settings["load_uncertainty"] and f"forecast error {settings['load_uncertainty'] * 100:g}%",
    ]
    return "; ".join(filter(None, parts)) + "."


def _assess(result: Result, top: int) -> list[str]:
    figures = _figures(result)
    answer = (
        f"{result.case}: expect {number(figures['lole'][0])} h with load shed and "
        f"{number(figures['eens'][0])} MWh not supplied in {_period(result)}."
    )
    system = {
        "index": list(figures),
        "value": [number(value, 5) for value, _ in figures.values()],
        "unit": [unit for _, unit in figures.values()],
        "meaning": [INDICES[name].title for name in figures],
    }
    absent: dict[str, list[str]] = {}
    for index, reason in result.settings["omitted"].items():
        absent.setdefault(reason, []).append(index)
    notes = [paragraph(f"No {' or '.join(names)}: {why}.") for why, names in absent.items()]

    loads = result.load_points.sort_values(["eens_mwh", "load"], ascending=[False, True])
    shown = {name: list(map(number, cells)) for name, cells in _head(loads, top).items()}
    if loads["bus"].isna().all():
        del shown["bus"]
    by_load = f"Loads, the worst served first\n{table(shown, ('load', 'bus'), ['bus'])}"
    return [
        paragraph(f"{answer}\n{_basis(result)}"),
        "\n".join([table(system, ("index", "unit", "meaning"), ["meaning"]), *notes]),
        by_load + _rest(loads, top, "loads") if len(loads) > 1 else "",
    ]


def _rank(result: Result, top: int) -> list[str]:
    index, by = result.settings["index"], result.settings["by"]
    components = result.components
    columns = _head(components, top)
    family = SHARES if by in SHARES else MEASURES
    order = [by, *(name for name in (*family, "criticality") if name != by)]
    shown = {
        "rank": list(map(number, columns["rank"])),
        "component": columns["component"],
        "kind": columns["kind"],
        "out": [f"{100 * q:.3g}%" for q in columns["unavailability"]],
        **{name: [_measure(name, value) for value in columns[name]] for name in order},
    }
    one_kind = components["kind"].nunique() == 1
    if one_kind:
        del shown["kind"]
    spare = [
        name for name in ("improvement", "criticality", "rrw", "kind", "out", *order) if name != by
    ]
    unit = _figures(result)[index][1]
    in_unit = listed(SHARES) if by in SHARES else "improvement and birnbaum"
    legend = [
        f"{by}: {family[by]}.",
        "out: the share of time that it is not at full output.",
        unit and f"{in_unit} are in {unit}; --help explains each column.",
    ]
    others = [_stated(result, name) for name in dict.fromkeys([index, "eens", "lole"])]
    risk = f"{result.case}: {', '.join(others)} in {_period(result)}. {_basis(result)}"
    return [
        paragraph(f"{_leaders(result)}\n{risk}"),
        table(shown, ("component", "kind"), spare) + _rest(components, top, "components"),
        paragraph("\n".join(filter(None, legend)), "  "),
    ]


def _measure(name: str, value: Any) -> str:
    if isinstance(value, float) and name == "criticality":
        return f"{number(100 * value, 3)}%"
    if isinstance(value, float) and name in ("raw", "rrw") and value < 100:
        return f"{value:.4f}"
    return number(value)


def _leaders(result: Result) -> str:
    index, by = result.settings["index"], result.settings["by"]
    components = result.components
    first = components[components["rank"].eq(1).fillna(False)]
    if first.empty or not first[by].iloc[0]:
        return f"No component stands out by {by} on {index}."
    names, several = list(first["component"]), len(first) > 1
    who = " and ".join(names) if len(names) <= 2 else listed(names, _LEADERS)
    value = _measure(by, float(first[by].iloc[0]))
    if by == "criticality":
        which = "either" if len(names) == 2 else "any one" if several else "it"
        effect = f"if {which} never failed, {index.upper()} would fall by {value}"
    else:
        unit = "" if by in ("raw", "rrw") else _figures(result)[index][1]
        effect = f"{by} {value} {unit}".rstrip() + " each" * several + f", on {index.upper()}"
    return f"{who} matter{'' if several else 's'} most: {effect}."


def _check(result: Result, top: int) -> list[str]:
    rows = zip(*plain_columns(result.findings).values(), strict=True)
    found = [Finding(*row) for row in rows]
    faults = sum(finding.severity == "error" for finding in found)
    doubts = counted(len(found) - faults, "warning") if len(found) > faults else ""
    if faults:
        answer = (
            f"{result.case} has {' and '.join(filter(None, [counted(faults, 'fault'), doubts]))}."
        )
    else:
        sizes = listed((f"{name} {rows:,}" for name, rows in result.contents.to_numpy()), 30)
        answer = f"{result.case} is sound{doubts and ', with ' + doubts}. Rows: {sizes}."
    lines = (("Warning: " if f.severity == "warning" else "") + str(f) for f in found)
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
        table(shown, ("case", "name"), ["peak_mw", "units"]),
        "Try: gridworth rank rts79\nTo start your own: gridworth convert rbts mine.xlsx",
    ]
