"""A live PyPSA network as the tables of a case. The network is only read, never changed."""

import math
import re
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from gridworth._arrays import Floats
from gridworth._errors import InputError, counted, listed
from gridworth.case.case import Source
from gridworth.case.headings import with_units
from gridworth.formats.tools.draft import Draft, Faulty
from gridworth.formats.tools.elements import Element
from gridworth.formats.tools.pypsa_branches import BASE_MVA, add_line, add_transformer
from gridworth.formats.tools.pypsa_components import Components

_ELECTRIC = re.compile(r"|ac|dc|el|hvdc|.*(elec|voltage).*", re.IGNORECASE)
_SHEDDING = re.compile(
    r"(?<![a-z])((load)?shed(ding)?|voll|ens|unserved|lost[ _-]?load)(?![a-z])", re.IGNORECASE
)
_DEAR, _BOUNDLESS_MW = 1000, 1e5
"""A cost per MWh, and a size, that no real plant has."""


class Network(Protocol):
    """A pypsa.Network."""

    @property
    def snapshot_weightings(self) -> pd.DataFrame: ...


def is_network(given: object) -> bool:
    kinds = type(given).__mro__
    return any(kind.__module__.startswith("pypsa") and kind.__name__ == "Network" for kind in kinds)


def from_network(network: Any) -> Source:
    if isinstance(network.snapshots, pd.MultiIndex) or getattr(network, "has_scenarios", False):
        raise InputError(
            "The network has investment periods or scenarios. Pass one with a single period and "
            "scenario, and only the assets that stand in it."
        )
    return _Conversion(network).source()


