"""Load pockets on a strong grid. Its crowd of units cannot matter, as one that never fails is
enough; so the same case without the crowd, which can be enumerated, has the same figures."""

from functools import partial

import numpy as np
from helpers import unit

from gridworth import Case


def _line(name, a, b, q, mva=None):
    ends = {"id": name, "from_bus": a, "to_bus": b}
    return ends | {"x_pu": 0.1, "forced_outage_rate": q, "rating_mva": mva}


def _own_peak(tables, own_units):
    for load in tables["loads"][1:]:
        load["profile"] = "own"
    tables["loads"].append({"id": "big", "bus": "c0", "peak_mw": 3000, "profile": "p"})
    tables["profiles"]["own"] = np.array([0.3, 0.4, 0.6, 0.9, 1, 0.7])


def _derated(tables, own_units):
    """A slight derating is far likelier than the outage that matters."""
    tables["unit_states"] = [
        {"unit": own["id"], "available_mw": own["capacity_mw"] * pu, "probability": p}
        for own in own_units
        for q in [own.pop("forced_outage_rate")]
        for pu, p in ((1, 0.8 - q), (0.9, 0.2), (0, q))
    ]


def _connectors(tables, own_units, share=1.0):
    """Each takes this share of its unit's outages."""
    tables["connectors"] = []
    for own in own_units:
        name, q = f"to {own['id']}", own["forced_outage_rate"]
        tables["connectors"].append({"id": name, "forced_outage_rate": share * q})
        own.update(via=name, forced_outage_rate=(1 - share) * q)


def _shared(tables, own_units):
    """Two units hang on one connector."""
    tables["connectors"] = [{"id": "shared", "forced_outage_rate": 5e-4}]
    for own in own_units[:2]:
        own["via"] = "shared"


def _step_ups(tables, own_units):
    for own in own_units:
        tables["branches"].append(_line(f"to {own['id']}", own["bus"], own["id"], 1e-3))
        own["bus"] = own["id"]


KINDS = {
    "plain": lambda *_: None,
    "own peak": _own_peak,
    "derated": _derated,
    "connectors": _connectors,
    "in series": partial(_connectors, share=0.3),
    "shared": _shared,
    "step-ups": _step_ups,
}


def pockets(seed, crowd, kind="plain"):
    """One or two chains of buses, each fed by two lines, that can do without about two of their
    units. A spur adds a loss that is known exactly, and so lets a run end early."""
    random, core = np.random.default_rng(seed), [f"c{at}" for at in range(6)]
    units = [unit("G", 5000, 0, bus="c0")]
    branches = [_line(f"ring {at}", bus, core[at - 1], 0) for at, bus in enumerate(core)]
    branches.append(_line("spur", "c1", "end", 10 ** random.uniform(-7, -5)))
    loads = [{"id": "end", "bus": "end", "peak_mw": 5, "profile": "p"}]
    for name in "AB"[: random.integers(1, 3)]:
        own = [f"{name}{at}" for at in range(random.integers(1, 4))]
        sizes = np.sort(random.choice([20, 25, 40], random.integers(3, 7)))
        for at, mw in enumerate(sizes):
            q = random.choice([0.01, 0.02, 0.04])
            units.append(unit(f"{name} unit {at}", mw, q, bus=random.choice(own)))
        branches += [_line(f"to {bus}", own[at], bus, 0) for at, bus in enumerate(own[1:])]
        for at in range(2):
            branches.append(_line(f"{name} tie {at}", "c3", own[0], random.choice([0, 2e-4]), 30))
        mw = 60 + sizes[:-2].sum() - random.uniform(0, 10)
        loads += [{"id": bus, "bus": bus, "peak_mw": mw / len(own), "profile": "p"} for bus in own]
    profiles = {"p": np.array([1, 0.95, 0.8, 0.7, 0.6, 0.6])}
    tables = {"units": units, "branches": branches, "loads": loads, "profiles": profiles}
    KINDS[kind](tables, units[1:])
    for at in range(crowd):
        units.append(unit(f"H{at}", random.choice([10, 50, 200]), 0.05, bus=random.choice(core)))
    return Case.from_tables(**tables)
