"""Small AC networks, and what one line can carry."""

import numpy as np
from helpers import unit
from scipy.optimize import brentq

from gridworth import Case


def line(name, a, b, q, x=0.2, r=0.05, **more):
    ends = {"id": name, "from_bus": a, "to_bus": b}
    return ends | {"x_pu": x, "r_pu": r, "forced_outage_rate": q, "mttr_h": 10, **more}


def buses(*names, **more):
    return [{"id": name, "vmin_pu": 0.95, "vmax_pu": 1.05, **more} for name in names]


def generator(name, bus, mw, q, mvar=500):
    return unit(name, mw, q, bus=bus, min_mvar=-mvar, max_mvar=mvar, mttr_h=20)


def two_lines(peak_mw=100, **tables):
    """One line alone is limited by the voltage at the load."""
    own = {
        "buses": buses("a", "b"),
        "units": [generator("G", "a", 500, 0.02)],
        "loads": [{"id": "D", "bus": "b", "peak_mw": peak_mw, "peak_mvar": 0.3 * peak_mw}],
        "branches": [line("L1", "a", "b", 0.1), line("L2", "a", "b", 0.05)],
    }
    return Case.from_tables(**own | tables)


def carried_mw(lines):
    """By so many of those lines, from 1.05 pu to 0.95."""
    impedance = (0.05 + 0.2j) / lines
    return 100 * brentq(lambda p: abs(0.95 + impedance * p * (1 - 0.3j) / 0.95) - 1.05, 0, 9)


def weak_ring():
    """Losses, voltages and ratings all matter. It has 256 states, and three steps."""
    return Case.from_tables(
        buses=buses("a", "b", "c", "d"),
        units=[
            generator("G1", "a", 110, 0.04, 60),
            generator("G2", "a", 70, 0.08, 40),
            generator("G3", "c", 60, 0.1, 25),
        ],
        loads=[
            {"id": name, "bus": bus, "peak_mw": mw, "peak_mvar": mw / 4, "profile": "p"}
            | {"voll_per_mwh": voll}
            for name, bus, mw, voll in (
                ("D1", "b", 70, 900),
                ("D2", "d", 55, 200),
                ("D3", "c", 30, 500),
            )
        ],
        branches=[
            line("L1", "a", "b", 0.01, 0.15, rating_mva=120),
            line("L2", "b", "c", 0.02, 0.25),
            line("L3", "c", "d", 0.005, 0.2),
            line("L4", "d", "a", 0.02, 0.12, rating_mva=90),
            line("L5", "a", "c", 0.001, 0.3),
        ],
        profiles={"p": np.array([0.6, 1, 0.82])},
    )
