"""A power system as engines see it: positions in arrays, with no names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from gridworth._arrays import Array, Bools, Floats, Ints
from gridworth.network.model import Network

NONE = -1


class States(NamedTuple):
    values: Floats
    probability: Floats


class Resource(NamedTuple):
    values: Floats
    """Output as a share of capacity."""
    probability: Floats
    weather: int
    """Resources on one weather are in the same state at any time. Weathers are numbered from 0."""


@dataclass(frozen=True)
class Fleet:
    """Generating units, then connectors: an entry for each in every array."""

    units: int
    capacity_mw: Floats
    """0 for a connector."""
    q: Floats
    repair_rate: Floats
    """Per hour. NaN where it is not known; 0 for a part that is always in or always out."""
    via: Ints
    """The connector that it delivers through, or NONE."""
    profile: Ints
    """The row of Steps.output_pu that it follows, or NONE."""
    resource: Ints
    """The entry of `resources` that it follows, or NONE."""
    derated: Mapping[int, States]
    """For a unit with derated states: the MW that it loses, given that it is not at full output."""
    resources: Sequence[Resource]

    @property
    def weather(self) -> Ints:
        """That of each component's resource, or NONE."""
        return np.array([*(each.weather for each in self.resources), NONE])[self.resource]

    def weathers(self) -> list[States]:
        """For each, the MW that its units lack in each of its states, with none failed."""
        lacking: dict[int, States] = {}
        for at, (output_pu, probability, weather) in enumerate(self.resources):
            mw = (1 - output_pu) * self.capacity_mw[self.resource == at].sum()
            before = lacking[weather].values if weather in lacking else 0
            lacking[weather] = States(before + mw, probability)
        return [lacking[weather] for weather in range(len(lacking))]

    def part(self, units: Bools) -> tuple["Fleet", Ints]:
        """These units with the connectors that they deliver through, and their places here."""
        kept, at = np.zeros(len(self.q), dtype=bool), np.flatnonzero(units)
        while len(at):
            kept[at] = True
            at = np.setdiff1d(self.via[at], NONE)
        places = np.flatnonzero(kept)
        new = np.append(np.cumsum(kept) - 1, NONE)
        fleet = Fleet(
            int(units.sum()),
            self.capacity_mw[places],
            self.q[places],
            self.repair_rate[places],
            new[self.via[places]],
            self.profile[places],
            self.resource[places],
            {int(new[unit]): states for unit, states in self.derated.items() if kept[unit]},
            self.resources,
        )
        return fleet, places


@dataclass(frozen=True)
class Steps:
    """The study period, once for each level of forecast error, end to end."""

    hours: Floats
    chance: Floats
    """The probability of each step's level of forecast error."""
    load_pu: Floats
    """[shape, step]"""
    output_pu: Floats
    """[profile, step]"""
    previous: Ints | None
    """The step before each, the period taken as repeating. None if the steps have no order."""
    day_starts: Ints | None
    """The first step of each day. None if the steps have no order, or outlast a day."""
    days_each: float = 1.0
    """The days that each of those stands for, when a constant load is kept as one step."""
    clock_h: Floats | None = None
    """For one level: when each step begins by the local clock, from the midnight of `first_day`.
    None if the steps have no order, or are all alike."""
    first_day: date | None = None
    levels: int = 1

    def __len__(self) -> int:
        return len(self.hours)

    @property
    def period_h(self) -> float:
        return float(f"{self.hours @ self.chance:.12g}")

    @property
    def months(self) -> Ints | None:
        """For one level: the month in which each step begins, from 1. None without dates."""
        if self.clock_h is None or self.first_day is None:
            return None
        dates = np.datetime64(self.first_day) + (self.clock_h / 24 + 1e-9).astype("timedelta64[D]")
        months: Ints = dates.astype("datetime64[M]").astype(np.int64) % 12 + 1
        return months

    def mean(self, values: Floats) -> Floats:
        """Over the levels of forecast error; the steps are along the last axis."""
        if self.levels == 1:
            return values
        mean: Floats = (values * self.chance).reshape(*values.shape[:-1], self.levels, -1).sum(-2)
        return mean


@dataclass(frozen=True)
class Loads:
    peak_mw: Floats
    shape: Ints
    """The row of Steps.load_pu that each follows."""
    voll: Floats
    """Value of lost load; NaN where it is not given."""
    chosen: Bools
    """The loads whose risk is studied."""


@dataclass(frozen=True)
class Wiring:
    """Where the fleet and the loads stand on a network, and how its branches fail."""

    network: Network
    unit_bus: Ints
    load_bus: Ints
    branch_state: Ints
    """For each branch, the entry of `q` whose state it has. Branches may share one."""
    q: Floats
    repair_rate: Floats


@dataclass(frozen=True)
class Storage:
    power_mw: Floats
    energy_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    initial_soc: Floats
    bus: Ints
    """Only on a network."""


@dataclass(frozen=True)
class System:
    fleet: Fleet
    loads: Loads
    steps: Steps

    @property
    def highest_mw(self) -> Floats:
        """Each load's own peak in the period."""
        highest: Floats = self.loads.peak_mw * self.steps.load_pu.max(axis=1)[self.loads.shape]
        return highest

    @property
    def full_pu(self) -> Floats:
        """Each component's full output over its capacity: 1, unless its profile passes that."""
        return np.append(self.steps.output_pu.max(axis=1, initial=1), 1)[self.fleet.profile]

    def demand_mw(self, weights: Array | float = 1.0) -> Floats:
        """At each step, the sum over the loads of their demand times their weight."""
        load_pu = self.steps.load_pu
        by_shape = np.bincount(self.loads.shape, self.loads.peak_mw * weights, len(load_pu))
        demand: Floats = np.einsum("p,ps->s", by_shape, load_pu)
        return demand
