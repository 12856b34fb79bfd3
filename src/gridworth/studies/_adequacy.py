"""What assess and rank have in common: the engine for a case, and the system table."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from gridworth._errors import InputError, choose
from gridworth.case.case import Case, contents
from gridworth.engines.capacity.indices import SingleBus
from gridworth.engines.risk import Indices
from gridworth.results.result import Result
from gridworth.runs.batches import Run
from gridworth.studies._model import Model, model
from gridworth.studies._period import LoadOptions
from gridworth.studies._wiring import Consumers, grid

if TYPE_CHECKING:
    from gridworth.engines.composite.engine import Composite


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
METHODS = {"none": ("auto", "exact"), "dc": ("auto", "enumerate", "sample")}
"""By network."""
_CUT_SHORT = {
    "max_time": "The time ran out",
    "interrupt": "The run was interrupted",
    "negligible": "The risk is too small to pin down",
    "most_states": "The enumeration reached its limit on states",
    "out_of_reach": "The run gave up, as it would take very long (--max-time makes it go on)",
    "no_loss_found": "No sample lost any load, and the run gave up",
}


@dataclass(frozen=True)
class Adequacy:
    case: Case
    model: Model
    components: list[str]
    kinds: list[str]
    single_bus: SingleBus
    network: "Composite | None"
    method: str
    settings: dict[str, Any]
    warnings: list[str]

    def record(self, facts: dict[str, Any], run: Run) -> None:
        """Note how a run on the network went."""
        sampled = facts["method"] == "sample"
        self.settings.update(facts, precision=run.precision, max_time=run.max_time)
        if sampled:
            self.settings["seed"] = int(run.seed)
        if reason := _CUT_SHORT.get(facts["stopped_by"]):
            error = facts["precision_reached" if sampled else "relative_error_bound"]
            state = "the standard error is" if sampled else "the states left out could add"
            size = f"{error:.2%} of the figure" if error < 1 else "more than the figure itself"
            advice = (
                "" if sampled or facts["stopped_by"] == "negligible" else " Try --method sample."
            )
            self.warnings.append(
                f"{reason}: {state} {size}; {run.precision:.2%} was asked.{advice}"
            )
        if self.network is not None and self.network.shifters_zeroed:
            self.warnings.append(
                "In some states the phase shifters overload a branch whatever is shed. "
                "Their shifts were set to zero in those."
            )

    def result(self, study: str, indices: Indices, **tables: pd.DataFrame) -> Result:
        units = {name: index.unit for name, index in INDICES.items()}
        units["cost"] = contents(self.case).settings.get("currency", units["cost"])
        names, errors = list(indices.system), indices.errors.system if indices.errors else {}
        system: dict[str, list[Any]] = {
            "index": names,
            "value": list(indices.system.values()),
            "std_error": [errors.get(name, 0.0) for name in names],
            "unit": [units[name] for name in names],
        }
        if self.network is not None:
            generation = self.network.generation.system | {"lold": math.nan}
            system["generation"] = [generation[name] for name in names]
            system["network"] = [indices.system[name] - generation[name] for name in names]
        tables = {"system": pd.DataFrame(system), **tables}
        return Result(study, self.case.name, tables, self.settings, self.warnings)


def prepare(
    case: Case, network: str | None, method: str, options: LoadOptions, consumers: Consumers
) -> Adequacy:
    tables = contents(case).tables
    if len(tables["equipment"]):
        raise InputError(
            f"{case.name} has substation equipment. This version studies units and loads only."
        )
    usual = "dc" if len(tables["branches"]) else "none"
    network = usual if network is None else choose("network", network, list(METHODS))
    method = choose(f"With network {network}, method", method, METHODS[network])
    chosen, choice = consumers.chosen_loads(case)
    arrays = model(case, options, chosen)
    single_bus = SingleBus(arrays.system)
    components, kinds, warnings = arrays.components, arrays.kinds, list(arrays.warnings)
    composite = None
    if network == "dc":
        from gridworth.engines.composite.engine import Composite  # Numba is slow to import

        net = grid(case)
        composite = Composite(arrays.system, net.wiring, single_bus)
        components, kinds = components + net.components, kinds + net.kinds
        warnings = [*_if_intact_sheds(*composite.intact_mw()), *warnings, *net.warnings]
    if len(tables["storage"]):
        warnings.append("Storage is left out, as these methods have no memory: risk is overstated.")
    if step := single_bus.coarse_step_mw:
        warnings.append(
            f"No common grid of MW is small enough, so outages are shared between points "
            f"{step:.3g} MW apart, keeping their mean. The figures are close, not exact."
        )
    settings = {
        "network": network,
        "method": "exact",
        **choice,
        **arrays.settings,
        "coarse_step_mw": step or None,
        "omitted": (composite or single_bus).omitted,
    }
    return Adequacy(
        case, arrays, components, kinds, single_bus, composite, method, settings, warnings
    )


def _if_intact_sheds(network_mw: float, single_bus_mw: float) -> list[str]:
    if not network_mw:
        return []
    cause = (
        "the ratings, the connections" if network_mw > single_bus_mw + 1e-6 else "the capacities"
    )
    return [
        f"With nothing failed, the network already sheds up to {network_mw:,.4g} MW"
        f"{f' ({single_bus_mw:,.4g} MW for lack of generation)' if single_bus_mw else ''}. "
        f"Check {cause} and the loads before you trust these figures."
    ]
