"""The sampled EENS of random load pockets beside 250 other units, against the enumerated one."""

import sys
from pathlib import Path

from coverage_of import covered

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from load_pockets import KINDS, pockets

NETWORKS, SEEDS = range(130, 145), range(3)


def run():
    pairs = ((pockets(n, 0, kind), pockets(n, 250, kind)) for n in NETWORKS for kind in KINDS)
    yield covered("Random load pockets: EENS", pairs, SEEDS)
