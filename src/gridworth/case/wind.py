"""A turbine's output from the wind: step by step, or as states with probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridworth._arrays import Floats

_WEIBULL_SLICES = 20_000


@dataclass(frozen=True)
class PowerCurve:
    cut_in_ms: float
    rated_ms: float
    cut_out_ms: float
    shape: str

    def output_pu(self, speed_ms: Floats) -> Floats:
        v, low, rated = np.minimum(speed_ms, self.rated_ms), self.cut_in_ms, self.rated_ms
        x = (v - low) / (rated - low)
        if self.shape == "linear":
            rising = x
        elif self.shape == "cubic":
            rising = (v / rated) ** 3
        else:
            # The parabola through 0 at cut-in, 1 at rated speed, and the cube law half way.
            half_way = ((low + rated) / (2 * rated)) ** 3
            rising = x + (4 * half_way - 2) * x * (1 - x)
        running = (speed_ms >= low) & (speed_ms < self.cut_out_ms)
        return np.where(running, np.clip(rising, 0, 1), 0.0)


def weibull_classes(
    curves: Sequence[PowerCurve], shape: float, scale_ms: float
) -> tuple[Floats, Floats]:
    """Speeds and probabilities of a Weibull wind, sliced finely where any of the curves rises."""
    rising = (np.linspace(c.cut_in_ms, c.rated_ms, _WEIBULL_SLICES + 1) for c in curves)
    edges = np.unique(np.concatenate([[0, np.inf], [c.cut_out_ms for c in curves], *rising]))
    with np.errstate(over="ignore"):
        exceeded = np.exp(-((edges / scale_ms) ** shape))
    return (edges[:-1] + edges[1:]) / 2, exceeded[:-1] - exceeded[1:]


def reduce_states(output_pu: Floats, probability: Floats, states: int) -> tuple[Floats, Floats]:
    """Share each output between its two neighbours among evenly spaced ones, keeping the mean."""
    place = output_pu * (states - 1)
    below = np.minimum(place.astype(np.int64), states - 2)
    reduced = np.zeros(states)
    np.add.at(reduced, below, probability * (below + 1 - place))
    np.add.at(reduced, below + 1, probability * (place - below))
    return np.arange(states) / (states - 1), reduced


def reduce_jointly(
    output_pu: Floats, probability: Floats, size_mw: Floats, states: int
) -> tuple[Floats, Floats]:
    """For unlike turbines on one wind, from [turbine, speed]: classes of their total output, in
    which each has its own mean. Calm and full output stay classes of their own."""
    total = np.average(output_pu, axis=0, weights=size_mw + 1e-12)
    place = np.where(output_pu.min(axis=0) == 1, states - 1, np.ceil(total * (states - 2)))
    where = np.unique(place, return_inverse=True)[1]
    chances = np.bincount(where, probability).astype(float)
    return np.array([np.bincount(where, probability * own) for own in output_pu]) / chances, chances
