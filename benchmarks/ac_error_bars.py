"""The sampled EENS of random weak AC networks, against the enumerated one."""

import sys
from pathlib import Path

import numpy as np
from coverage_of import covered

import gridworth

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from ac_cases import buses, generator, line

NETWORKS, SEEDS = range(100, 130), range(4)


def network(seed):
    """A ring with a chord or two, fed at one bus. A few small units hold its voltages up."""
    random = np.random.default_rng(seed)
    names = [f"b{at}" for at in range(random.integers(4, 8))]
    ends = list(zip(names, np.roll(names, 1), strict=True))
    ends += [random.choice(names, 2, replace=False) for _ in range(random.integers(1, 3))]
    branches = [
        line(f"L{at}", a, b, random.choice([5e-4, 2e-3, 5e-3]), x, x / 5)
        for at, (a, b) in enumerate(ends)
        for x in [random.uniform(0.08, 0.35)]
    ]
    choices = names[1:], [2, 10, 30], [0.01, 0.03, 0.06], [20, 60]
    units = [
        generator(f"U{at}", *map(random.choice, choices)) for at in range(random.integers(3, 6))
    ]
    peaks = random.uniform(100, 200) / len(names[1:]) * random.uniform(0.5, 1.5, len(names[1:]))
    return gridworth.Case.from_tables(
        buses=buses(*names),
        units=[generator("G", "b0", 400, 0, 300), *units],
        branches=branches,
        loads=[
            {"id": f"D{bus}", "bus": bus, "peak_mw": mw, "peak_mvar": 0.35 * mw, "profile": "p"}
            for bus, mw in zip(names[1:], peaks, strict=True)
        ],
        profiles={"p": np.array([1, 0.75])},
    )


def run():
    pairs = ((case, case) for case in map(network, NETWORKS))
    yield covered("Random AC networks: EENS", pairs, SEEDS, network="ac")
