"""From the inputs of `sitscape simulate programme` to a model on a grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy.ndimage import maximum_filter

from ..pde.programme import Pest, Programme
from ..pde.programme_run import ProgrammeModel
from ..pde.transport import FixedEdge, Transport, assemble
from ..population.errors import InputError, note
from ..spatial.area import burn
from ..spatial.grid import Floats, Grid, Raster
from ..spatial.landscape import Landscape
from .flags import from_species, note_unused
from .programme_calendar import Calendar, read_programme, read_seasons
from .programme_inputs import ProgrammeInput
from .quantities import HECTARE
from .result import figure
from .site import Site

MAX_CELLS = 4_000_000
MAX_CELL_DAYS = 5e9

_USUAL_CELLS = 250_000
_MARGIN_LENGTHS = 6  # of sqrt(D / death), the distance over which immigrants thin by one e-fold
_RASTERS = (".tif", ".tiff", ".asc", ".img", ".vrt", ".grd", ".nc", ".bil")
_STERILE_FLAGS = (
    "interval",
    "sterile_death",
    "sterile_daily_survival",
    "sterile_diffusion",
    "competitiveness",
    "residual_fertility",
)


@dataclass(frozen=True)
class ProgrammeCase:
    inputs: ProgrammeInput
    site: Site
    calendar: Calendar
    surroundings: str
    landscape: Landscape | None
    transport: Transport
    model: ProgrammeModel

    @property
    def grid(self) -> Grid:
        return self.transport.grid


def has_releases(programme: Programme) -> bool:
    return programme.releases is not None or any(zone.release_density for zone in programme.zones)


def build_case(inputs: ProgrammeInput) -> ProgrammeCase:
    site = Site(inputs)
    programme, calendar = read_programme(inputs, site)
    pest = _pest(inputs, calendar)
    surroundings = inputs.surroundings or ("held" if inputs.buffer else "open")
    _note_unused(inputs, programme, surroundings)
    ground = shapely.union_all([zone.area.geometry for zone in programme.zones])
    infested = None
    if inputs.infestation and inputs.infestation.suffix.lower() not in _RASTERS:
        infested = site.area(inputs.infestation).geometry
    reached = [ground]
    if surroundings != "closed" and programme.releases is not None:
        reached += list(programme.releases.sites)
    if surroundings == "open" and infested is not None:
        reached.append(infested)
    grid = _grid(inputs, site, programme, pest, surroundings, shapely.total_bounds(reached))
    landscape = site.landscape(grid.bounds)
    share = _starting_share(inputs, site, grid, infested)
    initial = share * inputs.wild_density / HECTARE
    # Closing hairline gaps keeps them from standing as walls or edges between zones that meet.
    gap = grid.cell_size / 100
    ground = ground.buffer(gap, join_style="mitre").buffer(-gap, join_style="mitre")
    wild, sterile = _transports(inputs, site, grid, landscape, ground, surroundings, initial)
    if programme.traps is not None:
        rows, columns, on_grid = grid.locate(programme.traps.xy)
        if idle := int((~(on_grid & wild.active[rows, columns])).sum()):
            note(
                f"{idle} of {len(programme.traps)} traps stand in a barrier or off the simulated "
                "ground, and catch only what their lures reach on it."
            )
    model = ProgrammeModel(
        wild,
        pest,
        programme,
        initial,
        days=inputs.days,
        threshold=inputs.threshold * inputs.wild_density / HECTARE,
        sterile_transport=sterile,
        tolerance=inputs.tolerance,
    )
    return ProgrammeCase(inputs, site, calendar, surroundings, landscape, wild, model)


def _pest(inputs: ProgrammeInput, calendar: Calendar) -> Pest:
    sterile_death, survival = inputs.sterile_death, inputs.sterile_daily_survival
    if survival is not None:
        if sterile_death is None or from_species(inputs, "sterile_death", "/day"):
            sterile_death = 0.0 - math.log(survival)
        else:
            note_unused(inputs, ["sterile_daily_survival"], "--sterile-death states the same")
    peak = inputs.birth_peak or 0.0
    return Pest(
        inputs.birth,
        inputs.death,
        (inputs.capacity or inputs.wild_density) / HECTARE,
        inputs.death if sterile_death is None else sterile_death,
        inputs.competitiveness,
        inputs.residual_fertility,
        inputs.mate_finding_density / HECTARE,
        inputs.birth_swing,
        calendar.yearly(peak, 0, "--birth-peak")[1],
        read_seasons(inputs, calendar),
    )


def _note_unused(inputs: ProgrammeInput, programme: Programme, surroundings: str) -> None:
    if not has_releases(programme):
        note_unused(inputs, _STERILE_FLAGS, "nothing is released")
        mortality = any(zone.control_mortality for zone in programme.zones)
        if not (mortality or programme.traps or programme.sprays):
            note("There is no control: no releases, traps, sprays or --control-mortality.")
    elif inputs.sterile_death is None and inputs.sterile_daily_survival is None:
        note(
            "No --sterile-death was given, so sterile insects live as long as wild ones. "
            "If they die sooner, more are needed."
        )
    if not inputs.traps:
        traps = ("attraction_range", "peak_capture", "kernel", "trap_types")
        note_unused(inputs, traps, "there are no --traps")
    if not inputs.birth_swing:
        note_unused(inputs, ["birth_peak"], "--birth-swing is 0")
    if surroundings == "closed":
        note_unused(inputs, ["margin"], "the surroundings are closed")
    if inputs.birth < inputs.death and surroundings != "held":
        note("--birth is under --death, so on average ground the pest dies out with no control.")


def _grid(
    inputs: ProgrammeInput,
    site: Site,
    programme: Programme,
    pest: Pest,
    surroundings: str,
    bounds: Any,
) -> Grid:
    released = has_releases(programme)
    fields = [(inputs.diffusion, pest.death)] if surroundings == "open" else []
    slowest = inputs.diffusion
    if released:
        fields.append((inputs.sterile_diffusion or inputs.diffusion, pest.sterile_death or 0.0))
        slowest = min(slowest, fields[-1][0])
    drift = math.hypot(*site.wind())
    lives = [(diffusion, 1 / max(death, 1 / inputs.days)) for diffusion, death in fields]
    reach = max((_MARGIN_LENGTHS * math.sqrt(d * t) + 2 * drift * t for d, t in lives), default=0)
    margin = 0.0 if surroundings == "closed" else inputs.margin or reach
    control = max(zone.control_mortality for zone in programme.zones)
    fastest = max(pest.birth, max(pest.death, (pest.sterile_death or 0) * released) + control)
    length = math.sqrt(slowest / max(fastest, 1 / inputs.days))
    west, south, east, north = bounds
    extent = (east - west + 2 * margin) * (north - south + 2 * margin)
    size = inputs.cell_size
    if size is None:
        smallest = min(zone.area.size for zone in programme.zones)
        size = max(min(length / 4, math.sqrt(smallest) / 10), math.sqrt(extent / _USUAL_CELLS))
        size = float(f"{size:.2g}")
    if size > length / 2:
        note(
            f"Cells of {figure(size)} m are coarse beside the {figure(length, 3)} m over which "
            "densities change, so insects seem to spread further than they do. "
            f"Check the answer with --cell-size {length / 3:.2g}, or the least that fits."
        )
    if surroundings != "closed":
        margin += 2 * size
    cells = math.prod((span + 2 * margin) / size for span in (east - west, north - south))
    if (excess := max(cells / MAX_CELLS, cells * inputs.days / MAX_CELL_DAYS)) > 1:
        raise InputError(
            f"Cells of {size:g} m make {cells:,.0f} cells for {inputs.days:g} days. The limits are "
            f"{MAX_CELLS:,} cells and {MAX_CELL_DAYS:,.0f} cell-days. Use a --cell-size above "
            f"{1.01 * size * math.sqrt(excess):.3g} m, or a smaller area."
        )
    return Grid.covering(bounds, size, margin=margin, crs=site.crs)


def _starting_share(inputs: ProgrammeInput, site: Site, grid: Grid, infested: Any) -> Floats:
    """Day 0's density as a share of --wild-density."""
    if inputs.infestation is None:
        return np.ones(grid.shape)
    name = inputs.infestation.name
    if infested is not None:
        fine = Grid(grid.west, grid.south, grid.cell_size / 2, 2 * grid.rows, 2 * grid.columns)
        share = burn(infested, fine).reshape(grid.rows, 2, grid.columns, 2).mean(axis=(1, 3))
        if not share.any():
            raise InputError(f"{name} covers no cell. Check its place, or lower --cell-size.")
    else:
        share = site.raster(inputs.infestation, grid.bounds, categorical=False).on(grid)
        if (share < 0).any():
            raise InputError(f"{name} has negative values. Mark them as nodata.")
        if np.isnan(share).any():
            note(f"Where {name} has no value, the pest starts at --wild-density.")
        share = np.nan_to_num(share, nan=1.0)
    if inputs.capacity is None and (infested is not None or share.max() > 1.001):
        raise InputError(
            f"With {name} as --infestation, --wild-density does not show how dense the pest can "
            "become. Give --capacity."
        )
    return share


