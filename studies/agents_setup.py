"""From the flags and files of `simulate agents` to the model's arguments."""

import math
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..agents import (
    Arena,
    Founders,
    Immigration,
    Insect,
    InsectModel,
    Release,
    ReleasedStrain,
    Walk,
)
from ..agents.places import Places, as_geometries
from ..population.errors import InputError, note
from ..spatial.area import Area
from ..spatial.grid import Bounds, Grid
from ..spatial.landscape import Landscape
from ..spatial.traps import TrapNetwork
from .agents_checks import check_flags, typed_first
from .agents_releases import planned_releases
from .quantities import HECTARE
from .simulate_agents import SimulateAgentsInput
from .site import Site

_MAP_CELLS_ACROSS = 80
_MOST_MAP_CELLS = 1_000_000
_STEPS_A_HABITAT_CELL = 8
_STEPS_AMONG_POLYGONS = 50
_MOST_CHOSEN_STEPS = 200


@dataclass(frozen=True, eq=False)
class Setup:
    inputs: SimulateAgentsInput
    site: Site
    insect: Insect
    arena: Arena
    founders: Founders | None
    releases: list[Release]
    strain: ReleasedStrain
    immigration: Immigration | None
    days: int
    grid: Grid

    @property
    def make_model(self) -> "partial[InsectModel]":
        names = ("arena", "founders", "releases", "strain", "immigration", "days")
        arguments = {name: getattr(self, name) for name in names}
        return partial(InsectModel, self.insect, max_insects=self.inputs.max_insects, **arguments)

    @property
    def has_wild(self) -> bool:
        return self.founders is not None or self.immigration is not None


def set_up(inputs: SimulateAgentsInput) -> Setup:
    inputs = typed_first(inputs)
    check_flags(inputs)
    site = Site(inputs)
    area = site.area(inputs.area) if inputs.area else None
    if inputs.area_size:
        side = math.sqrt(inputs.area_size * HECTARE)
        area = Area(shapely.box(0, 0, side, side))
    traps = site.traps(inputs.traps) if inputs.traps else None
    lures = site.points(inputs.lures).traps() if inputs.lures else None
    founder_sites = _sites(site, inputs.founder_sites)
    shore = _sites(site, inputs.immigration_sites)
    insect = _insect(inputs)
    days = int(inputs.days or (3 * insect.season_days if insect.seasonal else 30))
    releases = planned_releases(inputs, site, insect, days)
    founders = immigration = None
    if inputs.insects:
        where = site.point(inputs.origin) if inputs.origin else founder_sites
        founders = Founders(inputs.insects, where=where, spread=inputs.founder_spread or 0.0)
    if inputs.immigration:
        mated = inputs.immigrant_mated_share or 0.0
        immigration = Immigration(inputs.immigration, where=shore, mated_share=mated)
    sources = [source for source in (founders, immigration, *releases) if source is not None]
    _require_places(sources, area)

    edge = (inputs.edge or "reflecting") if area else "open"
    wind = site.wind()
    extent = partial(_extent, inputs, area, edge, sources, [traps, lures], wind)
    landscape = _landscape(inputs, site, insect, extent(days, 8))
    mating = insect.encounter_radius > 0
    arena = Arena(
        area=area,
        edge="reflecting" if area is None else edge,
        landscape=landscape,
        barrier_edge=inputs.barrier_edge or "reflecting",
        wind=wind,
        trapped_sex=inputs.trapped_sex or ("males" if mating else "both"),
        well_mixed=inputs.well_mixed,
    )
    arena = _with_traps(inputs, site, arena, traps, lures)
    walk = _walk(inputs, landscape)
    longest = max(*insect.survivals, inputs.sterile_daily_survival or 0)
    lifetime = math.inf if insect.offspring else 2 / max(1 - longest, 1e-9)
    grid = _map_grid(inputs, extent(min(days, lifetime), 2.5), site)
    insect, strain = replace(insect, walk=walk), _strain(inputs, walk)
    return Setup(inputs, site, insect, arena, founders, releases, strain, immigration, days, grid)


