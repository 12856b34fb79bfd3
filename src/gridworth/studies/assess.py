"""How reliable is the system?"""

from datetime import date

import pandas as pd

from gridworth._arrays import Floats
from gridworth.case.case import contents
from gridworth.engines.risk import Indices
from gridworth.formats import CaseLike, Outages, read
from gridworth.results.result import Result
from gridworth.runs.batches import Run
from gridworth.runs.threads import one_blas_thread
from gridworth.studies._adequacy import prepare
from gridworth.studies._period import LoadOptions
from gridworth.studies._tables import with_errors
from gridworth.studies._wiring import Consumers


@one_blas_thread
def assess(
    case: CaseLike,
    *,
    network: str | None = None,
    method: str = "auto",
    peak: bool = False,
    load_scale: float = 1.0,
    load_uncertainty: float = 0.0,
    day: str | date | None = None,
    outages: Outages = None,
    precision: float = 0.01,
    max_time: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> Result:
    """The reliability indices of a case, in the tables `system` and `load_points`.

    Args:
        case: a Case, a path, or the name of a bundled case.
        network: "dc", the default for a case with branches; or "none", for a single bus.
        method: "auto"; on a single bus "exact"; on a network "enumerate" or "sample".
        peak: hold every step at the step with the highest load.
        load_scale: multiply all loads by this.
        load_uncertainty: standard deviation of the forecast error, as a share of the load.
        day: study one day: "peak", or a date.
        outages: outage data for a case that lacks it: a table, its file, or "typical".
        precision: on a network, stop at this relative standard error of EENS.
        max_time: or after this many seconds.
        seed: the same seed gives the same figures, whatever the number of jobs.
        jobs: the cores to use; by default all.
    """
    run = Run(precision, max_time, seed, jobs)
    options = LoadOptions(peak, load_scale, load_uncertainty, day)
    study = prepare(read(case, outages=outages), network, method, options, Consumers())
    if study.network is None:
        indices = study.single_bus.indices()
    else:
        outcome = study.network.solve("eens", study.method, run)
        study.record(outcome.facts, run)
        indices = outcome.indices

    def by_load(figures: Indices) -> dict[str, Floats]:
        hours, period_h = figures.load_lole_h, study.model.system.steps.period_h
        return {"lolp": hours / period_h, "lole_h": hours, "eens_mwh": figures.load_eens_mwh}

    loads = contents(study.case).tables["loads"]
    load_points = {
        "load": loads.texts("id"),
        "bus": [bus or None for bus in loads.texts("bus")],
        **with_errors(by_load(indices), by_load(indices.errors) if indices.errors else {}),
    }
    return study.result("assess", indices, load_points=pd.DataFrame(load_points))