def _transports(
    inputs: ProgrammeInput,
    site: Site,
    grid: Grid,
    landscape: Landscape | None,
    ground: Any,
    surroundings: str,
    initial: Floats,
) -> tuple[Transport, Transport]:
    """The wild and the sterile insects' movement. The map's frame lets sterile ones leave."""
    landscape, wind = landscape or Landscape(), site.wind()
    frame = shapely.box(*grid.bounds).buffer(grid.cell_size, join_style="mitre")
    wild_edge = sterile_edge = None
    if surroundings == "closed":
        landscape = landscape.with_barriers(frame - ground)
    cells = landscape.on(grid)
    if surroundings == "open":  # ground that cannot support the pest sends none in
        viable = inputs.birth * cells.birth_factor >= inputs.death * cells.death_factor
        initial = initial * viable
    if surroundings != "closed":
        west, south, east, north = grid.bounds
        x, y = grid.centres()
        beyond = np.max([west - x, x - east, south - y, y - north], axis=0) + grid.cell_size
        sterile_edge = FixedEdge(beyond)
        # The edge lies between two cells, and takes the value of the infested side.
        start = Raster(grid, maximum_filter(initial, 3))
        # Barriers count as inside, or a coast that bounds a zone would be held infested.
        inside = beyond if surroundings == "open" else ground | (landscape.barriers & frame)
        wild_edge = FixedEdge(inside, lambda x, y: start.at(np.column_stack([x, y])))
    wild = assemble(cells, inputs.diffusion, wind, wild_edge)
    if wild_edge is None and inputs.sterile_diffusion is None:
        return wild, wild
    return wild, assemble(cells, inputs.sterile_diffusion or inputs.diffusion, wind, sterile_edge)
