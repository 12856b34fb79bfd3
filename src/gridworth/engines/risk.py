"""The one question that every engine answers."""

from dataclasses import dataclass
from typing import Protocol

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


class RiskModel(Protocol):
    """The risk as a function of the components' unavailabilities."""

    def __call__(self, q: Floats, /) -> Risk: ...
