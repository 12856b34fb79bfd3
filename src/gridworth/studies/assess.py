"""How reliable is the system?"""

from datetime import date

import pandas as pd

from gridworth.case.case import contents
from gridworth.formats import CaseLike
from gridworth.results.result import Result
from gridworth.studies._adequacy import prepare
from gridworth.studies._period import LoadOptions


def assess(
    case: CaseLike,
    *,
    network: str | None = None,
    method: str = "auto",
    peak: bool = False,
    load_scale: float = 1.0,
    load_uncertainty: float = 0.0,
    day: str | date | None = None,
) -> Result:
    """The reliability indices of a case, in the tables `system` and `load_points`.

    Args:
        case: a Case, a path, or the name of a bundled case.
        network: "none" puts all units and loads on one bus.
        method: "auto" or "exact".
        peak: hold every step at the step with the highest load.
        load_scale: multiply all loads by this.
        load_uncertainty: standard deviation of the forecast error, as a share of the load.
        day: study one day: "peak", or a date.
    """
    study = prepare(case, network, method, LoadOptions(peak, load_scale, load_uncertainty, day))
    indices = study.engine.indices()
    loads = contents(study.case).tables["loads"]
    load_points = pd.DataFrame(
        {
            "load": loads.texts("id"),
            "bus": [bus or None for bus in loads.texts("bus")],
            "lolp": indices.load_lole_h / study.model.system.steps.period_h,
            "lole_h": indices.load_lole_h,
            "eens_mwh": indices.load_eens_mwh,
        }
    )
    return study.result("assess", indices, load_points=load_points)
