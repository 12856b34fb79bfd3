"""A PSS/E RAW file, parsed by powerio, as the tables of a case."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridworth._errors import InputError, listed, missing_extra
from gridworth.case.case import Source
from gridworth.formats.encodings import any_text
from gridworth.formats.files import read_input
from gridworth.formats.tools.draft import Draft, Place, Winding
from gridworth.formats.tools.raw_sections import Record, Sections, sections

Element = dict[str, Any]
_NO_LIMIT = 9999
"""What PSS/E puts for a limit that is not given."""
_LABELS = ("AREA", "ZONE", "OWNER", "INTER-AREA TRANSFER", "MULTI-SECTION LINE", "SUBSTATION")
"""Sections that hold no equipment of their own."""
_UNREAD = {
    "VSC DC LINE": (1, "a branch of kind link"),
    "MULTI-TERMINAL DC": (5, "branches of kind link"),
    "FACTS DEVICE": (3, "a unit of 0 MW with reactive limits, or a branch"),
    "GNE DEVICE": (None, "a unit, load or branch"),
    "INDUCTION MACHINE": (2, "a load"),
}
"""Equipment that powerio drops: the field that is 0 if it is off, and what can stand for it."""
_HARMLESS = ("REFERENCE_DROPPED", "RETAINED_SOURCE_ONLY")
_CONTROL = re.compile(r"control|regulat|impedance correction table\(s\) that no", re.IGNORECASE)


def read(path: Path) -> Source:
    try:
        import powerio
    except ImportError:
        raise missing_extra(f"Reading {path.name}", "psse") from None
    data = read_input(path)
    text = any_text(data)
    parts = sections(path.name, text)
    try:
        module = powerio.parse(parts.text.encode(), format="psse")
        network = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except (powerio.PowerIOError, ValueError) as error:
        raise _unparsed(path.name, parts, str(error)) from None
    conversion = _Conversion(path, parts, network)
    for each in module.diagnostics:
        conversion.weigh(each.code.rpartition(".")[2], each.message)
    return conversion.source()


def _unparsed(name: str, parts: Sections, error: str) -> InputError:
    """powerio gives no line, but it often quotes the value."""
    problem = error.rpartition("read error: ")[2]
    value = re.search(r'"(.*?)"|value (-\d+)', problem)
    records = (record for own in parts.lines.values() for record in own)
    lines = [each.line for each in records if value and (value[1] or value[2]) in each.fields]
    place = f", line {lines[0]}" if len(lines) == 1 else ""
    return InputError(f"{name}{place}: {problem[:300]}. Correct it, or save the file again.")


class _Conversion:
    def __init__(self, path: Path, parts: Sections, network: Element) -> None:
        self._file, self._parts, self._network = path.name, parts, network
        self._draft, self._base = Draft(path.stem, path.name), network["base_mva"]

    def weigh(self, code: str, message: str) -> None:
        """One of powerio's findings is an error, unless it is known to change no figure."""
        if code in _HARMLESS or (code != "SECTION_UNSUPPORTED" and _CONTROL.search(message)):
            self._draft.warn(f"{message}.")
        elif code != "SECTION_UNSUPPORTED" or not any(
            f"PSS/E {name} section" in message for name in (*_LABELS, *_UNREAD)
        ):
            remedy = "That would change the figures. Correct the file, or save it again."
            self._draft.fault(self._file, None, None, f"{message}.", remedy)

    def source(self) -> Source:
        draft, lines = self._draft, self._parts.lines
        draft.settings["base_mva"] = self._base
        self._refuse_unread()
        if labels := [name.lower() for name in _LABELS[1:] if name in lines]:
            draft.warn(f"these sections are left out: {listed(labels)}.")
        self._buses()
        draft.stop_at_faults()
        self._loads()
        self._generators()
        self._branches()
        self._links()
        return draft.source()

    def _refuse_unread(self) -> None:
        for section, (status, instead) in _UNREAD.items():
            records = self._parts.records(section)
            if section in ("MULTI-TERMINAL DC", "GNE DEVICE"):
                records, status = records[:1], None
            for first, *_ in records:
                if status is not None and first.fields[status : status + 1] == ["0"]:
                    self._draft.leave_out(
                        self._file, f"out of service ({section.lower()})", first.fields[0]
                    )
                    continue
                problem = f"powerio drops this {section.lower()}, which would change the figures."
                remedy = f"Delete it from the file, and lay {instead} over the case in its place."
                self._draft.fault(self._file, first.line, None, problem, remedy)

    def _paired(
        self, elements: Sequence[Element], records: Sequence[list[Record]], what: str
    ) -> Iterator[tuple[Element, Place, list[Record]]]:
        """Each element with its place and its lines. None may have been lost."""
        if len(elements) != len(records):
            problem = f"the file has {len(records):,} {what}, but powerio found {len(elements):,}."
            line = records[0][0].line if records else None
            self._draft.fault(self._file, line, None, problem, "Save the file again.")
            self._draft.stop_at_faults()
        for element, record in zip(elements, records, strict=True):
            yield element, Place(self._file, record[0].line), record

    def _each(self, key: str, section: str) -> Iterator[tuple[Element, Place, list[Record]]]:
        return self._paired(self._network[key], self._parts.records(section), key)

    def _is_live(self, element: Element, name: str, *ends: str) -> bool:
        if not element.get("in_service", True):
            self._draft.leave_out(self._file, "out of service", name)
        elif not all(str(element[end]) in self._draft.buses for end in ends):
            self._draft.leave_out(self._file, "on an isolated bus", name)
        else:
            return True
        return False

    def _buses(self) -> None:
        for bus, place, _ in self._each("buses", "BUS"):
            name = str(bus["id"])
            if bus["kind"] == "ISOLATED":
                self._draft.note(self._file, "isolated (type 4), and left out", f"bus {name}")
                continue
            if bus["kind"] == "REF":
                self._draft.settings.setdefault("reference_bus", name)
            limits = {"vmin_pu": bus["vmin"], "vmax_pu": bus["vmax"] or None}
            own = {
                "area": str(bus["area"]),
                "base_kv": bus["base_kv"] or None,
                "name": bus.get("name"),
            }
            self._draft.add("buses", place, id=name, **own, **limits)
        for shunt in self._network["shunts"]:
            if self._is_live(shunt, f"shunt at {shunt['bus']}", "bus"):
                self._draft.shunt(str(shunt["bus"]), shunt["g"], shunt["b"])
                if (shunt.get("control") or {}).get("mode", "locked") != "locked":
                    self._draft.note(self._file, "switched shunt, held at BINIT", str(shunt["bus"]))

    def _loads(self) -> None:
        for load, place, (record,) in self._each("loads", "LOAD"):
            bus, name = str(load["bus"]), f"D{load['bus']}-{_id(record, 1)}"
            if not self._is_live(load, name, "bus"):
                continue
            mw, mvar = load["p"], load["q"]
            if load.get("voltage_model") and any(map(_value, record.fields[7:11])):
                self._draft.note(self._file, "dependent on voltage, but taken at 1 pu", name)
            if self._parts.revision > 33 and record.fields[16:17] == ["1"]:
                # Generation behind the meter
                own = (
                    sum(map(_value, record.fields[5:11:2])),
                    _value(record.fields[6]) + _value(record.fields[8]) - _value(record.fields[10]),
                )
                mw, mvar = own[0] - _value(record.fields[14]), own[1] - _value(record.fields[15])
                self._draft.note(self._file, "net of its distributed generation", name)
            self._draft.load(place, name, bus, mw, mvar)

    def _generators(self) -> None:
        for unit, place, (record,) in self._each("generators", "GENERATOR"):
            bus, name = str(unit["bus"]), f"G{unit['bus']}-{_id(record, 1)}"
            if not self._is_live(unit, name, "bus"):
                continue
            at = 17 if self._parts.revision == 35 else 16
            if not "".join(record.fields[at : at + 1]):
                self._draft.fault(
                    self._file, place.row, "PT", f"{name} has no greatest output.", "Give it."
                )
            most, least = unit["pmax"], unit["pmin"]
            if most < 0 or (most == 0 and -_NO_LIMIT < least < 0):
                self._draft.leave_out(self._file, "only able to draw power", name)
                continue
            if most >= _NO_LIMIT:
                most = math.inf if most < _NO_LIMIT + 1 else most
            mvar = (None if abs(unit[end]) >= _NO_LIMIT else unit[end] for end in ("qmin", "qmax"))
            reactive = dict(zip(("min_mvar", "max_mvar"), mvar, strict=True))
            self._draft.add(
                "units", place, id=name, bus=bus, capacity_mw=most, min_mw=max(least, 0), **reactive
            )
            if unit.get("energy_source") in ("wind", "solar") or self._is_renewable(record):
                self._draft.note(self._file, "wind or sun with no profile, so counted at PT", name)

    def _is_renewable(self, record: Record) -> bool:
        at = 28 if self._parts.revision == 35 else 26
        return any(map(_value, record.fields[at : at + 1]))

    def _branches(self) -> None:
        parts, network = self._parts, self._network
        transformers = parts.records("TRANSFORMER")
        two, three = ([each for each in transformers if len(each) == size] for size in (4, 5))
        for branch, place, record in self._paired(
            network["branches"], parts.records("BRANCH") + two, "branches"
        ):
            winds = len(record) > 1
            name = f"{'LT'[winds]}{branch['from']}-{branch['to']}-{_id(record[0], 2 + winds)}"
            if not self._is_live(branch, name, "from", "to"):
                continue
            ends = branch.get("charging") or {}
            if ends.get("b_fr") != ends.get("b_to") or ends.get("g_fr") or ends.get("g_to"):
                self._draft.note(
                    self._file,
                    "taken with half its susceptance at each end, and no conductance",
                    name,
                )
            tap, shift = branch["tap"] or 1.0, branch["shift"]
            factor = _correction(branch["extras"].get("impedance_correction"), tap, shift)
            impedance = complex(branch["r"], branch["x"]) * factor
            self._draft.branch(
                place,
                name,
                kind="transformer" if winds else "line",
                from_bus=str(branch["from"]),
                to_bus=str(branch["to"]),
                r_pu=impedance.real,
                x_pu=impedance.imag,
                b_pu=branch["b"],
                tap=tap,
                shift_deg=shift,
                rating_mva=branch["rate_a"],
            )
        for own, place, record in self._paired(
            network["transformers_3w"], three, "three-winding transformers"
        ):
            self._three_windings(own.get("value", own), place, record)
        for switch, place, (first,) in self._each("switches", "SYSTEM SWITCHING DEVICE"):
            name = f"S{switch['from']}-{switch['to']}-{_id(first, 2)}"
            if self._is_live(switch | {"in_service": switch["closed"]}, name, "from", "to"):
                x_pu, rating = (_value("".join(first.fields[at : at + 1])) for at in (3, 4))
                ends = {"from_bus": str(switch["from"]), "to_bus": str(switch["to"])}
                self._draft.branch(place, name, kind="switch", **ends, x_pu=x_pu, rating_mva=rating)

    def _three_windings(self, own: Element, place: Place, record: list[Record]) -> None:
        name = f"T{'-'.join(str(each['bus']) for each in own['windings'])}-{_id(record[0], 3)}"
        if not self._is_live(own, name):
            return
        table_at = {33: 13, 34: 22, 35: 23}[self._parts.revision]
        if any(_value("".join(line.fields[table_at : table_at + 1])) for line in record[2:]):
            problem = f"{name} has an impedance correction, which is read only for two windings."
            self._draft.fault(
                self._file, place.row, "TAB", problem, "Correct its impedances, and set TAB to 0."
            )
        z12, z23, z31 = (complex(each["r"], each["x"]) for each in own["z"])
        legs = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
        in_service = own["extras"].get("winding_in_service", [True] * 3)
        windings: list[Winding | None] = []
        for winding, z, on in zip(own["windings"], legs, in_service, strict=True):
            columns = {"r_pu": z.real, "x_pu": z.imag, "tap": winding["tap"] or 1.0}
            columns |= {"shift_deg": winding["shift"], "rating_mva": winding["rate_a"]}
            live = self._is_live(
                winding | {"in_service": on}, f"{name} winding {len(windings) + 1}", "bus"
            )
            windings.append(Winding(str(winding["bus"]), columns) if live else None)
        self._draft.three_windings(place, name, windings)

    def _links(self) -> None:
        for line, place, record in self._each("hvdc", "TWO-TERMINAL DC"):
            name = f"DC {_id(record[0], 0)}"
            if self._is_live(line, name, "from", "to"):
                self._draft.note(
                    self._file, "taken as a lossless link, one way up to its set power", name
                )
                ends = str(line["from"]), str(line["to"])
                self._draft.link(place, name, ends, max(abs(line["pmax"]), abs(line["pf"])), 0)


def _id(record: Record, at: int) -> str:
    return "".join(record.fields[at : at + 1]) or "1"


def _value(field: str) -> float:
    """Of a field that powerio has accepted."""
    try:
        return float(field.lower().replace("d", "e"))
    except ValueError:
        return 0.0


def _correction(table: Element | None, tap: float, shift: float) -> complex:
    """What a transformer's impedance is multiplied by, at its tap or its angle."""
    if not table:
        return 1
    points = sorted(table["points"], key=lambda point: point["value"])
    factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
    at = tap if table["variable"] == "ratio" else shift
    return complex(np.interp(at, [point["value"] for point in points], factors))
