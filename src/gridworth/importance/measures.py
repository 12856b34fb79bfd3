"""The classical measures, and the ranks that any measure gives."""

import numpy as np

from gridworth._arrays import Floats
from gridworth.engines.risk import Risk

MEASURES = {
    "criticality": "the share of the risk that goes if the component never fails",
    "improvement": "the risk that goes if the component never fails",
    "birnbaum": "the risk with it failed, less the risk with it perfect",
    "raw": "risk achievement worth: the risk with it failed, over the risk",
    "rrw": "risk reduction worth: the risk, over the risk with it perfect",
}
_SAME = 1e-9
"""Values this close, relatively, share a rank: what parts them is rounding."""


def measures(risk: Risk) -> dict[str, Floats]:
    """With no risk at all the ratios are undefined; RRW is infinite for a part that causes all."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        total = risk.value or np.nan
        criticality = np.where(risk.if_perfect == 0, total, risk.improvement) / total
        return {
            "birnbaum": risk.birnbaum,
            "improvement": risk.improvement,
            "raw": np.maximum(1 + (risk.birnbaum - risk.improvement) / total, 0),
            "rrw": np.where(risk.improvement == 0, total / total, total / risk.if_perfect),
            "criticality": criticality,
        }


def measure_errors(risk: Risk) -> dict[str, Floats]:
    """Standard errors by the delta method; none for a risk that is not sampled."""
    if risk.errors is None:
        return {}
    value, birnbaum, q = risk.errors
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        total = risk.value or np.nan
        per_birnbaum = np.hypot(birnbaum, risk.birnbaum * value / total) / total
        return {
            "birnbaum": birnbaum,
            "improvement": q * birnbaum,
            "raw": (1 - q) * per_birnbaum,
            "rrw": q * per_birnbaum * (total / risk.if_perfect) ** 2,
            "criticality": q * per_birnbaum,
        }


def ranking_key(risk: Risk, measure: str, values: Floats) -> Floats:
    """What to sort by: RAW and RRW less 1, as in them a small part's digits are lost beside 1."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if measure == "raw":
            key = risk.birnbaum - risk.improvement
        elif measure == "rrw":
            key = risk.improvement / risk.if_perfect
        else:
            key = values
    return np.where(np.isnan(values), np.nan, key)


def ranks(values: Floats) -> Floats:
    """1 for the largest. Equals share the best of their places; an undefined value has none."""
    order = np.argsort(-values, kind="stable")
    ordered = values[order]
    tied = np.append(False, np.isclose(ordered[1:], ordered[:-1], rtol=_SAME, atol=0))
    places = np.empty(len(values))
    places[order] = np.maximum.accumulate(np.where(tied, 0, np.arange(1, len(values) + 1)))
    return np.where(np.isnan(values), np.nan, places)