def _sites(site: Site, path: Path | None) -> Any:
    if path is None:
        return None
    layer = site.layer(path)
    if column := layer.table.find("insects"):
        note(
            f"The column {column} of {path.name} is not used: its places share the insects evenly."
        )
    return layer.geometries


def _landscape(
    inputs: SimulateAgentsInput, site: Site, insect: Insect, bounds: Bounds
) -> Landscape:
    walk, survival = _walk(inputs), insect.daily_survival
    rates = {
        "diffusion": walk.diffusion if walk else None,
        "birth": None,  # offspring are counted by the laying, not by the day
        "death": -math.log(survival) if survival else None,
    }
    dying = min(insect.survivals) < 1 or inputs.sterile_daily_survival is not None
    used = {"diffusion": walk, "birth": insect.offspring, "death": dying}
    uses = [name for name in rates if used[name]]
    return site.landscape(bounds, uses=uses, rates=rates) or Landscape()


def _stated(inputs: SimulateAgentsInput, kind: Any) -> dict[str, Any]:
    """The flags given that are named as fields of a dataclass."""
    values = {field.name: getattr(inputs, field.name, None) for field in fields(kind)}
    return {name: value for name, value in values.items() if value is not None}


def _insect(inputs: SimulateAgentsInput) -> Insect:
    stated = _stated(inputs, Insect)
    stated.setdefault("search_radius", math.sqrt((inputs.search_area or 0) / math.pi))
    if inputs.death is not None:
        stated["daily_survival"] = math.exp(-inputs.death)
    if inputs.female_daily_survival is not None:
        stated.setdefault("male_daily_survival", stated.get("daily_survival"))
        stated["daily_survival"] = inputs.female_daily_survival
    stated |= {
        name: int(stated[name]) for name in stated.keys() & {"season_days", "confusion_days"}
    }
    return Insect(**stated)


def _strain(inputs: SimulateAgentsInput, walk: Walk | None) -> ReleasedStrain:
    own_walk = None
    if walk is not None and inputs.sterile_diffusion is not None:
        shape = _stated(inputs, Walk) | {"steps_per_day": walk.steps_per_day}
        shape.pop("step_length", None)
        own_walk = Walk.from_diffusion(inputs.sterile_diffusion, **shape)
    return ReleasedStrain(
        competitiveness=1.0 if inputs.competitiveness is None else inputs.competitiveness,
        residual_fertility=inputs.residual_fertility or 0.0,
        daily_survival=inputs.sterile_daily_survival,
        search_radius=inputs.sterile_search_radius,
        walk=own_walk,
        female_share=inputs.sterile_female_share or 0.0,
        age=int(inputs.release_age or 0),
    )


def _walk(inputs: SimulateAgentsInput, landscape: Landscape | None = None) -> Walk | None:
    if inputs.well_mixed:
        return None
    shape = _stated(inputs, Walk)
    if inputs.step_length is not None:
        return Walk(**shape)
    walk = Walk.from_diffusion(inputs.diffusion or 0.0, **shape)
    if landscape is None or not landscape.varies("diffusion_factor"):
        return walk
    steps, raster = _STEPS_AMONG_POLYGONS, landscape.diffusion_factor
    if raster is not None:
        ratio = _STEPS_A_HABITAT_CELL * walk.step_length / raster.grid.cell_size
        steps = int(np.clip(walk.steps_per_day * ratio**2, 10, _MOST_CHOSEN_STEPS))
    walk = Walk.from_diffusion(inputs.diffusion or 0.0, **{"steps_per_day": steps} | shape)
    if raster is not None and walk.step_length > raster.grid.cell_size / 2:
        note(
            f"Steps of {walk.step_length:.3g} m are long beside the habitat's cells of "
            f"{raster.grid.cell_size:.3g} m, so patchy ground slows the insects more than it would "
            "slow diffusion. Raise --steps-per-day, or use a coarser raster."
        )
    return walk


