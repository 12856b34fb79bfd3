"""The components of a PyPSA network, each with its series and the size that holds for it."""

import math
from typing import Any

import numpy as np
import pandas as pd

from gridworth._arrays import Floats
from gridworth.formats.tools.draft import Draft, Faulty, names_apart
from gridworth.formats.tools.elements import Element

_SIZES = {
    "generators": "p_nom",
    "storage_units": "p_nom",
    "stores": "e_nom",
    "links": "p_nom",
    "lines": "s_nom",
    "transformers": "s_nom",
}


class Components:
    def __init__(self, network: Any, draft: Draft) -> None:
        self._network, self.draft = network, draft
        self.weights = network.snapshot_weightings["generators"].to_numpy(dtype=float)
        self.tables = {
            kind: self._elements(kind) for kind in ("buses", "loads", "shunt_impedances", *_SIZES)
        }
        named = [(kind, each) for kind in _SIZES for each in self.tables[kind]]
        ids = names_apart((e.id, f"{kind.removesuffix('s')} {e.id}") for kind, e in named)
        for (_, each), own in zip(named, ids, strict=True):
            each.id = own
        self.solved = bool(getattr(network, "is_solved", False)) or any(
            each.number(f"{_SIZES[kind]}_opt", 0) > 0 for kind, each in named
        )
        self.kv = {bus.id: bus.number("v_nom", 1) for bus in self.tables["buses"]}
        self.carriers = {bus.id: bus.text("carrier") for bus in self.tables["buses"]}

    def static(self, kind: str) -> pd.DataFrame:
        own = getattr(self._network, kind, pd.DataFrame())
        return own if isinstance(own, pd.DataFrame) else own.static

    def dynamic(self, kind: str) -> Any:
        own = getattr(self._network, kind)
        return getattr(self._network, f"{kind}_t") if isinstance(own, pd.DataFrame) else own.dynamic

    def _elements(self, kind: str) -> list[Element]:
        elements = []
        for row, (name, values) in enumerate(self.static(kind).to_dict("index").items()):
            elements.append(
                each := Element(
                    f"{self.draft.name}, {kind}", row, {**values, "name": name, "kind": kind}
                )
            )
            each.id = str(name)
        return elements

    def series(self, element: Element, column: str, default: float) -> Floats:
        """At each snapshot that has a weight; or once, if the static value holds."""
        kind, name = element.values["kind"], element.values["name"]
        dynamic = self.dynamic(kind)
        if column not in dynamic or name not in dynamic[column]:
            return np.array([element.number(column, default)])
        values: Floats = dynamic[column][name].to_numpy(dtype=float)[self.weights > 0]
        if not np.isfinite(values).all():
            when = self._network.snapshots[self.weights > 0][np.argmin(np.isfinite(values))]
            raise Faulty(column, f"the series of '{name}' has no value at {when}.")
        return values

    def size(self, element: Element) -> float:
        column = _SIZES[element.values["kind"]]
        if not element.flag(f"{column}_extendable", False):
            return element.number(column, math.inf)
        used = f"{column}_opt" if self.solved else column
        why = "" if self.solved else " as the network is not solved"
        self.draft.note(element.place.source, f"extendable, and taken at {used}{why}", element.id)
        return max(element.number(used, 0), 0)

    def standard_type(self, own: Element, kind: str) -> Element | None:
        if not (name := own.text("type")):
            return None
        if name not in (types := self.static(kind)).index:
            raise Faulty("type", f"there is no type '{name}'.")
        return Element(*own.place, types.loc[name].to_dict())
