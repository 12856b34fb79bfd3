"""A turbine's output from the wind: step by step, or as states with probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridworth._arrays import Floats, Ints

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


def reduce_states(output_pu: Floats, probability: Floats, states: Ints) -> tuple[Floats, Floats]:
    """Share each output of [turbine, speed] between its two neighbours among so many evenly spaced
    ones, which keeps the mean. A turbine with 0 states stays as it is.

    All go to their upper neighbours together, as far as their shares allow.
    """
    steps = np.maximum(states[:, None] - 1, 1)
    below = np.where(states[:, None] > 0, np.floor(output_pu * steps), output_pu)
    share = np.where(states[:, None] > 0, output_pu * steps - below, 0)
    edges = np.pad(np.sort(share, axis=0), ((1, 1), (0, 0)), constant_values=((0, 1), (0, 0)))
    outputs = [(below + (share > edge)) / steps for edge in edges[:-1]]
    return np.hstack(outputs), (np.diff(edges, axis=0) * probability).ravel()
