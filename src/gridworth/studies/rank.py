"""Which components matter most?"""

import itertools
import re
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from gridworth._arrays import Floats
from gridworth._errors import InputError, choose
from gridworth.engines.risk import Risk
from gridworth.formats import CaseLike
from gridworth.importance.measures import MEASURES, measures, ranking_key, ranks
from gridworth.importance.shares import SHARES, TOLERANCE, shares
from gridworth.results.result import Result
from gridworth.studies._adequacy import INDICES, Adequacy, prepare
from gridworth.studies._period import LoadOptions
from gridworth.studies._progress import watcher

_DIGITS = re.compile(r"[0-9]+")


def rank(
    case: CaseLike,
    *,
    index: str = "eens",
    by: str = "criticality",
    network: str | None = None,
    method: str = "auto",
    peak: bool = False,
    load_scale: float = 1.0,
    load_uncertainty: float = 0.0,
    day: str | date | None = None,
) -> Result:
    """Every unit and connector by importance, in the tables `components` and `system`.

    Args:
        case: a Case, a path, or the name of a bundled case.
        index: the risk: lolp, lole, lole_days, eens, edns, lolf, lold or cost.
        by: the measure that sets the order: criticality, improvement, birnbaum, raw or rrw. Naming
            shapley, weighted_shapley or banzhaf adds those three columns.

    The other arguments are those of `assess`.
    """
    index, by = choose("index", index, list(INDICES)), choose("by", by, [*MEASURES, *SHARES])
    if index == "lold" and by in SHARES:
        raise InputError("lold is a ratio, so it has no shares. Share lole or lolf instead.")
    study = prepare(case, network, method, LoadOptions(peak, load_scale, load_uncertainty, day))
    if reason := study.engine.omitted.get(index):
        raise InputError(f"{study.case.name} cannot be ranked on {index}: {reason}.")
    study.settings.update(index=index, by=by)
    if index == "lole_days" and study.engine.days_are_fixed:
        study.warnings.append(
            "With plant on profiles, an outage can move a day's riskiest step. The measures keep "
            "that step where it is, so they are approximate; those on lole are exact."
        )

    risk = study.engine.risk(index)
    columns = measures(risk)
    if by in SHARES:
        columns |= _shares(study, index, risk)
    if not risk.value > 0:
        study.warnings.append(
            f"There is no {index} to compare with, so raw, rrw and criticality are undefined."
        )
    places = ranks(ranking_key(risk, by, columns[by]))
    return study.result("rank", study.engine.indices(), components=_table(study, places, columns))


def _shares(study: Adequacy, index: str, risk: Risk) -> dict[str, Floats]:
    count = itertools.count(1)
    found = shares(
        partial(study.engine.risk, index),
        study.model.system.fleet.q,
        risk,
        lambda: watcher.get()(f"Sharing the risk: pass {next(count)}"),
    )
    study.settings["shared_risk"] = found.shared
    if found.error > 1000 * TOLERANCE:
        study.warnings.append(f"The Shapley shares miss their total by {found.error:.1e} of it.")
    return found.columns


def _table(study: Adequacy, places: Floats, columns: dict[str, Floats]) -> pd.DataFrame:
    """By rank; equals by Birnbaum, then by name, so that the order of the input never shows."""
    model = study.model
    natural = [_DIGITS.sub(lambda digits: digits[0].zfill(12), name) for name in model.components]
    by_name = np.array(model.components), np.array(natural)
    order = np.lexsort((*by_name, ranks(columns["birnbaum"]), places))
    places, undefined = places[order], np.isnan(places[order])
    whole = np.nan_to_num(places).astype(np.int64)
    return pd.DataFrame(
        {
            "component": [model.components[at] for at in order],
            "rank": pd.arrays.IntegerArray(whole, undefined) if undefined.any() else whole,
            "kind": [model.kinds[at] for at in order],
            "unavailability": model.system.fleet.q[order],
            **{name: values[order] for name, values in columns.items()},
        }
    )
