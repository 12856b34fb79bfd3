"""The AC network's states by falling probability, each solved at every step."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial

from gridworth._arrays import Array, Floats, Ints
from gridworth.engines.ac.plant import Plant
from gridworth.engines.ac.states import AcStates
from gridworth.engines.capacity.indices import SingleBus
from gridworth.engines.composite.engine import Composite
from gridworth.engines.composite.evaluator import Evaluator
from gridworth.engines.composite.variables import Cases
from gridworth.engines.risk import Blend, Outcome, Trouble
from gridworth.engines.system import System, Wiring
from gridworth.network.model import BY_LOAD
from gridworth.runs.batches import Run
from gridworth.runs.notes import note

MOST_STEPS = 200
_FEW_SOLVES = 300


def is_small(plant: Plant) -> bool:
    """Whether every state at every step makes only a few solves."""
    fleet, steps = plant.system.fleet, len(plant.system.steps)
    ways = [2.0 if 0 < q < 1 else 1.0 for q in (*fleet.q, *plant.wiring.q)]
    for unit, lost in fleet.derated.items():
        ways[unit] += len(lost.values) - 1
    solves = steps * math.prod(ways) * math.prod(len(w.values) for w in fleet.weathers())
    return steps <= MOST_STEPS and solves <= _FEW_SOLVES


class _AcEvaluator(Evaluator):
    """Where a solve fails, the DC network's figures stand."""

    is_alone, is_piecewise_linear = True, False

    def __init__(
        self, plant: Plant, system: System, wiring: Wiring, intact: Array, tie_mw: float
    ) -> None:
        super().__init__(system, wiring, intact, tie_mw)
        self.size = 2000 * (100 + self.size)
        self._states = AcStates(plant, self.order)

    def shed(self, cases: Cases, steps: Ints, depth: int, by_load: bool = False) -> Floats:
        values, ac = super().shed(cases, steps, BY_LOAD, True), self._states(cases, steps)
        values[~ac.failed, 0] = ac.values[~ac.failed, 0]
        note(ac.troubles)
        return values if by_load else values[..., :2]


class AcEnumerated(Composite):
    def __init__(self, plant: Plant, single_bus: SingleBus) -> None:
        super().__init__(plant.system, plant.wiring, single_bus, partial(_AcEvaluator, plant))

    def solve(
        self,
        index: str,
        method: str,
        run: Run,
        blends: Mapping[str, Blend] | None = None,
        errors_of: Callable[[Outcome], Floats] | None = None,
        promise: Floats | None = None,
    ) -> Outcome:
        return super().solve(index, "enumerate", run, blends)

    def _with_notes(self, outcome: Outcome, notes: set[Hashable]) -> Outcome:
        return replace(outcome, troubles=[each for each in notes if isinstance(each, Trouble)])
