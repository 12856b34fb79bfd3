"""Profiles under the names by which they are called, as multiples; and their faults."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridworth._arrays import Floats
from gridworth.case.headings import with_units
from gridworth.case.quantities import factor, scaled
from gridworth.case.step_labels import check_label
from gridworth.case.table import Findings, Table

Tables = Mapping[str, Table]

COUNTER = re.compile(r"unnamed.*|index|step|period|minute|hour.*|he|hr|day|week|month|year", re.I)
_FOLLOWERS = {"loads": ("peak_mw", 3.0, 10.0), "units": ("capacity_mw", 1.2, 3.0)}
"""Their size; the multiple that is doubted; and the one that is refused."""


def profile_names(profiles: Table) -> list[str]:
    return [name for name in profiles.columns if name not in ("time", "weight")]


def _calls(tables: Tables) -> Iterator[tuple[Table, str, int, str]]:
    """Every cell that names a profile: its table, column and place, and the name."""
    for name, column in (("loads", "profile"), ("units", "profile"), ("turbines", "speed_profile")):
        for at, called in enumerate(tables[name].texts(column)):
            if called:
                yield tables[name], column, at, called
    settings = tables["settings"]
    for at in settings.groups("key").get("price_profile", []):
        if called := settings.texts("value")[at]:
            yield settings, "value", at, called


def link_profiles(tables: Tables, settings: dict[str, Any], found: Findings) -> None:
    """A profile may be called in another letter case, or without the unit in its heading."""
    profiles, headings = tables["profiles"], profile_names(tables["profiles"])
    bracketed = {h: own for h in headings if h[-1:] in ")]%" for own in with_units(h)}
    spelt: dict[str, list[str]] = {}
    for heading in headings:
        for name in dict.fromkeys([heading, bracketed.get(heading, [heading])[0]]):
            spelt.setdefault(name.casefold(), []).append(heading)
    exact, turbines = set(headings), set(tables["turbines"].texts("id"))
    callers: dict[str, list[tuple[Table, str, int]]] = {}
    for table, column, at, called in _calls(tables):
        alike = [called] if called in exact else spelt.get(called.casefold(), [])
        if len(alike) == 1 and called not in turbines:
            callers.setdefault(alike[0], []).append((table, column, at))

    renamed = {}
    for heading, cells in callers.items():
        name, unit = bracketed.get(heading, (heading, ""))
        by = _to_multiple(unit, cells, settings) if name and name not in exact else None
        if by is not None and profiles.columns[heading].dtype != object:
            exact.add(name)
            renamed[heading] = name
            profiles.columns[heading] = _rescaled(profiles, heading, by, unit, found)
        for table, column, at in cells:
            table.columns[column][at] = renamed.get(heading, heading)
            if table.name == "settings":
                settings["price_profile"] = renamed.get(heading, heading)
    profiles.columns = {renamed.get(name, name): own for name, own in profiles.columns.items()}


def _to_multiple(
    unit: str, callers: list[tuple[Table, str, int]], settings: dict[str, Any]
) -> float | None:
    """A profile in MW is the total of all that follow it."""
    (table, _, _), kinds = callers[0], {table.name for table, _, _ in callers}
    if share := factor(unit, "pu"):
        return share
    if kinds == {"turbines"}:
        return factor(unit, "m/s")
    if kinds == {"settings"} and (money := factor(unit, "money/MWh")):
        return money / price if (price := settings.setdefault("price_per_mwh", 1.0)) else None
    if len(kinds) == 1 and table.name in _FOLLOWERS and (mw := factor(unit, "MW")):
        sizes = table.numbers(_FOLLOWERS[table.name][0])
        sizes = sizes * table.numbers("count") if table.name == "units" else sizes
        total = float(np.nansum(sizes[[at for _, _, at in callers]]))
        return mw / total if total else None
    return None


def _rescaled(profiles: Table, heading: str, by: float, unit: str, found: Findings) -> Floats:
    values = profiles.columns[heading]
    own = np.array([scaled(value, by) for value in values.tolist()])
    if by == 0.01 and factor(unit, "pu"):
        # Cells that showed a per cent sign are multiples already.
        signed = profiles.in_per_cent.get(heading, [])
        own[signed] = values[signed]
        if len(signed) < len(own) and 0 < np.nanmax(own, initial=0) < 0.03:
            problem = "the heading says per cent, but no value reaches 3."
            found.error(profiles, None, heading, problem, "If they are multiples, drop the sign.")
    elif factor(unit, "MW"):
        problem = "it is taken as the total of all that follow it, shared by their sizes."
        found.warn(profiles, None, heading, problem, "Give multiples, if that is not meant.")
    return own


def check_profiles(tables: Tables, settings: dict[str, Any], found: Findings) -> None:
    profiles = tables["profiles"]
    limits = dict.fromkeys(
        [settings.get("price_profile", ""), *tables["turbines"].texts("speed_profile")],
        (np.inf, np.inf),
    )
    unsigned = set(tables["turbines"].texts("speed_profile"))
    for name, (size, doubted, refused) in _FOLLOWERS.items():
        sizes = tables[name].numbers(size)
        for profile, rows in tables[name].groups("profile").items():
            # A size of 1 MW is the usual way to give a profile in MW on purpose.
            own = (np.inf, np.inf) if np.isin(sizes[rows], (0, 1)).all() else (doubted, refused)
            limits[profile] = min(own, limits.get(profile, own))
            unsigned.add(profile)
    for name in profile_names(profiles):
        if name in limits:
            _check_profile(profiles, name, name in unsigned, *limits[name], found)
        elif not {"time", "weight"} & profiles.columns.keys():
            check_label(profiles, name, settings.get("step_h"), found)


def _check_profile(
    table: Table, name: str, unsigned: bool, doubted: float, refused: float, found: Findings
) -> None:
    values = table.columns[name]
    if values.dtype == object:
        at = next(at for at, text in enumerate(values) if text)
        problem = f"the profile holds words, such as '{values[at]}'."
        found.error(table, at, name, problem, "Write a number for each step.")
        return
    empty = np.concatenate([[False], ~table.given(name), [False]])
    faults: dict[int, tuple[str, ...]] = {}
    for first, end in np.flatnonzero(empty[1:] != empty[:-1]).reshape(-1, 2).tolist():
        reach = f", down to row {table.rows[end - 1]}" if end - first > 1 else ""
        faults[first] = (
            f"the profile has a gap{reach}.",
            "Give every step a value; write 0 for none.",
        )
    for at in np.flatnonzero((values < 0) & unsigned).tolist():
        faults[at] = f"{values[at]:g} is below 0.", "Write 0 or more."
    found.in_cells(table, name, faults)
    units = (unit for _, unit in with_units(name) if factor(unit, "MW") or factor(unit, "MWh"))
    if doubted < np.inf and not (values > refused).any() and (unit := next(units, None)):
        problem = f"the heading says {unit}, but it is read as a multiple of a size."
        remedy = "If it is power, end the heading in its unit, in brackets, as in demand (MW)."
        found.warn(table, None, name, problem, remedy)
    elif (values > doubted).any():
        at = int(np.nanargmax(values))
        problem = f"{values[at]:g} is too high for a multiple of peak_mw or capacity_mw."
        remedy = f"If the profile is in MW or per cent, head it '{name} (MW)' or '{name} (%)'."
        if values[at] > refused:
            found.error(table, at, name, problem, remedy)
        else:
            found.warn(table, at, name, problem.replace("too ", ""), remedy)
