"""A station of three small units, any one of which holds the voltage at a large load up.

No single outage hints at the loss when all three are out. Each variant adds something that could
hide it and leaves the loss as it is, so the EDNS is known: the station's, and that of the spurs.
"""

import numpy as np
from ac_cases import buses, carried_mw, generator, line
from helpers import unit

from gridworth import Case

SHORT_MW = 100 - carried_mw(1)
NAMES = "S0", "S1", "S2"


def station(q=0.04, spur_q=2e-4, spur_mw=10, own=None, **more):
    """The case and its EDNS. `own` changes the station's units; `more` holds further rows."""
    tables = {
        "buses": buses("a", "b", "c"),
        "units": [
            generator("G", "a", 500, 0),
            *(generator(name, "b", 2, q, 100) | (own or {}) for name in NAMES),
        ],
        "branches": [line("L", "a", "b", 0), line("K", "a", "c", spur_q, 0.01, 0.001)],
        "loads": [
            {"id": "D", "bus": "b", "peak_mw": 100, "peak_mvar": 30},
            {"id": "E", "bus": "c", "peak_mw": spur_mw, "peak_mvar": 0},
        ],
    }
    for name, rows in more.items():
        tables[name] = [*tables.get(name, []), *rows]
    return Case.from_tables(**tables), spur_mw * spur_q + SHORT_MW * q**3


def derated(*states):
    rows = [
        {"unit": name, "available_mw": mw, "probability": p} for name in NAMES for mw, p in states
    ]
    return station(own={"forced_outage_rate": None}, unit_states=rows)


def with_spurs():
    ends = [f"s{at}" for at in range(8)]
    return station(buses=buses(*ends), branches=[line(f"to {end}", "b", end, 1e-5) for end in ends])


def with_a_dead_bus():
    dead = {"id": "X", "bus": "x", "peak_mw": 0.001, "peak_mvar": 0}
    case, edns = station(buses=buses("x"), branches=[line("to x", "a", "x", 1)], loads=[dead])
    return case, edns + 0.001


def with_turbines():
    """They are too small to change the shortage by more than 0.4%."""
    own = {"bus": "b", "min_mvar": 0, "max_mvar": 0}
    return station(units=[unit(f"W{at}", 0.01, 0.05, **own) for at in range(8)])


def behind_step_ups():
    """Each unit has a bus of its own."""
    q, step_up_q = 0.01, 0.002
    case, edns = station(
        q=1,
        spur_q=2e-6,
        buses=buses(*NAMES),
        units=[generator(f"at {name}", name, 2, q, 100) for name in NAMES],
        branches=[line(f"to {name}", "b", name, step_up_q, 0.01, 0.001) for name in NAMES],
    )
    return case, edns - SHORT_MW * (1 - (1 - (1 - q) * (1 - step_up_q)) ** 3)


def among_harmless_units():
    crowd = [generator(f"H{at}", "a", 1, 0.05, 1) for at in range(100)]
    return station(q=0.01, spur_q=2e-6, units=crowd)


VARIANTS = {
    "plain": station,
    "a unit that is always out": lambda: station(units=[generator("S3", "b", 2, 1, 100)]),
    "derated units": lambda: derated((2, 0.66), (1, 0.3), (0, 0.04)),
    "units that are never whole": lambda: derated((1.9, 0.96), (0, 0.04)),
    "condensers with no limits": lambda: station(
        own={"capacity_mw": 0, "min_mvar": np.nan, "max_mvar": np.nan}
    ),
    "many spurs": with_spurs,
    "many turbines": with_turbines,
    "a dead bus": with_a_dead_bus,
    "a small loss that is far likelier": lambda: station(spur_q=0.02, spur_mw=0.1),
    "step-ups": behind_step_ups,
    "many harmless units": among_harmless_units,
}
