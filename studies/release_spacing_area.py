"""`release spacing` on a real area: a new plan, or the coverage of an existing one."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from ..gis_io import layer_files, write_raster
from ..gis_io.features import valid_polygons
from ..pde.release_barriers import ReleaseBarriers
from ..population.errors import InputError, note
from ..spatial.area import Area
from ..spatial.grid import Floats, Grid, Raster
from ..spatial.release_coverage import Coverage, check_coverage, peak_target
from ..spatial.release_lattice import ReleaseCycle
from ..spatial.release_layout import plan_releases
from ..spatial.release_plan import ReleasePlan
from .dispersal_inputs import rounded
from .flags import note_unused
from .progress import progress
from .quantities import HECTARE
from .release_files import read_releases, require_one_round
from .release_spacing_design import KILOMETRE, LIMITS, cycle_assumption, lattice_result, per_release
from .result import Picture, Result
from .site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .release_spacing import ReleaseSpacingInput

_LAYOUT_FLAGS = ("spacing", "lattice", "sites", "bearing", "max_released", "intervals")
_BARRIER_LIMIT = "Near barriers the density comes from a grid, and is good to a few per cent."


def plan_result(
    inputs: "ReleaseSpacingInput", cycle: ReleaseCycle, uniform: float | None
) -> Result:
    assert inputs.area is not None
    site = Site(inputs)
    area = site.area(inputs.area)
    target = uniform or _raster_target(inputs, site, area)
    result, lattice = lattice_result(inputs, cycle, peak_target(target, area), area.size)
    barriers, sites = _barriers(inputs, site, area, lattice.cycle), None
    if inputs.sites is not None:
        layer = site.surroundings(inputs.sites, ("points", "lines", "polygons"), area.bounds)
        sites = shapely.union_all(valid_polygons(layer)) & area.geometry.envelope.buffer(
            2 * lattice.spacing
        )
        if sites.is_empty:
            raise InputError(f"Nothing in {inputs.sites.name} is near the area. Check --sites.")
    with progress("Laying out the releases") as advance:
        plan, coverage = plan_releases(
            area,
            lattice,
            target,
            sites=sites,
            barriers=barriers,
            max_released=inputs.max_released and inputs.max_released / per_release(inputs),
            bearing=inputs.bearing,
            keep_spacing=inputs.spacing is not None,
            progress=advance,
        )
    summary = _plan_summary(inputs, site, area, plan, coverage)
    excess = plan.total * lattice.area_served / (lattice.released * area.size)
    opening = [result.answer[0], _plan_line(plan, area, summary)]
    if excess > 2:  # the lattice's load would mislead as a headline
        opening = [opening[1], f"Far from any edge, {opening[0][0].lower()}{opening[0][1:]}"]
    lines = [
        *opening,
        _verdict(site, area, coverage),
        f"Away from the edges, t{result.answer[1][1:]}",
        *result.answer[3:],
    ]
    if not coverage.meets_target:
        lines.insert(0, lines.pop(2))
        lines.insert(1, "Allow more --sites, or raise --max-released, to close the gaps.")
    if excess > 2:
        note(
            f"The plan needs {excess:.1f} times the insects that the lattice alone suggests, since "
            "so many leave the area or must travel far. A shorter --interval loses fewer."
        )
    assumptions = [*result.assumptions, _ground_assumption(inputs)]
    if isinstance(target, Raster):
        assumptions.append(
            "The spacing is for the raster's highest density; elsewhere releases get fewer insects."
        )
    return replace(
        result,
        answer=lines,
        summary={**result.summary, **summary},
        assumptions=assumptions,
        limits=[*LIMITS, *[_BARRIER_LIMIT] * bool(barriers)],
        pictures=[
            _plan_picture(plan, area, barriers),
            _coverage_picture(plan, area, coverage, barriers),
            *result.pictures,
        ],
        files={
            **result.files,
            **layer_files("releases", plan.to_geodataframe, site.crs),
            **_coverage_files(coverage),
        },
    )


def audit_result(
    inputs: "ReleaseSpacingInput", cycle: ReleaseCycle, uniform: float | None
) -> Result:
    assert inputs.plan is not None
    note_unused(inputs, _LAYOUT_FLAGS, "--plan is checked as it stands")
    site = Site(inputs)
    area = None if inputs.area is None else site.area(inputs.area)
    listed = read_releases(site, inputs.plan)
    require_one_round(listed)
    if area is None:
        hull = shapely.multipoints(shapely.get_coordinates(listed.geometries)).convex_hull
        if hull.area <= 1e-3 * hull.length**2:
            raise InputError(f"{inputs.plan.name} encloses no ground. Give --area to check it on.")
        area = Area(hull, site.crs)
        note("The area is the outline round the releases. Give --area to check the real edges.")
    insects = listed.insects_unless(inputs.released)
    if listed.interval is not None and inputs.interval is None:
        cycle = replace(cycle, interval=listed.interval)
    elif listed.interval not in (None, cycle.interval):
        note(f"--interval replaces the {listed.interval:g} days that {inputs.plan.name} lists.")
    plan = ReleasePlan(listed.geometries, insects, cycle.interval, site.crs)
    barriers = _barriers(inputs, site, area, cycle)
    if barriers and (lost := shapely.intersects(barriers.geometry, plan.geometries)).any():
        note(
            f"{listed.table.source} {listed.table.rows_named(lost)}: insects released in a "
            "barrier are lost."
        )
    target = uniform or _raster_target(inputs, site, area)
    coverage = check_coverage(plan, area, cycle, target, barriers=barriers)
    summary = _plan_summary(inputs, site, area, plan, coverage)
    return Result(
        "Coverage of a release plan",
        [_verdict(site, area, coverage), _plan_line(plan, area, summary)],
        {"covered_share": coverage.covered_share, **summary, "interval_days": cycle.interval},
        [cycle_assumption(cycle), _ground_assumption(inputs)],
        [*LIMITS, *[_BARRIER_LIMIT] * bool(barriers)],
        [_coverage_picture(plan, area, coverage, barriers)],
        files=_coverage_files(coverage),
    )


def _raster_target(inputs: "ReleaseSpacingInput", site: Site, area: Area) -> Raster:
    assert inputs.wild_raster is not None and inputs.sterile_ratio is not None
    # As classes, so that no blending flattens a hot spot.
    wild = site.raster(inputs.wild_raster, area.bounds, categorical=True)
    if inputs.wild_density is not None:
        own, size = wild.grid, wild.grid.cell_size
        beyond = np.multiply(np.subtract(area.bounds, own.bounds), (-1, -1, 1, 1))
        west, south, east, north = (np.ceil(beyond.clip(min=0) / size) + 1).astype(int).tolist()
        grid = Grid(
            own.west - west * size,
            own.south - south * size,
            size,
            own.rows + south + north,
            own.columns + west + east,
            own.crs,
        )
        wild = Raster(grid, np.nan_to_num(wild.on(grid), nan=inputs.wild_density))
    return Raster(wild.grid, wild.values * inputs.sterile_ratio / HECTARE)


def _barriers(
    inputs: "ReleaseSpacingInput", site: Site, area: Area, cycle: ReleaseCycle
) -> ReleaseBarriers | None:
    if inputs.barriers is None:
        return None
    ground = area.geometry.envelope.buffer(ReleaseBarriers.margin(cycle))
    landscape = site.landscape(ground.bounds)
    if landscape is None or not landscape.barriers.intersects(ground):
        return None
    return ReleaseBarriers(landscape.barriers, area, cycle)


def _ground_assumption(inputs: "ReleaseSpacingInput") -> str:
    walls = ", but not into or across a barrier" * (inputs.barriers is not None)
    return f"Insects wander freely out of the area{walls}."


def _plan_summary(
    inputs: "ReleaseSpacingInput", site: Site, area: Area, plan: ReleasePlan, coverage: Coverage
) -> dict[str, Any]:
    lon, lat = site.lonlat(coverage.worst_place)[0]
    cost = None
    if inputs.insect_cost is not None and inputs.visit_cost is not None:
        visits = plan.length / KILOMETRE or len(plan)
        cost = (
            inputs.insect_cost * plan.total / 1e6
            + inputs.visit_cost * visits
            + (inputs.round_cost or 0)
        )
    else:
        note_unused(
            inputs,
            ["insect_cost", "visit_cost", "round_cost"],
            "a cost needs both of the first two",
        )
    return {
        "release_points": 0 if plan.length else len(plan),
        "line_length_km": plan.length / KILOMETRE,
        "insects_per_round": plan.total,
        "cost_per_round": cost,
        "area_km2": area.size / 1e6,
        "meets_target": coverage.meets_target,
        "covered_share": coverage.covered_share,
        "gap_area_km2": coverage.gaps.area / 1e6,
        "worst_place": {
            "lon": lon,
            "lat": lat,
            "x_m": coverage.worst_place[0],
            "y_m": coverage.worst_place[1],
            "density_per_ha": coverage.worst_density * HECTARE,
            "share_of_target": coverage.worst_ratio,
            "day": coverage.worst_day,
        },
        "crs": site.crs and site.crs.to_string(),
    }


def _loads(plan: ReleasePlan) -> Floats:
    """Insects a point, or a km of line."""
    lengths = shapely.length(plan.geometries) / KILOMETRE
    return plan.insects / np.where(lengths > 0, lengths, 1)


def _plan_line(plan: ReleasePlan, area: Area, summary: dict[str, Any]) -> str:
    what = f"{plan.length / KILOMETRE:,.1f} km of line" if plan.length else f"{len(plan):,} points"
    loads = _loads(plan)
    each = f" ({loads.min():,.0f} to {loads.max():,.0f} a {'km' if plan.length else 'point'})"
    each *= bool(np.ptp(loads) >= 1)
    cost = (
        ""
        if summary["cost_per_round"] is None
        else f", at a cost of {rounded(summary['cost_per_round'])}"
    )
    return (
        f"The plan for {rounded(area.size / 1e6, 4)} km² has {what} and {plan.total:,.0f} insects "
        f"every {plan.interval:g} days{each}{cost}."
    )


def _verdict(site: Site, area: Area, coverage: Coverage) -> str:
    density = f"{rounded(coverage.worst_density * HECTARE, 4)} insects a hectare"
    if coverage.meets_target:
        return f"The plan meets the target everywhere: its worst place keeps {density}."
    if coverage.worst_ratio < 1e-3:
        density = "next to nothing"
    where = "{:,.0f}, {:,.0f}".format(*coverage.worst_place)
    if site.crs is not None:
        where = "longitude {:.5f}, latitude {:.5f}".format(*site.lonlat(coverage.worst_place)[0])
    return (
        f"The plan misses the target on {rounded(coverage.gaps.area / HECTARE)} ha "
        f"({100 * (1 - coverage.covered_share):.3g}% of the area). "
        f"The worst place, at {where}, keeps {density}."
    )


def _coverage_files(coverage: Coverage) -> dict[str, Any]:
    grid = coverage.density.grid
    density = Raster(grid, HECTARE * coverage.density.values)

    def gaps() -> Any:
        layer = Area(coverage.gaps, grid.crs).to_geodataframe().explode(ignore_index=True)
        return layer.assign(area_km2=layer.area / 1e6)

    files = {"coverage.tif": lambda path: write_raster(density, path, ["worst_day_density_per_ha"])}
    return (
        files
        if coverage.gaps.is_empty
        else files | layer_files("gaps", gaps, grid.crs, ("gpkg", "kml"))
    )


def _plan_picture(plan: ReleasePlan, area: Area, barriers: ReleaseBarriers | None) -> Picture:
    return Picture(
        "releases",
        "The releases, coloured by their insects.",
        partial(_plan_map, plan, area, barriers),
    )


def _coverage_picture(
    plan: ReleasePlan, area: Area, coverage: Coverage, barriers: ReleaseBarriers | None
) -> Picture:
    caption = "Each place's density on its worst day, as a multiple of its target. Red is under it."
    return Picture("coverage", caption, partial(_coverage_map, plan, area, coverage, barriers))


def _base_map(area: Area, barriers: ReleaseBarriers | None) -> tuple["Figure", Any]:
    from . import figures

    figure, axes = figures.new_map(area.bounds, area.crs)
    if barriers is not None:
        figures.draw_geometry(
            axes, barriers.geometry, "Barrier", colour="#3f6784", fill=figures.BARRIER, linewidth=1
        )
    figures.draw_geometry(axes, area.geometry, "Area", linewidth=0.9)
    return figure, axes


def _plan_map(plan: ReleasePlan, area: Area, barriers: ReleaseBarriers | None) -> "Figure":
    from matplotlib import ticker
    from matplotlib.collections import LineCollection

    from .figures import finish_map

    figure, axes = _base_map(area, barriers)
    if plan.length:
        paths = [shapely.get_coordinates(line) for line in plan.geometries]

        drawn = axes.add_collection(
            LineCollection(paths, array=_loads(plan), linewidths=2, zorder=5), autolim=False
        )
    else:
        size = float(np.clip(12_000 / len(plan), 1, 60))
        drawn = axes.scatter(
            *shapely.get_coordinates(plan.geometries).T, size, plan.insects, linewidths=0, zorder=5
        )
    label = f"Insects a {'km' if plan.length else 'point'} in each release"
    figure.colorbar(
        drawn, ax=axes, label=label, shrink=0.85, format=ticker.StrMethodFormatter("{x:,.0f}")
    )
    return finish_map(figure)


def _coverage_map(
    plan: ReleasePlan, area: Area, coverage: Coverage, barriers: ReleaseBarriers | None
) -> "Figure":
    from . import figures

    figure, axes = _base_map(area, barriers)
    target = np.where(coverage.target.values > 0, coverage.target.values, np.nan)
    ratio = coverage.density.values / target
    image = figures.draw_raster(
        axes,
        coverage.density.grid,
        ratio,
        "Density ÷ target",
        log=True,
        limits=(0.25, 4),
        colours="RdBu",
    )
    if image.colorbar is not None:
        image.colorbar.set_ticks([0.25, 0.5, 1, 2, 4], labels=["≤ 0.25", "0.5", "1", "2", "≥ 4"])
    figures.draw_geometry(
        axes,
        coverage.gaps,
        None if coverage.gaps.is_empty else "Gap",
        colour=figures.RED,
        linewidth=1,
    )
    if plan.length:
        figures.draw_geometry(
            axes,
            shapely.multilinestrings(shapely.get_parts(plan.geometries)),
            "Release lines",
            colour=figures.GREY,
            linewidth=0.5,
        )
    elif len(plan) <= 600:
        figures.draw_points(
            axes, shapely.get_coordinates(plan.geometries), "Release points", color="white", s=10
        )
    figures.draw_points(
        axes, coverage.worst_place, "Worst place", marker="X", s=70, color=figures.ORANGE, zorder=8
    )
    return figures.finish_map(figure)
