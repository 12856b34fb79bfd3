"""The one question that every engine answers, and the indices that come with the answer."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from gridworth._arrays import Floats


@dataclass(frozen=True)
class Risk:
    """A risk F and, for every component at once, F with it perfect and with it failed.

    The two differences are given rather than left to the reader, because subtracting near-equal
    risks would lose the digits of the components that matter least.
    """

    value: float
    if_perfect: Floats
    birnbaum: Floats
    """F(failed) - F(perfect)."""
    improvement: Floats
    """F - F(perfect). For an expected loss it is q times birnbaum; for a frequency it is not."""
    errors: "RiskErrors | None" = None


class RiskErrors(NamedTuple):
    """Standard errors of a sampled expected loss. F and B come from independent samples."""

    value: float
    birnbaum: Floats
    q: Floats


class RiskModel(Protocol):
    """The risk as a function of the components' unavailabilities."""

    def __call__(self, q: Floats, /) -> Risk: ...


class Blend(NamedTuple):
    """Asks for Σ_k weight[k, i] B_i(q[k]): each Birnbaum as a mean over other unavailabilities."""

    q: Floats
    weight: Floats
    """Adds up to 1 for each component."""


@dataclass(frozen=True)
class Indices:
    system: dict[str, float]
    load_lole_h: Floats
    load_eens_mwh: Floats
    errors: "Indices | None" = None
    """Standard errors, if the figures are sampled."""
