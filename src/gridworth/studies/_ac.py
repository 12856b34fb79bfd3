"""A case's network as the constraints of an optimisation."""

import numpy as np

from gridworth._arrays import Floats, Ints
from gridworth.case.case import Case, contents, refusal
from gridworth.case.table import Findings
from gridworth.engines.ac.plant import Electrical, Plant
from gridworth.engines.system import Wiring
from gridworth.network.model import Network
from gridworth.network.optimal.physics import Ac, Dc
from gridworth.studies._model import Model
from gridworth.studies._wiring import Grid, grid

_VMIN, _VMAX = 0.95, 1.05
_RANGES = (
    ("units", "min_mvar", "max_mvar"),
    ("buses", "vmin_pu", "vmax_pu"),
    ("branches", "min_angle_deg", "max_angle_deg"),
)


def physics(case: Case, network: str) -> tuple[Dc, Grid, list[str]]:
    """With its wiring, and warnings. `network` is ac, dc, or none for a single bus."""
    tables, settings = contents(case).tables, contents(case).settings
    base = settings.get("base_mva", 100.0)
    if network == "none":
        wired = _one_bus(int(tables["units"].numbers("count").sum()), len(tables["loads"]))
        return Dc(wired.wiring.network, base, 0), wired, []
    wired = grid(case, has_shunts=network == "ac")
    net, buses, branches = wired.wiring.network, tables["buses"], tables["branches"]
    reference = wired.buses.index(settings.get("reference_bus", min(wired.buses)))
    if network == "dc":
        return Dc(net, base, reference), wired, wired.warnings

    def of_buses(column: str, otherwise: float) -> Floats:
        values = buses.numbers(column) if len(buses) else np.full(net.buses, np.nan)
        return np.where(np.isnan(values), otherwise, values)

    def angle(column: str, otherwise: float) -> Floats:
        return np.where(branches.given(column), np.radians(branches.numbers(column)), otherwise)

    _check_ranges(case)
    warnings = list(wired.warnings)
    vmin, vmax = of_buses("vmin_pu", np.nan), of_buses("vmax_pu", np.nan)
    if np.isnan(vmin + vmax).any():
        warnings.append(f"Where a bus has no voltage limits, {_VMIN} and {_VMAX} pu are taken.")
    units = tables["units"]
    if not (units.given("min_mvar") & units.given("max_mvar")).all():
        warnings.append("Where a unit has no reactive limits, its reactive output is unlimited.")
    impedance = np.where(net.is_link, 1, branches.numbers("r_pu") + 1j * branches.numbers("x_pu"))
    ac = Ac(
        net,
        base,
        reference,
        admittance=~net.is_link / impedance,
        charging=branches.numbers("b_pu") * ~net.is_link,
        tap=branches.numbers("tap"),
        min_angle=angle("min_angle_deg", -np.inf),
        max_angle=angle("max_angle_deg", np.inf),
        vmin=np.where(np.isnan(vmin), np.fmin(_VMIN, vmax), vmin),
        vmax=np.where(np.isnan(vmax), np.fmax(_VMAX, vmin), vmax),
        shunt=(of_buses("shunt_mw", 0) + 1j * of_buses("shunt_mvar", 0)) / base,
    )
    return ac, wired, warnings


def plant(case: Case, arrays: Model, network: str) -> tuple[Plant, Grid, list[str]]:
    """As `physics`, with the units and loads."""
    own, wired, warnings = physics(case, network)
    units, loads = (contents(case).tables[name] for name in ("units", "loads"))
    least, most = (
        np.where(units.given(name), units.numbers(name), none)[arrays.unit_row]
        for name, none in (("min_mvar", -np.inf), ("max_mvar", np.inf))
    )
    electrical = Electrical(own, least, most, loads.numbers("peak_mvar"))
    return Plant(arrays.system, wired.wiring, electrical), wired, warnings


def _check_ranges(case: Case) -> None:
    found = Findings()
    for name, low, high in _RANGES:
        table = contents(case).tables[name]
        for at in np.flatnonzero(table.numbers(low) > table.numbers(high)).tolist():
            problem = f"'{table.texts('id')[at]}' has a {low} above {high}."
            found.error(table, at, low, problem, "Correct it.")
    if found:
        raise refusal(case.name, found)


def _one_bus(units: int, loads: int) -> Grid:
    def zeros(count: int) -> Ints:
        return np.zeros(count, dtype=np.int64)

    none = np.zeros(0)
    network = Network(1, zeros(0), zeros(0), none, none, none, none > 0, none)
    wiring = Wiring(network, zeros(units), zeros(loads), zeros(0), none, none)
    return Grid(wiring, ["all"], [], zeros(0), [], [])
