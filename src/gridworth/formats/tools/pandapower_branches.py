"""pandapower's lines and transformers in per unit, by the models that its manual gives.

Each function gives the columns of one circuit.
"""

import cmath
import math
from collections.abc import Sequence
from typing import Any

from gridworth.formats.tools.draft import Faulty
from gridworth.formats.tools.elements import Element

Columns = dict[str, Any]
_SIDES = ("hv", "mv", "lv")


def _allowed(branch: Element) -> float:
    """The share of its nominal rating that it may carry."""
    return branch.positive("df", 1) * (branch.number("max_loading_percent", 100) or 100) / 100


def line(own: Element, kv: float, base_mva: float, hz: float) -> Columns:
    km, base_ohm = own.number("length_km"), kv**2 / base_mva
    return {
        "kind": "cable" if own.text("type") == "cs" else "line",
        "r_pu": own.number("r_ohm_per_km") * km / base_ohm,
        "x_pu": own.number("x_ohm_per_km") * km / base_ohm,
        "b_pu": 2e-9 * math.pi * hz * own.number("c_nf_per_km", 0) * km * base_ohm,
        "rating_mva": math.sqrt(3) * kv * own.number("max_i_ka", 0) * _allowed(own),
    }


def impedance(own: Element, base_mva: float) -> Columns:
    mva, r, x = own.positive("sn_mva"), own.number("rft_pu"), own.number("xft_pu")
    if not cmath.isclose(
        complex(r, x), complex(own.number("rtf_pu", r), own.number("xtf_pu", x)), rel_tol=1e-6
    ):
        raise Faulty("xtf_pu", "an impedance that differs by direction is not read.")
    b = (own.number("bf_pu", 0) + own.number("bt_pu", 0)) * mva / base_mva
    return {
        "kind": "line",
        "r_pu": r * base_mva / mva,
        "x_pu": x * base_mva / mva,
        "b_pu": b,
        "rating_mva": mva,
    }


def _tapped(own: Element, tap: str = "tap") -> complex:
    """What the tap changer multiplies its side's voltage by."""
    if own.flag("tap_dependency_table", False) or own.flag("tap_dependent_impedance", False):
        raise Faulty(
            "tap_dependency_table", "values that depend on the tap by a table are not read."
        )
    position, neutral = own.limit(f"{tap}_pos"), own.limit(f"{tap}_neutral")
    kind = own.text(f"{tap}_changer_type")
    if f"{tap}_changer_type" not in own.values:
        kind = "Ideal" if own.flag(f"{tap}_phase_shifter", False) else "Ratio"
    if position is None or neutral is None or not kind:
        return 1
    step = (position - neutral) * own.number(f"{tap}_step_percent", 0) / 100
    angle = math.radians(own.number(f"{tap}_step_degree", 0))
    if kind == "Ideal":
        return cmath.rect(1, (position - neutral) * angle or 2 * math.asin(step / 2))
    return 1 + step * cmath.rect(1, angle)


def _winding(
    z: complex,
    y: complex,
    mva: float,
    ratios: Sequence[complex],
    base_mva: float,
    shares: complex = 0.5 + 0.5j,
) -> Columns:
    """z and y are per unit of its own rating; `ratios` are its voltages over those of its buses."""
    referred = abs(ratios[1]) ** 2 * base_mva / mva
    z, y = z * referred, y / referred
    # From the T model to the pi model
    first = complex(z.real * shares.real, z.imag * shares.imag)
    series = z + first * (z - first) * y
    ratio = ratios[0] / ratios[1]
    return {
        "r_pu": series.real,
        "x_pu": series.imag,
        "b_pu": (y * z / series).imag if series else 0.0,
        "tap": abs(ratio),
        "shift_deg": math.degrees(cmath.phase(ratio)),
    }


def _short_circuit(own: Element, side: str = "") -> complex:
    size, r = (own.number(f"{name}{side}_percent") / 100 for name in ("vk", "vkr"))
    if abs(r) > abs(size):
        raise Faulty(f"vkr{side}_percent", f"it is above vk{side}_percent.")
    return complex(r, math.copysign(math.sqrt(size**2 - r**2), size))


def _magnetising(own: Element, mva: float) -> complex:
    g = own.number("pfe_kw", 0) / 1000 / mva
    return complex(g, -math.sqrt(max((own.number("i0_percent", 0) / 100) ** 2 - g**2, 0)))


def transformer(own: Element, kv: Sequence[float], base_mva: float) -> Columns:
    mva = own.positive("sn_mva")
    ratios = [
        complex(own.positive(f"vn_{side}_kv") / bus)
        for side, bus in zip(("hv", "lv"), kv, strict=True)
    ]
    for tap in ("tap", "tap2"):
        if (side := own.text(f"{tap}_side")) in ("hv", "lv"):
            ratios[side == "lv"] *= _tapped(own, tap)
    shares = complex(
        *(own.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
    )
    columns = _winding(_short_circuit(own), _magnetising(own, mva), mva, ratios, base_mva, shares)
    columns["shift_deg"] += own.number("shift_degree", 0)
    return columns | {"kind": "transformer", "rating_mva": mva * _allowed(own)}


def three_windings(own: Element, kv: Sequence[float], base_mva: float) -> list[Columns]:
    """From the high side to the star point, and from that to the other two."""
    mva = [own.positive(f"sn_{side}_mva") for side in _SIDES]
    # Per MVA, between high and middle, middle and low, and low and high
    across = [
        _short_circuit(own, f"_{s}") / min(mva[at], mva[(at + 1) % 3])
        for at, s in enumerate(_SIDES)
    ]
    at_star = own.positive("vn_hv_kv") / kv[0]
    legs = []
    for at, side in enumerate(_SIDES):
        z = (across[at] + across[at - 1] - across[(at + 1) % 3]) / 2 * mva[at]
        outer, inner = complex(own.positive(f"vn_{side}_kv") / kv[at]), complex(at_star)
        if own.text("tap_side") == side and own.flag("tap_at_star_point", False):
            inner /= _tapped(own)
        elif own.text("tap_side") == side:
            outer *= _tapped(own)
        y = _magnetising(own, mva[at]) if (own.text("loss_side") or "hv") == side else 0
        leg = _winding(z, y, mva[at], (inner, outer) if at else (outer, inner), base_mva)
        leg["shift_deg"] += own.number(f"shift_{side}_degree", 0)
        legs.append(leg | {"rating_mva": mva[at] * _allowed(own)})
    return legs
