"""Where a wild outbreak emerged, and how large it was, from what traps caught and did not."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import lambertw

from ..population.errors import InputError, NoAnswerError, require_non_negative
from .area import Area, shared_crs
from .diffusion_catches import DiffusionModel
from .grid import Floats, Grid, Raster
from .meats import MeatsModel
from .traps import TrapNetwork

MAX_CELL_TRAPS = 2_000_000_000
REGION_LIKELIHOOD = 0.05  # exp(-5.99 / 2): 95% for the two coordinates

_INTERVAL_DROP = 1.920729


@dataclass(frozen=True, eq=False)
class OutbreakEstimate:
    """The likelihood of each origin, as a share of the best, and the cohort that it implies.

    `interval` (95%) allows for every origin. With no catch, `origin` and `insects` are None, and
    `size` is the largest cohort that escapes notice one time in twenty. `open_ended` says that
    likely origins reach the edge of the map, so that a wider search may allow larger cohorts.
    """

    likelihood: Raster
    size: Raster
    origin: tuple[float, float] | None
    insects: float | None
    interval: tuple[float, float]
    open_ended: bool

    @property
    def region_area(self) -> float:
        """Square metres of the 95% region of the origin."""
        inside = self.likelihood.values >= REGION_LIKELIHOOD
        return float(inside.sum() * self.likelihood.grid.cell_area)


def locate_outbreak(
    model: MeatsModel | DiffusionModel,
    traps: TrapNetwork,
    catches: ArrayLike,
    *,
    days: float = math.inf,
    area: Area | None = None,
    cell_size: float | None = None,
) -> OutbreakEstimate:
    """The Poisson likelihood of one cohort that emerged at one point `days` before the last check.

    `catches` has each trap's total, or NaN where it was not checked. Origins are sought in
    `area`; by default round the traps that caught, or among all the traps if none did. The size
    counts the insects that respond to the traps: males, for a male lure.

    >>> traps = TrapNetwork([(x, y) for x in range(0, 2000, 400) for y in range(0, 2000, 400)])
    >>> catches = 5000 * MeatsModel().trap_share(np.hypot(*(traps.xy - (600, 1000)).T))
    >>> round(locate_outbreak(MeatsModel(), traps, catches).insects, -2)
    5000.0
    """
    counts = np.asarray(catches, dtype=float)
    if counts.shape != (len(traps),):
        raise InputError(f"catches has {counts.size} values for {len(traps)} traps.")
    checked = ~np.isnan(counts)
    require_non_negative(catches=counts[checked])
    if not checked.any():
        raise InputError("No trap has a count. Give 0 for a trap that was checked and empty.")
    crs = shared_crs(traps=traps, area=area)
    grid = _search_grid(traps, counts, area, cell_size, crs)
    found = _estimate(model, traps, counts, grid, days, area)
    rows, columns = np.nonzero(found.likelihood.values >= REGION_LIKELIHOOD / 100)
    span = (max(np.ptp(rows), np.ptp(columns)) + 5) * grid.cell_size
    if cell_size or found.open_ended or span > 40 * grid.cell_size or not np.nansum(counts):
        return found
    # The likely ground is a few cells wide, so look again at that alone.
    likely = grid.x[columns.min()], grid.y[rows.min()], grid.x[columns.max()], grid.y[rows.max()]
    closer = Grid.covering(likely, span / 100, margin=2.5 * grid.cell_size, crs=crs)
    return _estimate(model, traps, counts, closer, days, area)


def _estimate(
    model: MeatsModel | DiffusionModel,
    traps: TrapNetwork,
    counts: Floats,
    grid: Grid,
    days: float,
    area: Area | None,
) -> OutbreakEstimate:
    total = float(np.nansum(counts))
    caught, fit = _shares(model, traps, counts, grid, days)
    allowed = (caught > 0) & (True if area is None else area.mask(grid))
    if not allowed.any() or (total and np.isneginf(fit[allowed]).all()):
        raise NoAnswerError(
            "No one origin in the area could give these catches in that time. Give more --days "
            "or a wider --area, or treat distant catches as separate outbreaks."
        )
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        size = np.where(allowed, (total or -math.log(0.05)) / caught, np.nan)
        fit = np.where(allowed, fit - total * np.log(caught), np.nan)
    drop = np.nanmax(fit) - fit
    likelihood = Raster(grid, np.exp(-drop))
    if not total:
        hidden = (caught <= 0) & (True if area is None else area.mask(grid))
        most = math.inf if hidden.any() else float(np.nanmax(size))
        return OutbreakEstimate(likelihood, Raster(grid, size), None, None, (0.0, most), False)
    row, column = np.unravel_index(np.nanargmin(drop), grid.shape)
    # At each origin, z times its best size costs total (z - 1 - ln z) more of the likelihood.
    near = drop < _INTERVAL_DROP
    level = -np.exp(-1 - (_INTERVAL_DROP - drop[near]) / total)
    low, high = (-lambertw(level, branch).real * size[near] for branch in (0, -1))
    region = likelihood.values >= REGION_LIKELIHOOD
    return OutbreakEstimate(
        likelihood,
        Raster(grid, size),
        (float(grid.x[column]), float(grid.y[row])),
        float(size[row, column]),
        (max(float(np.nanmin(low)), total), float(np.nanmax(high))),
        area is None and bool(region.sum() > region[1:-1, 1:-1].sum()),
    )


def _search_grid(
    traps: TrapNetwork, counts: Floats, area: Area | None, cell_size: float | None, crs: object
) -> Grid:
    if area is not None:
        bounds, margin = area.bounds, 0.0
    elif (counts > 0).any():
        bounds = traps.select(counts > 0).bounds
        span = max(bounds[2] - bounds[0], bounds[3] - bounds[1])
        margin = max(3 * (traps.median_spacing or 400.0), span / 4)
    else:
        bounds, margin = traps.bounds, (traps.median_spacing or 400.0) / 2
    span = max(bounds[2] - bounds[0], bounds[3] - bounds[1]) + 2 * margin
    grid = Grid.covering(bounds, cell_size or span / 300, margin=margin, crs=crs)
    if grid.size * len(traps) > MAX_CELL_TRAPS:
        raise InputError(
            f"{grid.size:,} origins for {len(traps):,} traps is past the limit of "
            f"{MAX_CELL_TRAPS:,} pairs. Use a larger --cell-size."
        )
    return grid


def _shares(
    model: MeatsModel | DiffusionModel, traps: TrapNetwork, counts: Floats, grid: Grid, days: float
) -> tuple[Floats, Floats]:
    """From each origin: the share that the checked traps catch, and the sum of count ln(share)."""
    checked, positive = ~np.isnan(counts), np.flatnonzero(counts > 0)
    with np.errstate(divide="ignore"):
        if isinstance(model, DiffusionModel):
            groups = np.vstack([checked, positive[:, None] == np.arange(len(traps))])
            shares = model.origin_shares(traps, groups.astype(float), grid, days)
            return shares[0], np.tensordot(counts[positive], np.log(shares[1:]), axes=1)
        caught, fit = np.zeros((2, *grid.shape))
        for (x, y), count in zip(traps.xy[checked], counts[checked], strict=True):
            distance = np.sqrt((grid.x - x) ** 2 + (grid.y[:, None] - y) ** 2)
            caught += (share := model.trap_share(distance, days))
            if count:
                fit += count * np.log(share)
    return caught, fit
