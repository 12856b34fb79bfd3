"""Optimal power flows in PYPOWER, from the case's own tables."""

import warnings

import numpy as np
from pypower.api import ppoption, rundcopf, runopf, runpf

PG, QG, QMAX, QMIN, STATUS, PMAX, PMIN, LAM_P, VM = 1, 2, 3, 4, 7, 8, 9, 13, 7


def pypower_case(case):
    """Energy only, at the loads' peaks."""
    buses, units, loads, lines = case.buses, case.units, case.loads, case.branches
    number = {name: at + 1 for at, name in enumerate(buses.id)}
    bus = np.zeros((len(buses), 13))
    bus[:, 0], bus[:, [1, 6, 7, 9, 10]], bus[0, 1] = list(number.values()), 1, 3
    bus[:, 5], bus[:, 11], bus[:, 12] = buses.shunt_mvar, buses.vmax_pu, buses.vmin_pu
    np.add.at(bus[:, 2:4], loads.bus.map(number) - 1, loads[["peak_mw", "peak_mvar"]].to_numpy())
    gen = np.zeros((len(units), 21))
    gen[:, 0], gen[:, 5:8] = units.bus.map(number), (1, 100, 1)
    gen[:, [QMAX, QMIN, PMAX, PMIN]] = units[["max_mvar", "min_mvar", "capacity_mw", "min_mw"]]
    cost = np.zeros((len(units), 7))
    cost[:, [0, 3]], cost[:, 4:] = (2, 3), units[["cost_per_mw2h", "cost_per_mwh", "cost_per_h"]]
    branch = np.zeros((len(lines), 13))
    branch[:, 0], branch[:, 1] = lines.from_bus.map(number), lines.to_bus.map(number)
    branch[:, [2, 3, 4, 5, 8]] = lines[["r_pu", "x_pu", "b_pu", "rating_mva", "tap"]]
    branch[:, 9], branch[:, 10:] = lines.get("shift_deg", 0), (1, -360, 360)
    tables = {"bus": bus, "gen": gen, "gencost": cost, "branch": np.nan_to_num(branch)}
    return {"version": "2", "baseMVA": 100.0, **tables}


def outage(case, cleared, failed):
    """The re-dispatch, with each load's two parts as generators. Its cost is `f` less `offset`."""
    ppc, loads = pypower_case(case), case.loads
    gen, cost, dispatch = ppc["gen"], ppc["gencost"], cleared.dispatch
    price = dispatch.bus.map(cleared.prices.set_index("bus").price_per_mwh)
    gen[:, PMIN], gen[:, PMAX] = dispatch.output_mw - 1e-7, dispatch.output_mw + dispatch.reserve_mw
    gen[:, PMIN] = gen[:, PMIN].clip(0)
    gen[:, STATUS], cost[:, 4:], cost[:, 5] = ~dispatch.unit.isin(failed), 0, price
    ppc["branch"][case.branches.id.isin(failed), 10] = 0
    offset = (price * dispatch.output_mw) @ gen[:, STATUS]
    ppc["bus"][:, 2:4] = 0
    number = {name: at + 1 for at, name in enumerate(case.buses.id)}
    for share, bid in (
        (loads.flexible_share, loads.flexible_price_per_mwh),
        (1 - loads.flexible_share, loads.voll_per_mwh),
    ):
        rows, costs = np.zeros((len(loads), 21)), np.zeros((len(loads), 7))
        rows[:, 0], rows[:, 5:8] = loads.bus.map(number), (1, 100, 1)
        rows[:, PG] = rows[:, PMIN] = -share * loads.peak_mw
        rows[:, QG] = rows[:, QMIN] = -share * loads.peak_mvar
        costs[:, [0, 3]], costs[:, 5] = (2, 3), bid
        ppc["gen"], ppc["gencost"] = (
            np.vstack([ppc["gen"], rows]),
            np.vstack([ppc["gencost"], costs]),
        )
        offset -= (share * loads.peak_mw) @ bid
    return ppc, offset


def least_shedding(case, failed, load_pu=1.0):
    """With each load as a generator. The MW shed are `f` plus the demand."""
    ppc, loads = pypower_case(case), case.loads
    gen, rows = ppc["gen"], np.zeros((len(loads), 21))
    gen[:, PMIN], gen[:, STATUS] = 0, ~case.units.id.isin(failed)
    ppc["branch"][case.branches.id.isin(failed), 10], ppc["bus"][:, 2:4] = 0, 0
    rows[:, 0], rows[:, 5:8] = (
        case.buses.set_index("id").index.get_indexer(loads.bus) + 1,
        (1, 100, 1),
    )
    rows[:, PG] = rows[:, PMIN] = -load_pu * loads.peak_mw
    rows[:, QG] = rows[:, QMIN] = -load_pu * loads.peak_mvar
    ppc["gen"] = np.vstack([gen, rows])
    ppc["gencost"] = np.tile([2.0, 0, 0, 3, 0, 0, 0], (len(ppc["gen"]), 1))
    ppc["gencost"][len(gen) :, 5] = 1
    return ppc


def power_flow(ppc):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return runpf(ppc, ppoption(VERBOSE=0, OUT_ALL=0))


def solve(ppc, network="ac", tolerance=1e-6):
    limits = {f"PDIPM_{name}TOL": tolerance for name in ("GRAD", "COMP", "COST")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return (runopf if network == "ac" else rundcopf)(
            ppc, ppoption(VERBOSE=0, OUT_ALL=0, **limits)
        )
