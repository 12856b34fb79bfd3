"""A pandapower net, live or as JSON, as the tables of a case.

pandapower is never imported: its loader would import whatever modules a file names.
"""

import json
import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from gridworth._errors import InputError, counted, listed
from gridworth.case.case import Source
from gridworth.case.cells import to_text
from gridworth.formats.encodings import any_text
from gridworth.formats.files import read_input
from gridworth.formats.tools.draft import (
    MOST_CIRCUITS,
    UNLIMITED,
    Draft,
    Faulty,
    Winding,
    names_apart,
)
from gridworth.formats.tools.elements import Element
from gridworth.formats.tools.pandapower_branches import impedance, line, three_windings, transformer

Tables = dict[str, list[Element]]
_SOURCES = ("gen", "sgen", "ext_grid", "asymmetric_sgen")
_LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "dcline", "switch")
_READ = ("bus", *_SOURCES, *_LOADS, *_BRANCHES, "storage", "shunt", "poly_cost", "pwl_cost")
_UNREAD = (
    "tcsc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "b2b_vsc",
    "bi_vsc",
    "line_dc",
    "load_dc",
    "source_dc",
)
"""They carry active power, so leaving them out would change every figure."""
_NO_LIMIT_MW = 1e6
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


class Net(Protocol):
    """A pandapowerNet."""

    @property
    def ext_grid(self) -> pd.DataFrame: ...


def is_net(given: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(given).__mro__)


def from_net(net: Mapping[str, Any]) -> Source:
    name = to_text(net.get("name")) or "net"
    frames = {key: own for key, own in net.items() if isinstance(own, pd.DataFrame)}
    splits = {key: own.to_dict("split") for key, own in frames.items() if len(own)}
    return _Conversion(name, name, net, splits).source()


def read(path: Path) -> Source:
    try:
        whole = json.loads(any_text(read_input(path)))
        if not isinstance(whole, dict) or whole.get("_class") != "pandapowerNet":
            raise InputError(f"{path} is not a net saved by pandapower.to_json, so it is no case.")
        net, splits = _inner(whole), {}
        for key, own in net.items():
            if isinstance(own, dict) and own.get("_class") in ("DataFrame", "GeoDataFrame"):
                splits[key] = _inner(own)
        return _Conversion(path.stem, path.name, net, splits).source()
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}. Save the net again.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a net. Save it again.") from None
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error!r:.200}). Save the net again.") from None


def _inner(wrapped: dict[str, Any]) -> dict[str, Any]:
    own = wrapped["_object"]
    return dict(json.loads(own) if isinstance(own, str) else own)


def _plain(value: Any) -> Any:
    """A NumPy number is stored as an object."""
    return value["_object"] if isinstance(value, dict) and "_object" in value else value