def _require_places(sources: list[Any], area: Area | None) -> None:
    remedies = {
        Founders: "the founders start: give --origin, --founder-sites",
        Immigration: "immigrants land: give --immigration-sites",
        Release: "insects are released: give --release, --releases",
    }
    for source in sources:
        if source.where is None and area is None:
            raise InputError(f"Say where {remedies[type(source)]} or an --area.")


def _with_traps(
    inputs: SimulateAgentsInput,
    site: Site,
    arena: Arena,
    traps: TrapNetwork | None,
    lures: TrapNetwork | None,
) -> Arena:
    def at_random(count: int, stream: int) -> TrapNetwork:
        if arena.area is None:
            raise InputError("--trap-count and --lure-count need --area or --area-size.")
        rng = np.random.default_rng(np.random.SeedSequence(inputs.seed, spawn_key=(2, stream)))
        xy = Places([arena.open_ground]).draw(np.zeros(count, dtype=np.intp), rng)
        return TrapNetwork(xy, crs=site.crs)

    if inputs.trap_count:
        traps = at_random(inputs.trap_count, 0).with_defaults(
            attraction_range=inputs.attraction_range,
            peak_capture=inputs.peak_capture,
            kernel=inputs.kernel,
        )
    lures = at_random(inputs.lure_count, 1) if inputs.lure_count else lures
    if lures is not None:
        if inputs.lure_range and not np.isnan(lures.attraction_range).all():
            note("--lure-range replaces the attraction ranges in the lures' file.")
        lures = replace(lures, attraction_range=inputs.lure_range or lures.attraction_range)  # type: ignore[arg-type]
        lures = lures.with_defaults(attraction_range=inputs.attraction_range, kernel=inputs.kernel)
    if lures is not None and np.isnan(lures.attraction_range).any():
        raise InputError("The lures have no attraction range. Give --lure-range.")
    if traps is not None:
        traps.by_kernel()
    for name, network in (("traps", traps), ("lures", lures)):
        if (
            network
            and (away := shapely.is_empty(arena.reachable(shapely.points(network.xy)))).any()
        ):
            note(
                f"{away.sum()} of {len(network)} {name} stand outside the area or in a barrier "
                f"(the first is {network.ids[away][0]}). Only their scent reaches insects."
            )
    return replace(arena, traps=traps, lures=lures)


def _extent(
    inputs: SimulateAgentsInput,
    area: Area | None,
    edge: str,
    sources: list[Any],
    networks: list[TrapNetwork | None],
    wind: tuple[float, float],
    days: float,
    deviations: float,
) -> Bounds:
    """The ground within so many standard deviations of where insects start, and the traps."""
    if area is not None and edge != "open":
        return area.bounds
    walk = _walk(inputs)
    diffusion = max(walk.diffusion if walk else 0.0, inputs.sterile_diffusion or 0.0)
    variance = 2 * diffusion * days + max(source.spread for source in sources) ** 2
    margin, drift = max(deviations * math.sqrt(variance), 10.0), np.multiply(wind, days)
    starts = [as_geometries(area if s.where is None else s.where) for s in sources]
    box = shapely.total_bounds(np.concatenate(starts)).reshape(2, 2)
    corners = [box[0] - margin + np.minimum(drift, 0), box[1] + margin + np.maximum(drift, 0)]
    corners += [np.reshape(other.bounds, (2, 2)) for other in (area, *networks) if other]
    (west, south), (east, north) = np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)
    return float(west), float(south), float(east), float(north)


def _map_grid(inputs: SimulateAgentsInput, bounds: Bounds, site: Site) -> Grid:
    width, height = bounds[2] - bounds[0], bounds[3] - bounds[1]
    size = inputs.cell_size or max(width, height) / _MAP_CELLS_ACROSS
    if (width / size + 1) * (height / size + 1) > _MOST_MAP_CELLS:
        raise InputError(
            f"--cell-size {size:g} makes maps of more than {_MOST_MAP_CELLS:,} cells. Use cells "
            f"above {1.1 * math.sqrt(width * height / _MOST_MAP_CELLS):.3g} m."
        )
    return Grid.covering(bounds, size, crs=site.crs)
