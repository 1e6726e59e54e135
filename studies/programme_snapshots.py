"""A programme's raster time series, streamed to disk, and small frames for its animation."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..population.errors import InputError
from ..spatial.grid import Floats, Raster
from .outputs import destination
from .programme_case import ProgrammeCase, has_releases
from .programme_inputs import ProgrammeInput
from .quantities import HECTARE

MAX_SNAPSHOTS = 2000

_USUAL_SNAPSHOTS = 60
_FRAME_CELLS = 400  # along the longer side


def snapshot_days(inputs: ProgrammeInput) -> list[float]:
    weeks = math.ceil(inputs.days / 7 / _USUAL_SNAPSHOTS)
    interval = inputs.snapshot_interval or (7.0 * weeks if inputs.days > 56 else 1.0)
    count = math.ceil(inputs.days / interval - 1e-9)
    if count > MAX_SNAPSHOTS:
        raise InputError(
            f"--snapshot-interval {interval:g} makes {count:,} snapshots, and the limit is "
            f"{MAX_SNAPSHOTS:,}. Use a longer one."
        )
    return [*(turn * interval for turn in range(count)), inputs.days]


def coarsened(density: Raster) -> Raster:
    """A raster small enough to draw. Each block shows its highest value, so no pocket is lost."""
    grid = density.grid
    step = math.ceil(max(grid.shape) / _FRAME_CELLS)
    values = density.values
    for _ in range(2):  # rows, then columns
        highest = values[::step].copy()
        for offset in range(1, step):
            part = highest[: len(values[offset::step])]
            np.fmax(part, values[offset::step], out=part)
        values = highest.T
    rows, columns = values.shape
    return Raster(
        replace(grid, cell_size=step * grid.cell_size, rows=rows, columns=columns), values
    )


def _shortened(values: Floats) -> Floats:
    """Seven digits, in place, which halves the compressed files."""
    values.view(np.uint64)[...] &= ~np.uint64(2**29 - 1)
    return values


class Snapshots:
    """Writes each snapshot as it comes, per hectare. Without an output folder it does nothing."""

    def __init__(self, case: ProgrammeCase) -> None:
        self._case, self._target = case, destination()
        self._stride = math.ceil(len(snapshot_days(case.inputs)) / (2 * _USUAL_SNAPSHOTS))
        self.rows: list[dict[str, Any]] = []
        self.frames: list[tuple[float, Raster]] = []

    def take(self, day: float, wild: Raster, sterile: Raster) -> None:
        if self._target is None:
            return
        from ..gis_io import write_raster

        fields = {"wild": wild, "sterile": sterile}
        if not has_releases(self._case.model.programme):
            del fields["sterile"]
        row: dict[str, Any] = {"day": day}
        if date := self._case.calendar.date(day):
            row["date"] = date.isoformat()
        label = f"{day:011.5f}".rstrip("0").rstrip(".").replace(".", "_")
        for name, density in fields.items():
            row[name] = f"snapshots/{name}_day_{label}.tif"
            per_hectare = Raster(density.grid, _shortened(density.values * HECTARE))
            write_raster(per_hectare, self._target.staging / row[name], names=[f"{name}_per_ha"])
        if len(self.rows) % self._stride == 0 or day == self._case.model.days:
            self.frames.append((day, coarsened(wild)))
        self.rows.append(row)