class _Conversion:
    def __init__(self, network: Any) -> None:
        name = str(network.name or "network")
        self._snapshots, self._draft = network.snapshots, Draft(name, name)
        self._parts = Components(network, self._draft)
        self._profiles: dict[bytes, str] = {}
        self._in_stores: set[str] = set()
        """The links that charge or discharge a store."""

    def _profile(self, name: str, pu: Floats) -> str | None:
        """Like series are kept once, under the first one's name."""
        if (pu == 1).all():
            return None
        name += " profile" * any(with_units(name))  # A name such as Wind (MW) states no unit.
        name = self._profiles.setdefault(pu.tobytes(), name)
        self._draft.profiles[name] = pu
        return name

    def source(self) -> Source:
        draft = self._draft
        draft.settings["base_mva"] = BASE_MVA
        if not (self._parts.weights > 0).any():
            raise InputError("No snapshot has a weight above 0 for generators. Give some.")
        self._buses()
        self._each("loads", self._load, "bus")
        self._each("generators", self._generator, "bus")
        self._each("storage_units", self._storage_unit, "bus")
        self._each("stores", self._store)
        self._each("links", self._link)
        self._each("lines", partial(add_line, self._parts), "bus0", "bus1")
        self._each("transformers", partial(add_transformer, self._parts), "bus0", "bus1")
        self._each("shunt_impedances", self._shunt, "bus")
        self._steps()
        extended = " but for extendable components, which have p_nom_opt" * self._parts.solved
        draft.warn(
            f"capacities are p_nom{extended}. "
            "Unit commitment, ramps and limits on energy are left out."
        )
        others = {
            kind: len(self._parts.static(kind)) for kind in ("processes", "global_constraints")
        }
        if unread := [f"{kind} ({counted(rows, 'row')})" for kind, rows in others.items() if rows]:
            draft.warn(f"these are left out: {listed(unread)}.")
        return draft.source()

    def _each(self, kind: str, reader: Callable[[Element], None], *ends: str) -> None:
        for each in self._parts.tables[kind]:
            with self._draft.reading(each.place):
                if not each.flag("active", True):
                    self._draft.leave_out(each.place.source, "not active", each.id)
                elif not all(self._is_electric(each, end) for end in ends):
                    self._draft.leave_out(
                        each.place.source, "on a bus that is not electric", each.id
                    )
                else:
                    reader(each)

    def _is_electric(self, element: Element, end: str) -> bool:
        if (bus := element.text(end)) not in self._parts.kv:
            raise Faulty(end, f"there is no bus '{bus}'.")
        return bus in self._draft.buses

    def _buses(self) -> None:
        buses = self._parts.tables["buses"]
        wired = {
            e.text(end)
            for kind in ("lines", "transformers")
            for e in self._parts.tables[kind]
            for end in ("bus0", "bus1")
        }
        alike = len({bus.text("carrier") for bus in buses}) == 1
        placed = any(bus.number("x", 0) or bus.number("y", 0) for bus in buses)
        for bus in buses:
            if alike or bus.id in wired or _ELECTRIC.fullmatch(bus.text("carrier")):
                own = {"base_kv": self._parts.kv[bus.id] or None, "area": bus.text("country")}
                own |= {
                    "vmin_pu": bus.limit("v_mag_pu_min") or None,
                    "vmax_pu": bus.limit("v_mag_pu_max"),
                }
                point = {axis: bus.number(axis, 0) for axis in "xy" if placed}
                self._draft.add("buses", bus.place, id=bus.id, **own, **point)
            else:
                self._draft.note(
                    bus.place.source, "not electric by its carrier, and left out", bus.id
                )

    def _steps(self) -> None:
        """One snapshot of weight 1 is PyPSA's way to have no time, which here is a year."""
        snapshots, weights = (
            self._snapshots[self._parts.weights > 0],
            self._parts.weights[self._parts.weights > 0],
        )
        if len(weights) == 1 and weights[0] == 1 and not self._draft.profiles:
            return
        columns: dict[str, Any] = {}
        if isinstance(snapshots, pd.DatetimeIndex) and snapshots.is_monotonic_increasing:
            columns["time"] = list(snapshots.to_pydatetime())
        elif (weights == weights[0]).all():
            self._draft.settings["step_h"] = weights[0]
        self._draft.profiles = columns | {"weight": weights} | self._draft.profiles

    def _load(self, load: Element) -> None:
        sign, bus = -load.number("sign", -1), load.text("bus")
        mw, mvar = np.broadcast_arrays(
            *(sign * self._parts.series(load, c, 0) for c in ("p_set", "q_set"))
        )
        if (peak := mw.max()) > 0 or (mvar.any() and not mw.any()):
            profile = self._profile(f"load {load.id}", mw.clip(0) / peak) if peak else None
            self._draft.load(load.place, load.id, bus, peak, mvar[mw.argmax()], profile=profile)
        if (least := mw.min()) < 0:
            profile = self._profile(f"injection {load.id}", mw.clip(None, 0) / least)
            self._draft.load(load.place, load.id, bus, least, 0, profile=profile)

    def _unit(self, own: Element, bus: str, mw: float, pu: Floats, per_mw: float = 1.0) -> None:
        """`per_mw` is what a MW of the component's own gives the bus."""
        if not mw * pu.max() > 0:
            self._draft.leave_out(own.place.source, "without output", own.id)
            return
        top = max(pu.max(), 1) if np.ptp(pu) else pu[0]
        self._draft.add(
            "units",
            own.place,
            id=own.id,
            bus=bus,
            capacity_mw=mw * per_mw * top,
            technology=own.text("carrier"),
            profile=self._profile(f"output {own.id}", pu.clip(0) / top),
            min_mw=min(max(self._parts.series(own, "p_min_pu", 0).min(), 0), top) * mw * per_mw
            if mw < math.inf
            else 0,
            cost_per_mwh=self._parts.series(own, "marginal_cost", 0).mean() / per_mw,
            cost_per_mw2h=self._parts.series(own, "marginal_cost_quadratic", 0).mean() / per_mw**2,
        )

    def _generator(self, own: Element) -> None:
        source, labels = own.place.source, f"{own.text('carrier')} {own.id}"
        is_dear = self._parts.series(own, "marginal_cost", 0).mean() >= _DEAR
        as_load = own.text("carrier").lower() == "load" or (is_dear and "load" in labels.lower())
        if as_load or _SHEDDING.search(labels):
            self._draft.leave_out(source, "a stand-in for shed load", own.id)
        elif (sign := own.number("sign", 1)) <= 0:
            self._draft.leave_out(source, "only able to draw power", own.id)
        else:
            mw = self._parts.size(own)
            if sign * mw >= _BOUNDLESS_MW:
                self._draft.note(source, "so large that it may hide all risk", own.id)
            if own.values["name"] in self._parts.dynamic("generators").get("p_set", ()):
                self._draft.note(source, "taken at p_max_pu, not at its series p_set", own.id)
            self._unit(own, own.text("bus"), mw, self._parts.series(own, "p_max_pu", 1), sign)

    def _storage_unit(self, own: Element) -> None:
        mw, source = self._parts.size(own), own.place.source
        out, into = self._parts.series(own, "p_max_pu", 1), -self._parts.series(own, "p_min_pu", -1)
        charges = into.max() > 0 and self._parts.series(own, "efficiency_store", 1).max() > 0
        if self._parts.series(own, "inflow", 0).any():
            if not charges:
                self._draft.note(
                    source, "a reservoir, taken as a unit with no limit on energy", own.id
                )
                self._unit(own, own.text("bus"), mw, out)
                return
            self._draft.note(source, "taken without its inflow", own.id)
        if not mw * out.min() > 0:
            self._draft.leave_out(source, "without output at some time", own.id)
            return
        if np.ptp(np.append(out, into)) or self._parts.series(own, "standing_loss", 0).any():
            self._draft.note(
                source, "taken to charge as fast as it discharges, with no standing loss", own.id
            )
        mwh = mw * own.number("max_hours", 1)
        held = (
            None
            if own.flag("cyclic_state_of_charge", False)
            else own.number("state_of_charge_initial", 0)
        )
        ways = (
            self._parts.series(own, f"efficiency_{way}", 1).mean() for way in ("store", "dispatch")
        )
        self._add_store(
            own, own.text("bus"), mw * out.min(), mwh, held, next(ways) * charges, next(ways)
        )

    def _add_store(
        self,
        own: Element,
        bus: str,
        mw: float,
        mwh: float,
        held: float | None,
        into: float,
        out: float,
    ) -> None:
        """One that is cyclic, and so holds no stated amount, starts full."""
        soc = 1.0 if held is None or not mwh else min(max(held / mwh, 0), 1)
        ways = {"charge_efficiency": into, "discharge_efficiency": out, "initial_soc": soc}
        self._draft.add(
            "storage", own.place, id=own.id, bus=bus, power_mw=mw, energy_mwh=mwh, **ways
        )

    def _links_at(self, bus: str, end: str, other: str) -> list[Element]:
        return [
            e
            for e in self._by_bus.get((end, bus), ())
            if e.flag("active", True) and self._is_electric(e, other)
        ]

    @cached_property
    def _by_bus(self) -> dict[tuple[str, str], list[Element]]:
        found: dict[tuple[str, str], list[Element]] = {}
        for kind, end in (("links", "bus0"), ("links", "bus1"), ("generators", "bus")):
            for each in self._parts.tables[kind]:
                found.setdefault((end, each.text(end)), []).append(each)
        return found

    def _store(self, own: Element) -> None:
        """On a bus of its own it is a store if one link charges it and one discharges it."""
        bus, size = own.text("bus"), self._parts.size(own)
        low, high = (
            self._parts.series(own, "e_min_pu", 0).max(),
            self._parts.series(own, "e_max_pu", 1).min(),
        )
        held = None if own.flag("e_cyclic", False) else own.number("e_initial", 0) - size * low
        if not 0 < (mwh := size * (high - low)) < math.inf:
            self._draft.leave_out(own.place.source, "without a finite size", own.id)
        elif self._is_electric(own, "bus"):
            self._draft.note(
                own.place.source, "taken to empty within a quarter of an hour at most", own.id
            )
            self._add_store(own, bus, 4 * mwh, mwh, held, 1, 1)
        else:
            self._store_behind_links(own, mwh, held)

    def _store_behind_links(self, own: Element, mwh: float, held: float | None) -> None:
        """One link charges it and one discharges it; or one does both, by running backwards."""
        bus, source = own.text("bus"), own.place.source
        ins, outs = self._links_at(bus, "bus1", "bus0"), self._links_at(bus, "bus0", "bus1")
        links = [*ins, *outs]
        both_ways = len(links) == 1 and self._parts.series(links[0], "p_min_pu", 0).max() < 0
        taken = any(each.id in self._in_stores for each in links) or ("bus", bus) in self._by_bus
        if taken or not (both_ways or len(ins) == len(outs) == 1):
            self._draft.leave_out(source, "not electric", own.id)
            return
        self._in_stores |= {each.id for each in links}
        into, out = (float(self._parts.series(links[at], "efficiency", 1).mean()) for at in (0, -1))
        forth = [
            self._parts.size(each) * self._parts.series(each, "p_max_pu", 1).min() for each in links
        ]
        back = self._parts.size(links[0]) * -self._parts.series(links[0], "p_min_pu", 0).max()
        charge_mw, mw = forth[0] if ins else back * out, forth[-1] * out if outs else back
        self._draft.note(source, "taken with its links as one store", own.id)
        if not math.isclose(charge_mw, mw, rel_tol=0.15):
            self._draft.note(source, "taken to charge as fast as it discharges", own.id)
        at = links[-1].text("bus1" if outs else "bus0")
        self._add_store(own, at, mw, mwh, held, into, out)

    def _link(self, own: Element) -> None:
        if own.id in self._in_stores:
            return
        draft, source, mw = self._draft, own.place.source, self._parts.size(own)
        ports = [key for key in own.values if re.fullmatch(r"bus[1-9]\d*", key) and own.text(key)]
        port, *more = [each for each in ports if self._is_electric(own, each)] or ["bus1"]
        if more:
            draft.note(source, "taken with only the first of its electric outputs", own.id)
        forth = self._parts.series(own, "p_max_pu", 1)
        efficiency = self._parts.series(own, "efficiency" + port[3:] * (port != "bus1"), 1)
        if not (self._is_electric(own, port) and efficiency.max() > 0):
            draft.leave_out(source, "feeding a bus that is not electric", own.id)
        elif self._is_electric(own, "bus0"):
            back = -self._parts.series(own, "p_min_pu", 0)
            if (efficiency != 1).any() or np.ptp(forth) or np.ptp(back):
                draft.note(source, "taken as lossless, at its lowest limits", own.id)
            limits = (mw * pu.min() if pu.min() > 0 else 0.0 for pu in (forth, back))
            draft.link(own.place, own.id, (own.text("bus0"), own.text(port)), *limits)
        elif ("bus", own.text("bus0")) in self._by_bus or not self._links_at(
            own.text("bus0"), "bus1", "bus0"
        ):
            draft.note(source, "taken as a unit whose fuel never runs out", own.id)
            self._unit(
                own,
                own.text(port),
                mw,
                forth * efficiency / (efficiency.max() or 1),
                efficiency.max() or 1,
            )
        else:
            draft.leave_out(source, "fed from electricity by way of another carrier", own.id)

    def _shunt(self, own: Element) -> None:
        bus = own.text("bus")
        times = -own.number("sign", -1) * self._parts.kv[bus] ** 2
        self._draft.shunt(bus, own.number("g", 0) * times, own.number("b", 0) * times)
