"""How near a state is to the AC network's limits. It steers the sampling, and enters no figure.

At the tightest step, the loads are raised as far as they will go with each component out. What each
outage takes from that headroom is taken to add up, and to hold at other steps. But the units of
one bus are also taken out together, since the last of them takes the bus's voltage support with it.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial

import numpy as np

from gridworth._arrays import Array, Floats, Ints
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
_UNLIKELY = 1e-8

Outage = tuple[int, ...]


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
        at = partial(_without, plant, question.intact[0], step)
        intact, count = at(()), variables.components
        lost_mw, size = np.zeros(count), np.zeros(count)
        for component in range(count):
            own = at((component,))
            lost_mw[component] = intact.supply_mw.sum() - own.supply_mw.sum()
            with_it, without = (np.minimum(each.max_mvar, scale_mw).sum() for each in (intact, own))
            size[component] = lost_mw[component] + with_it - without
        stations = _stations(plant.wiring.unit_bus, variables.q, size)
        outages: list[Outage] = [(), *((each,) for each in range(count))]
        outages += [outage for station in stations for outage in _deepening(station, variables.q)]
        outages.sort(key=lambda outage: -variables.q[list(outage)].prod())
        factor, self.solves = _survey(plant, step, outages, at, run)

        best = factor[()]
        measured = {out: max(best - own, 0) * demand_mw[step] for out, own in factor.items()}
        # Until it has been looked at, any branch may be the one that matters.
        suspect_mw = max(best - 1, 0) * demand_mw[step] + _SUSPECT * scale_mw
        guess_mw = np.where(variables.is_branch, suspect_mw, lost_mw)
        taken_mw = np.array([measured.get((each,), guess_mw[each]) for each in range(count)])
        self._together: list[tuple[Floats, Floats]] = []
        """For some stations: sizes lost, and what those take beyond the sum of their units."""
        sizes = []
        for station in stations:
            if seen := [list(out) for out in _deepening(station, variables.q) if out in measured]:
                lost = [size[station[0]], *(size[out].sum() for out in seen)]
                more = [0, *(max(measured[tuple(out)] - taken_mw[out].sum(), 0) for out in seen)]
                self._together.append((np.array(lost), np.array(more) / scale_mw))
                sizes.append(size * np.isin(np.arange(count), station))
        self.taken: Floats = np.column_stack([taken_mw, lost_mw]) / scale_mw
        """[component, from the network's headroom or from the reserve]"""
        self._calm = [each.values / scale_mw for each in plant.system.fleet.weathers()]
        calm = sum(own.min() for own in self._calm)
        reserve = question.reserve_mw / scale_mw
        headroom = (best - 1) * demand_mw[step] / scale_mw + calm + reserve - reserve[step]
        self._intact = np.column_stack([headroom, reserve])
        self._effects = np.column_stack([self.taken, variables.is_branch, *sizes])

    def __call__(self, cases: Cases, steps: Ints) -> tuple[Floats, Floats]:
        """Each case's margin, and how many branches are out in it."""
        count, effects = len(self.taken), self._effects
        out = cases.states[:, :count] != 0
        sums = (out @ effects)[cases.row]
        change = ((cases.value != 0) * 1.0 - out[cases.row, cases.variable]) * (
            cases.variable != AS_IT_IS
        )
        sums += change[:, None] * effects[cases.variable]
        for column, (lost, more) in enumerate(self._together, 3):
            sums[:, 0] += np.interp(sums[:, column], lost, more)
        margin: Floats = (self._intact[steps] - sums[:, :2]).min(axis=1)
        for column, calm in enumerate(self._calm, count):
            margin -= calm[cases.states[cases.row, column]]
        return margin, sums[:, 2]


def _without(plant: Plant, intact: Array, step: int, outage: Outage) -> Condition:
    state = intact.copy()
    for component in outage:
        lost = plant.system.fleet.derated.get(component)
        state[component] = 1 + (lost.values.argmax() if lost else 0)
    return plant.at(state, step)


def _stations(unit_bus: Ints, q: Floats, size: Floats) -> list[Outage]:
    """At each bus, the units that can fail, the largest first."""
    by_bus: dict[int, list[int]] = {}
    for unit in np.argsort(-size[: len(unit_bus)], kind="stable").tolist():
        if 0 < q[unit] < 1 and size[unit] > 0:
            by_bus.setdefault(int(unit_bus[unit]), []).append(unit)
    return [tuple(units) for units in by_bus.values()]


def _deepening(station: Outage, q: Floats) -> list[Outage]:
    """Its first two units, its first three and so on, while that may happen."""
    likely = int((np.cumprod(q[list(station)]) >= _UNLIKELY).sum())
    return [station[:depth] for depth in range(2, likely + 1)]


def _survey(
    plant: Plant, step: int, outages: list[Outage], at: Callable[[Outage], Condition], run: Run
) -> tuple[dict[Outage, float], int]:
    """The headroom in as many of the first as work and time allow; and the solves made."""
    conditions: dict[bytes, Condition] = {}
    keys = {}
    for outage in outages:
        if len(conditions) >= max(_SURVEY / plant.wiring.network.buses, 1):
            break
        own = at(outage)
        keys[outage] = own.key()
        conditions.setdefault(keys[outage], own)
    distinct = list(conditions.values())
    batches = [distinct[first : first + _BATCH] for first in range(0, len(distinct), _BATCH)]
    factors = []
    with closing(run.map("margins", _Headroom(plant, step), batches, alone=True)) as results:
        for found in results:
            factors += found
            report("Taking out each component, on the AC network", len(factors) / len(distinct))
            if run.must_hurry(0.5):
                break
    factor = dict(zip(conditions, factors, strict=False))
    return {outage: factor[key] for outage, key in keys.items() if key in factor}, len(factors)
