"""What assess and rank have in common: the engine for a case, and the system table."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from gridworth._errors import InputError, choose
from gridworth.case.case import Case, contents
from gridworth.engines.capacity.indices import Indices, SingleBus
from gridworth.formats import CaseLike, read
from gridworth.results.result import Result
from gridworth.studies._model import Model, model
from gridworth.studies._period import LoadOptions


class Index(NamedTuple):
    unit: str
    title: str
    meaning: str


INDICES = {
    "lolp": Index("", "loss-of-load probability", "the share of time with load shed"),
    "lole": Index("h", "loss-of-load expectation", "the hours with load shed"),
    "lole_days": Index("days", "the same in days", "the sum of each day's highest LOLP"),
    "eens": Index("MWh", "expected energy not supplied", "the MWh shed"),
    "edns": Index("MW", "expected demand not supplied", "EENS per hour"),
    "lolf": Index("events", "loss-of-load frequency", "how many shortfalls begin"),
    "lold": Index("h per event", "loss-of-load duration", "how long a shortfall lasts"),
    "cost": Index("money", "cost of interruptions", "EENS at each load's value of lost load"),
}
NETWORKS = ("none",)
METHODS = ("auto", "exact")


@dataclass(frozen=True)
class Adequacy:
    case: Case
    model: Model
    engine: SingleBus
    settings: dict[str, Any]
    warnings: list[str]

    def result(self, study: str, indices: Indices, **tables: pd.DataFrame) -> Result:
        units = {name: index.unit for name, index in INDICES.items()}
        units["cost"] = contents(self.case).settings.get("currency", units["cost"])
        system = pd.DataFrame(
            {
                "index": list(indices.system),
                "value": list(indices.system.values()),
                "std_error": [0.0] * len(indices.system),
                "unit": [units[name] for name in indices.system],
            }
        )
        tables = {"system": system, **tables}
        return Result(study, self.case.name, tables, self.settings, self.warnings)


def prepare(given: CaseLike, network: str | None, method: str, options: LoadOptions) -> Adequacy:
    if network is not None:
        choose("network", network, NETWORKS)
    choose("method", method, METHODS)
    case = read(given)
    tables = contents(case).tables
    if len(tables["equipment"]):
        raise InputError(
            f"{case.name} has substation equipment. This version studies units and loads only."
        )
    arrays = model(case, options)
    engine = SingleBus(arrays.system)
    warnings = list(arrays.warnings)
    if network is None and len(tables["branches"]):
        warnings.append("The branches are left out: all units and loads stand on one bus.")
    if len(tables["storage"]):
        warnings.append(
            "Storage is left out, as a capacity table cannot hold it: the risk is overstated."
        )
    if step := engine.coarse_step_mw:
        warnings.append(
            f"No common grid of MW is small enough, so outages are shared between points "
            f"{step:.3g} MW apart, keeping their mean. The figures are close, not exact."
        )
    settings = {
        "network": "none",
        "method": "exact",
        **arrays.settings,
        "coarse_step_mw": step or None,
        "omitted": engine.omitted,
    }
    return Adequacy(case, arrays, engine, settings, warnings)
