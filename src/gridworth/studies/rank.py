"""Which components matter most?"""

import itertools
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gridworth._arrays import Floats
from gridworth._errors import InputError, choose
from gridworth.engines.risk import Indices, Risk
from gridworth.formats import CaseLike, Outages, read
from gridworth.importance.measures import MEASURES, measure_errors, measures, ranking_key, ranks
from gridworth.importance.shares import SHARES, TOLERANCE, blends, shares
from gridworth.results.result import Result
from gridworth.runs.batches import Run
from gridworth.runs.progress import report
from gridworth.runs.threads import one_blas_thread
from gridworth.studies._adequacy import INDICES, Adequacy, prepare
from gridworth.studies._period import LoadOptions
from gridworth.studies._tables import in_rank_order, with_errors
from gridworth.studies._wiring import Consumers, Ids

if TYPE_CHECKING:
    from gridworth.engines.composite.engine import Composite, Outcome

Columns = dict[str, Floats]
_LEADERS = 10


@one_blas_thread
def rank(
    case: CaseLike,
    *,
    index: str = "eens",
    by: str = "criticality",
    loads: Ids | None = None,
    buses: Ids | None = None,
    area: str | int | None = None,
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
    """Every unit, connector and branch by importance, in the tables `components` and `system`.

    Args:
        case: a Case, a path, or the name of a bundled case.
        index: the risk: lolp, lole, lole_days, eens, edns, lolf, lold or cost.
        by: the measure that sets the order: criticality, improvement, birnbaum, raw or rrw. Naming
            shapley, weighted_shapley or banzhaf adds those three columns.
        loads, buses, area: count only the risk to these consumers. `system` is then theirs too.
        precision: it governs the index, and the ten leading components relative to the first.

    The other arguments are those of `assess`.
    """
    index, by = choose("index", index, list(INDICES)), choose("by", by, [*MEASURES, *SHARES])
    if index == "lold" and by in SHARES:
        raise InputError("lold is a ratio, so it has no shares. Share lole or lolf instead.")
    run, consumers = Run(precision, max_time, seed, jobs), Consumers(loads, buses, area)
    options = LoadOptions(peak, load_scale, load_uncertainty, day)
    study = prepare(read(case, outages=outages), network, method, options, consumers)
    _check_index(study, index)
    study.settings.update(index=index, by=by)

    exact_shares = _single_bus_shares(study, index) if by in SHARES else {}
    if study.network is None:
        q, risk = study.model.system.fleet.q, study.single_bus.risk(index)
        indices, values = study.single_bus.indices(), measures(risk) | exact_shares
        errors = measure_errors(risk)
    else:
        q = study.network.q
        indices, risk, values, errors = _on_network(study, study.network, exact_shares, run)
    if not risk.value > 0:
        study.warnings.append(
            f"There is no {index} to compare with, so raw, rrw and criticality are undefined."
        )
    columns = {"kind": np.array(study.kinds, dtype=object), "unavailability": q}
    columns |= with_errors(values, errors)
    places = ranks(ranking_key(risk, by, values[by]))
    table = in_rank_order("component", study.components, places, risk.birnbaum, columns)
    return study.result("rank", indices, components=table)


def _check_index(study: Adequacy, index: str) -> None:
    reason = study.settings["omitted"].get(index)
    if study.network is not None and index in ("lolf", "lold"):
        reason = reason or "that is available on a single bus only (--network none)"
    if index == "lole_days" and not reason and study.single_bus.riskiest_steps_move:
        reason = "outages of plant on profiles move each day's riskiest step; rank on lole"
    if reason:
        raise InputError(f"{study.case.name} cannot be ranked on {index}: {reason}.")


def _single_bus_shares(study: Adequacy, index: str) -> Columns:
    count = itertools.count(1)
    found = shares(
        partial(study.single_bus.risk, index),
        study.model.system.fleet.q,
        study.single_bus.risk(index),
        lambda: report(f"Sharing the risk: pass {(done := next(count))}", done / (done + 40)),
    )
    study.settings["shared_risk"] = found.shared
    if found.error > 1000 * TOLERANCE:
        study.warnings.append(f"The Shapley shares miss their total by {found.error:.1e} of it.")
    return found.columns


def _on_network(
    study: Adequacy, network: "Composite", exact_shares: Columns, run: Run
) -> tuple[Indices, Risk, Columns, Columns]:
    index, by, q = study.settings["index"], study.settings["by"], network.q

    def columns(outcome: "Outcome") -> tuple[Indices, Risk, Columns, Columns]:
        risk = outcome.risk
        assert risk is not None
        values, errors = measures(risk), measure_errors(risk)
        for name, added in outcome.blended.items():
            exact = exact_shares[name]
            values[name] = np.pad(exact, (0, len(q) - len(exact))) + q * added.value
            if risk.errors:
                errors[name] = q * added.error
        return outcome.indices, risk, values, errors

    def errors_of_leaders(outcome: "Outcome") -> Floats:
        _, _, values, errors = columns(outcome)
        # An RRW near infinity can never be known to a share of itself; its criticality can.
        name = "criticality" if by == "rrw" and values["criticality"].max() > 0.9 else by
        leading = np.argsort(np.argsort(-values[name], kind="stable")) < _LEADERS
        first = np.abs(values[name][leading]).max()
        if first > errors[name][leading].max():
            return np.where(leading, errors[name] / first, 0)
        # Where no component stands out from the noise, it is enough to know that none matters.
        return np.nan_to_num(100 * errors["criticality"], nan=np.inf)

    promise = np.ones_like(q) if by in ("birnbaum", "raw") else np.sqrt(q) + 1e-9
    wanted = blends(q) if exact_shares else {}
    outcome = network.solve(index, study.method, run, wanted, errors_of_leaders, promise)
    study.record(outcome.facts, run)
    indices, risk, values, errors = columns(outcome)
    if exact_shares:
        study.settings["shared_risk"] = float(values["shapley"].sum())
    return indices, risk, values, errors
