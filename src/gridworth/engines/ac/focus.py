"""Which of the sampled states get an AC solve.

States fall into strata: by their margin, by what the stand-in sheds, and by the branches out. Each
is solved with a chance in proportion to its weight times its stratum's usual difference, and then
counts for one over that chance. No chance is 0, so a bad guess costs time and causes no bias.
"""

from dataclasses import dataclass, field

import numpy as np

from gridworth._arrays import Bools, Floats, Ints

_MARGINS = np.array([-0.3, -0.15, -0.06, -0.02, 0, 0.015, 0.04, 0.08, 0.16, 0.3])
_NEAR = 0.015
_SHAPE = (len(_MARGINS) + 1, 3, 3)
_EXPLORING = 0.25
"""The share of the solves that goes to strata in which no difference is expected."""


def _prior() -> tuple[Floats, Bools]:
    """Each stratum's usual difference before any is seen, and whether one is expected there."""
    least, sheds, branches = np.meshgrid(np.append(-1, _MARGINS), *[range(3)] * 2, indexing="ij")
    expected = (least < _NEAR) | (sheds > 0)
    fading = np.minimum(6.0**branches / (1 + (least / 0.01) ** 2), 1)
    return np.where(expected, 1, fading).ravel(), expected.ravel()


def strata(margin: Floats, shed: Floats, branches_out: Floats) -> Ints:
    """`margin` and `shed` are shares of the highest demand."""
    places = (
        np.searchsorted(_MARGINS, margin, side="right"),
        (shed > 0) * 1 + (shed > _NEAR),
        np.minimum(np.rint(branches_out), 2).astype(np.int64),
    )
    return np.asarray(np.ravel_multi_index(places, _SHAPE))


@dataclass(frozen=True)
class Seen:
    """The differences met in each stratum, in units of a usual one."""

    count: Floats = field(default_factory=lambda: np.zeros(np.prod(_SHAPE)))
    squares: Floats = field(default_factory=lambda: np.zeros(np.prod(_SHAPE)))

    @staticmethod
    def of(stratum: Ints, difference: Floats) -> "Seen":
        sums = np.ones(len(stratum)), difference**2
        return Seen(
            *(np.bincount(stratum, own, int(np.prod(_SHAPE))).astype(float) for own in sums)
        )

    def __add__(self, other: "Seen") -> "Seen":
        return Seen(self.count + other.count, self.squares + other.squares)

    def usual(self) -> tuple[Floats, Bools]:
        """As _prior, which counts for two samples."""
        prior, expected = _prior()
        size = np.sqrt((self.squares + 2 * prior**2) / (self.count + 2))
        return size, expected | (self.squares > 0)


def chances(size: Floats, expected: Bools, solves: float) -> Floats:
    """Of being solved, for samples of these likely sizes. They add up to about `solves`."""
    chance = np.zeros(len(size))
    chance[expected] = _filled(size[expected], (1 - _EXPLORING) * solves)
    chance[~expected] = _filled(size[~expected], solves - float(chance.sum()))
    return chance


def _filled(size: Floats, total: float) -> Floats:
    """In proportion to size, but at most 1."""
    if np.count_nonzero(size) <= total:
        return (size > 0).astype(float)
    falling = -np.sort(-size[size > 0])
    certain = np.arange(len(falling))
    scale = (total - certain) / np.cumsum(falling[::-1])[::-1]
    filled: Floats = np.minimum(size * scale[np.argmax(scale * falling <= 1)], 1)
    return filled
