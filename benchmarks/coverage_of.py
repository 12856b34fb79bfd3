"""How often a sampled EENS, within 1.96 standard errors, holds the enumerated one."""

from functools import partial

import numpy as np
from harness import Line

import gridworth


def eens(result):
    return result.system.set_index("index").loc["eens"]


def covered(work, pairs, seeds, **options):
    """Each pair is a case to enumerate, and one with the same EENS to sample."""
    assess, found = partial(gridworth.assess, **options), []
    for plain, case in pairs:
        exact = assess(plain, method="enumerate", max_time=10)
        if exact.settings["relative_error_bound"] < 0.01:
            rows = (eens(assess(case, method="sample", precision=0.05, seed=s)) for s in seeds)
            found += [np.array([row.value, row.std_error]) / eens(exact).value for row in rows]
    values, errors = np.transpose(found)
    misses = np.abs(values - 1) / errors
    measured = (
        f"{len(found)} runs; mean {values.mean():.3f} of the truth, least {values.min():.2f}; "
        f"{(misses > 3).sum()} beyond three errors"
    )
    return Line(work, measured, 100 * np.mean(misses <= 1.96), "% covered", 90)
