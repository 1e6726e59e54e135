"""How each trap catches: its own columns, then its type's row, then the flags."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from ..gis_io.headings import folded
from ..gis_io.selection import some_values
from ..gis_io.tables import Table
from ..gis_io.trap_records import capture_values
from ..population.errors import InputError, note
from ..spatial.kernels import CaptureKernel
from ..spatial.traps import TrapNetwork
from .inputs import flag

_CAPTURE = ("attraction_range", "peak_capture", "kernel")


@dataclass(frozen=True)
class TrapType:
    """A row of --trap-types. `cost` is that of one trap, in any currency."""

    kernel: CaptureKernel
    cost: float | None = None


def read_trap_types(table: Table) -> dict[str, dict[str, Any]]:
    """What each type states, of attraction_range, peak_capture, kernel and cost."""
    names = table.texts(table.require("type", "trap type", "lure", "name", "trap"))
    columns = capture_values(table)
    if cost := table.find("cost", "unit cost", "cost per trap", "trap cost"):
        bare = [text.strip("$€£ ") for text in table.texts(cost)]
        columns["cost"] = replace(table, cells={**table.cells, cost: bare}).numbers(cost)
        if (wrong := columns["cost"] <= 0).any():
            raise InputError(f"{table.at(int(wrong.argmax()))}, {cost}: a cost must be above 0.")
    if not columns:
        raise InputError(
            f"{table.source} has none of {', '.join(_CAPTURE)} and cost. {table.listing()}"
        )
    types: dict[str, dict[str, Any]] = {}
    for index, name in enumerate(names):
        row = {key: values.tolist()[index] for key, values in columns.items()}
        row = {key: value for key, value in row.items() if value != "" and value == value}
        same = next((other for other in types if folded(other) == folded(name)), name)
        if not name or types.setdefault(same, row) != row:
            cause = f"gives the type {name} again, with other values" if name else "names no type"
            raise InputError(f"{table.at(index)} {cause}. Keep one row for each type.")
    return types


def fill_capture(
    traps: TrapNetwork, inputs: BaseModel, types: Mapping[str, Mapping[str, Any]], source: str
) -> TrapNetwork:
    rows = {folded(name): row for name, row in types.items()}
    own_rows = {name: rows.get(folded(name)) for name in dict.fromkeys(traps.types)}
    unlisted = [name for name, row in own_rows.items() if row is None]
    if types and unlisted:
        note(
            f"--trap-types lists {some_values(list(types))}, but {source} has traps of type "
            f"{some_values(unlisted)}. Only their own values and the flags apply to those."
        )
    filled = {}
    for name in _CAPTURE:
        values = getattr(traps, name).copy()
        for kind, row in own_rows.items() if types else ():
            if row and name in row:
                values[_unstated(values) & (traps.types == kind)] = row[name]
        if (given := getattr(inputs, name, None)) is not None:
            lacking = _unstated(values)
            if (values[~lacking] != given).any():
                share = f"used for only {lacking.sum():,}" if lacking.any() else "used for none"
                note(
                    f"{flag(name)} was {share} of the {len(traps):,} traps of {source}: a trap's "
                    "own value, or its type's, comes first."
                )
            values[lacking] = given
        filled[name] = values
    return replace(traps, **filled)


def _unstated(values: Any) -> Any:
    return values == "" if values.dtype == object else np.isnan(values)