class _Conversion:
    def __init__(
        self, name: str, source: str, net: Mapping[str, Any], splits: Mapping[str, Any]
    ) -> None:
        self._draft = draft = Draft(name, source)
        self._tables: Tables = {}
        for key, own in splits.items():
            if not key.startswith(("res_", "_")) and own.get("data"):
                rows = zip(own["index"], own["data"], strict=True)
                self._tables[key] = [
                    Element(
                        f"{source}, {key}",
                        at if isinstance(at, int) else place,
                        dict(zip(own["columns"], row, strict=True)),
                    )
                    for place, (at, row) in enumerate(rows)
                ]
        if "sn_kva" in net or "sn_mva" not in net:
            raise InputError(
                f"{source} is from before pandapower 2. Load it there, and save it again."
            )
        whole = Element(source, 0, {key: _plain(net.get(key)) for key in ("sn_mva", "f_hz")})
        try:
            self._base, self._hz = whole.positive("sn_mva"), whole.positive("f_hz", 50)
        except Faulty as fault:
            raise InputError(f"{source}, {fault.args[0]}: {fault.args[1]} Correct it.") from None
        draft.settings["base_mva"] = self._base
        self._bus: dict[int, str] = {}
        """The buses in service, each with the one that closed switches join it to."""
        self._all_buses = {bus.place.row for bus in self._tables.get("bus", ())}
        self._kv: dict[int, float] = {}
        self._open: set[tuple[str, int, int]] = set()
        self._costs: dict[tuple[str, int], dict[str, Any]] = {}
        for kinds in ((*_SOURCES, *_BRANCHES, "storage"), _LOADS, ("shunt", "bus")):
            named = [(kind, each) for kind in kinds for each in self._tables.get(kind, ())]
            ids = names_apart((e.text("name"), f"{kind}{e.place.row}") for kind, e in named)
            for (_, each), own in zip(named, ids, strict=True):
                each.id = own

    def source(self) -> Source:
        draft = self._draft
        self._list_unread()
        self._each("bus", lambda bus: self._kv.update({bus.place.row: bus.positive("vn_kv")}))
        self._buses()
        draft.stop_at_faults()
        for kind in ("poly_cost", "pwl_cost"):
            self._each(kind, self._cost)
        readers = {kind: partial(self._unit, kind) for kind in _SOURCES}
        readers |= {kind: partial(self._load, kind) for kind in _LOADS}
        for kind, reader in readers.items():
            self._each(kind, reader, "bus")
        self._each("storage", self._store, "bus")
        self._each("shunt", self._shunt, "bus")
        for kind, ends in (
            ("line", ("from_bus", "to_bus")),
            ("impedance", ("from_bus", "to_bus")),
            ("trafo", ("hv_bus", "lv_bus")),
        ):
            self._each(kind, partial(self._branch, kind, ends), *ends)
        self._each("trafo3w", self._three_windings)
        self._each("dcline", self._link, "from_bus", "to_bus")
        self._each("switch", self._switch_with_impedance)
        return draft.source()

    def _list_unread(self) -> None:
        others = []
        for kind, rows in self._tables.items():
            live = [each for each in rows if each.flag("in_service", True)]
            if kind in _UNREAD and live:
                problem = (
                    "this kind of element is not read, and the figures would be wrong without it."
                )
                remedy = "Take it out of service, and model it as a line, dcline, load or sgen."
                self._draft.fault(*live[0].place, None, problem, remedy)
            elif kind not in _READ and live and not kind.endswith(("_geodata", "_table")):
                others.append(f"{kind} ({counted(len(live), 'row')})")
        if others:
            self._draft.warn(f"these tables are left out: {listed(others, 12)}.")

    def _each(self, kind: str, reader: Callable[[Element], None], *ends: str) -> None:
        """Read those that are in service, on buses that are."""
        for each in self._tables.get(kind, ()):
            with self._draft.reading(each.place):
                if not each.flag("in_service", True):
                    self._draft.leave_out(each.place.source, "out of service", each.id)
                elif not all(self._is_live(each, end) for end in ends):
                    self._draft.leave_out(each.place.source, "on a bus out of service", each.id)
                else:
                    reader(each)

    def _is_live(self, element: Element, end: str) -> bool:
        if (bus := element.whole(end)) not in self._all_buses:
            raise Faulty(end, f"there is no bus {bus}.")
        return bus in self._kv

    def _at(self, element: Element, end: str = "bus") -> str:
        return self._bus[element.whole(end)]

    def _buses(self) -> None:
        """Those that closed switches join are one, named as the lowest of them."""
        leader = {bus: bus for bus in self._kv}

        def first(bus: int) -> int:
            while leader[bus] != bus:
                leader[bus] = leader[leader[bus]]
                bus = leader[bus]
            return bus

        def close(switch: Element) -> None:
            kind, closed = switch.text("et"), switch.flag("closed", True)
            if kind in _SWITCHED and not closed:
                self._open.add((_SWITCHED[kind], switch.whole("element"), switch.whole("bus")))
            elif self._couples(switch) and not switch.number("z_ohm", 0) > 0:
                low, high = sorted(first(switch.whole(end)) for end in ("bus", "element"))
                leader[high] = low

        self._each("switch", close)
        self._bus = {bus: str(first(bus)) for bus in self._kv}

        def add(bus: Element) -> None:
            at = bus.place.row
            if self._bus[at] != str(at):
                what = "joined to another bus by closed switches, which never fail"
                self._draft.note(bus.place.source, what, f"{at} to {self._bus[at]}")
            else:
                limits = {"vmin_pu": bus.limit("min_vm_pu"), "vmax_pu": bus.limit("max_vm_pu")}
                own = {"area": bus.text("zone"), "base_kv": self._kv[at], "name": bus.text("name")}
                self._draft.add("buses", bus.place, id=str(at), **own, **limits, **bus.point())

        self._tables["bus"] = [b for b in self._tables.get("bus", ()) if b.place.row in self._kv]
        self._each("bus", add)

    def _couples(self, switch: Element) -> bool:
        closed = switch.text("et") == "b" and switch.flag("closed", True)
        return closed and all(self._is_live(switch, end) for end in ("bus", "element"))

    def _switch_with_impedance(self, switch: Element) -> None:
        if self._couples(switch) and (ohm := switch.number("z_ohm", 0)) > 0:
            kv = self._kv[switch.whole("bus")]
            x_pu = ohm * self._base / kv**2 / math.sqrt(5)  # pandapower's R/X of 2
            ends = {"from_bus": self._at(switch), "to_bus": self._at(switch, "element")}
            rating = math.sqrt(3) * kv * switch.number("in_ka", 0)
            own = {"r_pu": 2 * x_pu, "x_pu": x_pu, "rating_mva": rating}
            self._draft.branch(switch.place, switch.id, kind="switch", **ends, **own)

    def _cost(self, cost: Element) -> None:
        key = cost.text("et"), cost.whole("element")
        if "points" not in cost.values:
            names = {
                "cost_per_h": "cp0_eur",
                "cost_per_mwh": "cp1_eur_per_mw",
                "cost_per_mw2h": "cp2_eur_per_mw2",
            }
            self._costs[key] = {name: cost.number(own, 0) for name, own in names.items()}
        elif cost.text("power_type") != "q":
            self._costs[key] = {"points": cost.segments("points")}

    def _unit(self, kind: str, unit: Element) -> None:
        draft, scaling = self._draft, unit.number("scaling", 1)
        most, is_slack = unit.limit("max_p_mw"), kind == "ext_grid" or unit.flag("slack", False)
        if most is None and not is_slack:
            most = _total(unit, "p", "mw")
            draft.note(unit.place.source, "without max_p_mw, so rated at p_mw", unit.id)
        capacity_mw = math.inf if most is None or most >= _NO_LIMIT_MW else most * scaling
        if capacity_mw < 0:
            draft.note(unit.place.source, "negative generation, taken as load", unit.id)
            draft.load(unit.place, f"{unit.id} load", self._at(unit), -capacity_mw, 0)
            return
        mvar = {f"{end}_mvar": unit.limit(f"{end}_q_mvar") for end in ("min", "max")}
        if kind.endswith("sgen") and None in mvar.values():
            mvar = dict.fromkeys(mvar, _total(unit, "q", "mvar", 0) * scaling)
        mvar = {
            name: own if own is not None and abs(own) < _NO_LIMIT_MW else None
            for name, own in mvar.items()
        }
        cost = dict(self._costs.get((kind, unit.place.row), {}))
        for mw, money in cost.pop("points", ()):
            draft.add("cost_points", unit.place, unit=unit.id, output_mw=mw, cost_per_h=money)
        draft.add(
            "units",
            unit.place,
            id=unit.id,
            bus=self._at(unit),
            capacity_mw=capacity_mw,
            technology=UNLIMITED if kind == "ext_grid" else unit.text("type").replace("wye", ""),
            min_mw=min(max((unit.limit("min_p_mw") or 0) * scaling, 0), capacity_mw),
            **mvar,
            **cost,
        )

    def _load(self, kind: str, load: Element) -> None:
        bus, scaling = self._at(load), load.number("scaling", 1)
        if kind == "motor":
            mw = (
                load.number("pn_mech_mw")
                * load.number("loading_percent", 100)
                / load.positive("efficiency_percent", 100)
            )
            mvar = mw * math.tan(math.acos(load.positive("cos_phi")))
        elif kind.endswith("ward"):
            mw, mvar = load.number("ps_mw", 0) + load.number("pz_mw", 0), load.number("qs_mvar", 0)
            self._draft.shunt(bus, 0, -load.number("qz_mvar", 0))
            self._draft.note(
                load.place.source, "taken as load at 1 pu, with no source of voltage", load.id
            )
        else:
            mw, mvar = _total(load, "p", "mw"), _total(load, "q", "mvar", 0)
        self._draft.load(load.place, load.id, bus, mw * scaling, mvar * scaling)

    def _store(self, store: Element) -> None:
        if (least_mw := store.limit("min_p_mw")) is not None and least_mw >= 0:
            self._draft.leave_out(store.place.source, "only able to charge", store.id)
            return
        most_mwh, least_mwh = store.number("max_e_mwh"), store.number("min_e_mwh", 0)
        stated = [abs(mw) for mw in map(store.limit, ("min_p_mw", "max_p_mw", "sn_mva")) if mw]
        power_mw = (stated[0] if stated else abs(store.number("p_mw"))) * store.number("scaling", 1)
        held_mwh = most_mwh * store.number("soc_percent", 100) / 100 - least_mwh
        energy_mwh = most_mwh - least_mwh
        soc = min(max(held_mwh / energy_mwh, 0), 1) if energy_mwh > 0 else 1
        own = {"power_mw": power_mw, "energy_mwh": energy_mwh, "initial_soc": soc}
        self._draft.add("storage", store.place, id=store.id, bus=self._at(store), **own)

    def _shunt(self, shunt: Element) -> None:
        if shunt.flag("step_dependency_table", False):
            raise Faulty("step_dependency_table", "a table of steps is not read.")
        kv = self._kv[shunt.whole("bus")]
        times = shunt.number("step", 1) * (kv / shunt.positive("vn_kv", kv)) ** 2
        self._draft.shunt(
            self._at(shunt), shunt.number("p_mw", 0) * times, -shunt.number("q_mvar", 0) * times
        )

    def _is_open(self, kind: str, branch: Element, end: str) -> bool:
        return (kind, branch.place.row, branch.whole(end)) in self._open

    def _branch(self, kind: str, ends: tuple[str, str], branch: Element) -> None:
        if any(self._is_open(kind, branch, end) for end in ends):
            self._draft.leave_out(branch.place.source, "behind an open switch", branch.id)
            return
        kv = [self._kv[branch.whole(end)] for end in ends]
        if kind == "line":
            columns = line(branch, kv[0], self._base, self._hz)
        else:
            columns = (
                transformer(branch, kv, self._base)
                if kind == "trafo"
                else impedance(branch, self._base)
            )
        if not 1 <= (circuits := branch.whole("parallel", 1)) <= MOST_CIRCUITS:
            raise Faulty("parallel", f"{circuits} is not between 1 and {MOST_CIRCUITS}.")
        if branch.number("pfe_kw", 0) or branch.number("g_us_per_km", 0):
            what = "taken without iron or leakage losses, which matter only on the AC network"
            self._draft.note(branch.place.source, what, branch.id)
        a, b = (self._at(branch, end) for end in ends)
        self._draft.branch(branch.place, branch.id, circuits, from_bus=a, to_bus=b, **columns)

    def _three_windings(self, own: Element) -> None:
        ends = ("hv_bus", "mv_bus", "lv_bus")
        live = [self._is_live(own, end) and not self._is_open("trafo3w", own, end) for end in ends]
        kv = [self._kv.get(own.whole(end), 1.0) for end in ends]
        legs = zip(ends, live, three_windings(own, kv, self._base), strict=True)
        windings = [
            Winding(self._at(own, end), leg, end != "hv_bus") if on else None
            for end, on, leg in legs
        ]
        self._draft.three_windings(own.place, own.id, windings)

    def _link(self, link: Element) -> None:
        mw, most, least = link.number("p_mw", 0), link.limit("max_p_mw"), link.limit("min_p_mw")
        size = abs(mw if most is None else most)
        forth, back = (0.0, size) if mw < 0 else (size, 0.0)
        if least is not None and least < 0:
            forth, back = max(most or 0, 0), -least
        what = "taken as a lossless link, in pandapower's one direction unless min_p_mw is negative"
        self._draft.note(link.place.source, what, link.id)
        self._draft.link(
            link.place, link.id, (self._at(link, "from_bus"), self._at(link, "to_bus")), forth, back
        )


def _total(element: Element, power: str, unit: str, default: float | None = None) -> float:
    """Over the three phases, where it is given by phase."""
    if f"{power}_a_{unit}" in element.values:
        return sum(element.number(f"{power}_{phase}_{unit}", 0) for phase in "abc")
    return element.number(f"{power}_{unit}", default)
