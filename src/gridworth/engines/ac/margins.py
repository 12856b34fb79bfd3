"""How near a state is to the AC network's limits. It steers the sampling, and enters no figure.

At the tightest step, the loads are raised as far as they will go with each component out. What each
outage takes from that headroom is taken to add up, and to hold at other steps.
"""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from gridworth._arrays import Floats, Ints
from gridworth.engines.ac.plant import Plant
from gridworth.engines.composite.question import Question
from gridworth.engines.composite.variables import AS_IT_IS, Cases
from gridworth.network.optimal.delivery import MostDelivered
from gridworth.network.optimal.feeding import Condition
from gridworth.runs.batches import Run
from gridworth.runs.progress import report

_SURVEY = 1e5
"""The most solves, times the buses."""
_BATCH = 4
_SUSPECT = 0.05


class _Headroom:
    def __init__(self, plant: Plant, step: int) -> None:
        feeding = plant.feeding(plant.load_pu(step))
        self._most, self._loaded = MostDelivered(feeding, regional=False), feeding.load_mw > 0

    def __call__(self, conditions: Sequence[Condition]) -> list[float]:
        """A failed solve counts as having none, so that states like it are looked at."""
        found = map(self._most, conditions)
        return [float(each.factor[self._loaded].min(initial=9)) if each else 0.0 for each in found]


class Margins:
    """They are shares of the highest demand."""

    def __init__(self, plant: Plant, question: Question, run: Run) -> None:
        """`question` is the stand-in's."""
        demand_mw, variables = plant.system.demand_mw(), question.variables
        self.scale_mw = scale_mw = float(demand_mw.max()) or 1.0
        step = int(np.where(demand_mw > 0, question.reserve_mw, np.inf).argmin())
        intact = plant.at(question.intact[0], step)
        conditions, alike = {intact.key(): intact}, {}
        lost_mw = np.zeros(variables.components)
        affordable = _SURVEY / plant.wiring.network.buses
        for component in np.argsort(-variables.q, kind="stable").tolist():
            state, lost = question.intact[0].copy(), plant.system.fleet.derated.get(component)
            state[component] = 1 + (lost.values.argmax() if lost else 0)
            own = plant.at(state, step)
            lost_mw[component] = intact.supply_mw.sum() - own.supply_mw.sum()
            if len(conditions) < affordable:
                conditions.setdefault(key := own.key(), own)
                alike[component] = key
        found = _survey(plant, step, list(conditions.values()), run)
        factor = dict(zip(conditions, found, strict=False))
        self.solves = len(factor)

        best, taken_mw = factor[intact.key()], lost_mw.copy()
        # Until it has been looked at, any branch may be the one that matters.
        taken_mw[variables.is_branch] = max(best - 1, 0) * demand_mw[step] + _SUSPECT * scale_mw
        for component, key in alike.items():
            if key in factor:
                taken_mw[component] = max(best - factor[key], 0) * demand_mw[step]
        self.taken: Floats = np.column_stack([taken_mw, lost_mw]) / scale_mw
        """[component, from the network's headroom or from the reserve]"""
        self._calm = [each.values / scale_mw for each in plant.system.fleet.weathers()]
        calm = sum(own.min() for own in self._calm)
        reserve = question.reserve_mw / scale_mw
        headroom = (best - 1) * demand_mw[step] / scale_mw + calm + reserve - reserve[step]
        self._intact = np.column_stack([headroom, reserve])
        self._is_branch = variables.is_branch

    def __call__(self, cases: Cases, steps: Ints) -> tuple[Floats, Floats]:
        """Each case's margin, and how many branches are out in it."""
        count, effects = len(self.taken), np.column_stack([self.taken, self._is_branch])
        out = cases.states[:, :count] != 0
        sums = (out @ effects)[cases.row]
        change = ((cases.value != 0) * 1.0 - out[cases.row, cases.variable]) * (
            cases.variable != AS_IT_IS
        )
        sums += change[:, None] * effects[cases.variable]
        margin: Floats = (self._intact[steps] - sums[:, :2]).min(axis=1)
        for column, calm in enumerate(self._calm, count):
            margin -= calm[cases.states[cases.row, column]]
        return margin, sums[:, 2]


def _survey(plant: Plant, step: int, conditions: list[Condition], run: Run) -> list[float]:
    """If time is short, only of the first."""
    batches = [conditions[at : at + _BATCH] for at in range(0, len(conditions), _BATCH)]
    factors = []
    with closing(run.map("margins", _Headroom(plant, step), batches, alone=True)) as results:
        for found in results:
            factors += found
            report("Taking out each component, on the AC network", len(factors) / len(conditions))
            if run.must_hurry(0.5):
                break
    return factors
