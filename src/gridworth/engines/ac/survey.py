"""How far the loads can be raised on the AC network, with components out alone or together.

Those that meet at a bus stand in for one another: any one unit may hold its voltage up, or any one
line feed it. No single outage then hints at what they do together, so they are taken out in sets.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing

import numpy as np

from gridworth._arrays import Array, Floats
from gridworth.engines.ac.plant import Plant
from gridworth.network.optimal.delivery import MostDelivered
from gridworth.network.optimal.feeding import Condition
from gridworth.runs.batches import Run
from gridworth.runs.progress import report

Outage = tuple[int, ...]

_WORK, _CHEAP_WORK = 1e5, 3e3
"""The most solves, times the buses; and up to how many go on pairs of neighbouring buses."""
_MOST_AT_A_PLACE = 10
_BATCH = 4


class _Headroom:
    def __init__(self, plant: Plant, step: int) -> None:
        feeding = plant.feeding(plant.load_pu(step))
        self._most, self._loaded = MostDelivered(feeding, regional=False), feeding.load_mw > 0

    def __call__(self, conditions: Sequence[Condition]) -> list[float]:
        """A failed solve counts as having none, so that states like it are looked at."""
        found = map(self._most, conditions)
        return [float(each.factor[self._loaded].min(initial=9)) if each else 0.0 for each in found]


class Survey:
    def __init__(self, plant: Plant, intact: Array, q: Floats, step: int) -> None:
        self._plant, self._intact, self._q, self._step = plant, intact, q, step
        net, whole = plant.wiring.network, self._without(())
        self.lost_mw = np.zeros(len(q))
        self._size = np.zeros(len(q))
        self._at_bus: list[set[int]] = [set() for _ in range(net.buses)]
        for component in range(len(q)):
            own = self._without((component,))
            mw, opened = whole.supply_mw - own.supply_mw, whole.up & ~own.up
            mvar = np.minimum(whole.max_mvar, 1e6) - np.minimum(own.max_mvar, 1e6)
            self.lost_mw[component] = mw.sum()
            self._size[component] = np.inf if opened.any() else (mw + mvar).sum()
            if 0 < q[component] < 1:
                for bus in (*np.flatnonzero(mw + mvar), *net.from_bus[opened], *net.to_bus[opened]):
                    self._at_bus[bus].add(component)

    def _without(self, outage: Outage) -> Condition:
        state = self._intact.copy()
        for component in outage:
            lost = self._plant.system.fleet.derated.get(component)
            state[component] = 1 + (lost.values.argmax() if lost else 0)
        return self._plant.at(state, self._step)

    def _sets(self, place: set[int], least_chance: float) -> Iterator[tuple[Outage, float]]:
        """Of its branches and largest units, each with its chance."""
        largest = sorted(place, key=lambda each: (-self._size[each], each))[:_MOST_AT_A_PLACE]
        found: list[tuple[Outage, float]] = [((), 1.0)]
        for each in sorted(largest):
            more = (((*outage, each), chance * self._q[each]) for outage, chance in found)
            found += [own for own in more if own[1] >= least_chance]
        return (own for own in found if len(own[0]) > 1)

    def _joint(self, places: Iterable[set[int]], least_chance: float) -> dict[Outage, float]:
        return dict(own for place in places for own in self._sets(place, least_chance))

    def factors(self, least_chance: float, run: Run) -> tuple[dict[Outage, float], int]:
        """What the loads can be multiplied by, in the likeliest outages that work and time allow;
        and the solves made. Sets that are rarer than `least_chance` are passed over."""
        net, at_bus = self._plant.wiring.network, self._at_bus
        singles = {(each,): float(q) for each, q in enumerate(self._q)}
        local = {(): 2.0} | singles | self._joint(at_bus, least_chance)
        conditions: dict[bytes, Condition] = {}
        keys: dict[Outage, bytes] = {}

        def take(chances: dict[Outage, float], work: float) -> None:
            for outage in sorted(chances, key=lambda each: -chances[each]):
                if len(conditions) * net.buses >= work:
                    return
                own = self._without(outage)
                keys[outage] = own.key()
                conditions.setdefault(keys[outage], own)

        take(local, _WORK)
        if len(conditions) * net.buses < _CHEAP_WORK:
            ends = zip(net.from_bus, net.to_bus, strict=True)
            take(self._joint((at_bus[a] | at_bus[b] for a, b in ends), least_chance), _CHEAP_WORK)
        factor = dict(zip(conditions, self._solve(list(conditions.values()), run), strict=False))
        return {outage: factor[key] for outage, key in keys.items() if key in factor}, len(factor)

    def _solve(self, conditions: list[Condition], run: Run) -> list[float]:
        """If time is short, only the first."""
        batches = [conditions[at : at + _BATCH] for at in range(0, len(conditions), _BATCH)]
        work, factors = _Headroom(self._plant, self._step), []
        with closing(run.map("margins", work, batches, alone=True)) as results:
            for found in results:
                factors += found
                report("Taking out components, on the AC network", len(factors) / len(conditions))
                if run.must_hurry(0.5):
                    break
        return factors
