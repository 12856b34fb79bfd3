"""PyPSA's lines and transformers in per unit, by the models that its manual gives."""

import math
from typing import Any

import numpy as np

from gridworth.formats.tools.draft import MOST_CIRCUITS
from gridworth.formats.tools.elements import Element
from gridworth.formats.tools.pypsa_components import Components

BASE_MVA = 100.0


def add_line(parts: Components, own: Element) -> None:
    kv, mva = parts.kv[own.text("bus0")], parts.size(own)
    z, b, parallel = complex(own.number("r", 0), own.number("x", 0)), own.number("b", 0), 1.0
    if typed := parts.standard_type(own, "line_types"):
        km, parallel = own.number("length", 0), own.number("num_parallel", 1)
        z = (
            complex(typed.number("r_per_length"), typed.number("x_per_length"))
            * km
            / (parallel or 1)
        )
        b = 2e-9 * math.pi * typed.number("f_nom") * typed.number("c_per_length") * km * parallel
        if not mva and not own.flag("s_nom_extendable", False):
            mva = math.sqrt(3) * kv * typed.number("i_nom") * parallel
            parts.draft.note(own.place.source, "without s_nom, so rated by its type", own.id)
    if parts.carriers[own.text("bus0")] == "DC":
        z, b = complex(0, z.real), 0.0  # Flows then follow the resistances.
    base_ohm = kv**2 / BASE_MVA
    kind = "cable" if typed and typed.text("mounting") == "cs" else "line"
    _add(parts, own, z / base_ohm, b * base_ohm, mva, parallel, ("bus0", "bus1"), kind=kind)


def add_transformer(parts: Components, own: Element) -> None:
    mva, parallel, values = parts.size(own), 1.0, own
    z, b, tap = (
        complex(own.number("r", 0), own.number("x", 0)),
        own.number("b", 0),
        own.number("tap_ratio", 1),
    )
    shifts = parts.series(own, "phase_shift", 0)
    if typed := parts.standard_type(own, "transformer_types"):
        parallel, values, shifts = (
            own.positive("num_parallel", 1),
            typed,
            np.array([typed.number("phase_shift")]),
        )
        r, size = typed.number("vscr") / 100, typed.number("vsc") / 100
        z, b = (
            complex(r, math.sqrt(size**2 - r**2)) / parallel,
            -typed.number("i0") / 100 * parallel,
        )
        tap = (
            1
            + (own.number("tap_position", 0) - typed.number("tap_neutral"))
            * typed.number("tap_step")
            / 100
        )
        mva = mva if own.flag("s_nom_extendable", False) and parts.solved else typed.number("s_nom")
    if np.ptp(shifts) or own.number("phase_shift_min", 0) < own.number("phase_shift_max", 0):
        parts.draft.note(own.place.source, "held at its first phase_shift", own.id)
    to_base, turned = BASE_MVA / values.positive("s_nom"), values.number("tap_side", 0) == 1
    ends = ("bus1", "bus0") if turned else ("bus0", "bus1")
    columns = {
        "kind": "transformer",
        "tap": tap,
        "shift_deg": -shifts[0] if turned else shifts[0],
    }
    _add(parts, own, z * to_base, b / to_base, mva, parallel, ends, **columns)


def _add(
    parts: Components,
    own: Element,
    z: complex,
    b: float,
    mva: float,
    parallel: float,
    ends: tuple[str, str],
    **columns: Any,
) -> None:
    """The values are of all its circuits together."""
    allowed, source = parts.series(own, "s_max_pu", 1), own.place.source
    if not parallel or not allowed.min() > 0 or (not mva and own.flag("s_nom_extendable", False)):
        parts.draft.leave_out(source, "without capacity", own.id)
        return
    if not mva or np.ptp(allowed):
        parts.draft.note(
            source,
            "taken at its lowest s_max_pu" if mva else "without s_nom, so unlimited",
            own.id,
        )
    count = int(parallel) if parallel % 1 == 0 and 0 < parallel <= MOST_CIRCUITS else 1
    a, other = map(own.text, ends)
    each = {"r_pu": z.real * count, "x_pu": z.imag * count, "b_pu": b / count}
    rating = mva * allowed.min() / count
    parts.draft.branch(
        own.place, own.id, count, from_bus=a, to_bus=other, rating_mva=rating, **each, **columns
    )
