"""`traps place`: the answer, layers and figures."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from .. import gis_io
from ..population.errors import InputError, NoAnswerError, note
from ..spatial.area import Area
from ..spatial.detection import detect
from ..spatial.grid import Raster
from ..spatial.placement import Placement, place_traps, place_traps_at_sites
from ..spatial.site_network import SiteNetwork
from ..spatial.trap_plan import TrapPlan
from ..spatial.traps import TrapNetwork
from . import traps_survey as shared
from .flags import note_unused
from .progress import progress
from .result import Picture, ReportTable, Result, counted, figure
from .site import Site
from .site_inputs import HabitatInput
from .traps_inputs import SurvivalInput
from .traps_place import DEFAULT_DAYS, DEFAULT_DIFFUSION, PlaceInput
from .traps_words import percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _Outcome:
    """What differs between an area and sites. `key` names the objective in the summary."""

    plan: TrapPlan
    placed: Placement
    key: str
    headline: str
    words: Callable[[float], str]
    summary: dict[str, Any]
    assumptions: list[str]
    limits: list[str]
    map_options: dict[str, Any]
    files: dict[str, Any] = field(default_factory=dict)


def answer(inputs: PlaceInput) -> Result:
    site = Site(inputs)
    outcome = _at_sites(inputs, site) if inputs.sites else _in_area(inputs, site)
    plan, placed = outcome.plan, outcome.placed
    new = placed.new
    lines = [f"{_subject(plan, placed)} {outcome.headline}."]
    if len(plan.types) > 1 and len(new):
        mix = ", ".join(f"{number:,} of type {name}" for name, number in Counter(new.types).items())
        lines.append(f"They are {mix}.")
    gain = None
    if placed.regular is not None and placed.regular_value is not None:
        gain = (placed.value - placed.regular_value) * (-1 if inputs.sites else 1)
        lines.append(
            f"The best regular grid found, of {counted(len(placed.regular), 'trap')}, gives "
            f"{outcome.words(placed.regular_value)}."
        )
    elif len(new):
        lines.append("No regular grid of that many traps keeps the rules, so none is compared.")
    if len(placed.existing) and len(new):
        lines.append(f"The existing traps alone give {outcome.words(placed.curve[0])}.")
    rows = [
        {"id": name, "type": kind, **position}
        for name, kind, position in zip(
            new.ids, new.types, shared.positions(site, new.xy), strict=True
        )
    ]
    curve = [{"count": count, outcome.key: value} for count, value in placed.curve.items()]
    summary = {
        **({"count": len(new)} if plan.target else {outcome.key: placed.value}),
        **outcome.summary,
        "count": len(new),
        "cost": placed.cost if plan.costs else None,
        f"regular_grid_{outcome.key}": placed.regular_value,
        "gain_over_regular_grid" + ("_days" if inputs.sites else ""): gain,
        "traps": rows,
        "curve": curve,
    }
    outlines = {"Excluded": plan.exclude and plan.exclude.geometry, "Roads": plan.roads}
    pictures = [
        Picture(
            "layout",
            "The layout.",
            lambda: shared.trap_map(
                site,
                layers=[(new, "New traps"), (placed.existing, "Existing traps")],
                outlines={label: shape for label, shape in outlines.items() if shape is not None},
                **outcome.map_options,
            ),
        )
    ]
    if len(new):
        caption = (
            "What fewer or more traps would give, taken in their order of priority. A layout "
            "made for another count would do a little better than this curve."
        )
        pictures.append(Picture("curve", caption, lambda: _curve(outcome, bool(inputs.sites))))
    return Result(
        "Trap placement",
        lines,
        summary,
        [*outcome.assumptions, shared.lure_words(placed.traps)],
        [
            *outcome.limits,
            "The layout is the best that a search found, not one proved best. --effort searches "
            "longer. Its figures come from the full model.",
        ],
        pictures,
        [
            ReportTable(
                "New traps, the most useful first", [shared.for_report(r, site) for r in rows]
            )
        ],
        {
            **gis_io.layer_files("traps", placed.to_geodataframe, site.crs),
            "curve.csv": lambda path: gis_io.write_table(curve, path),
            **outcome.files,
        },
    )


def _subject(plan: TrapPlan, placed: Placement) -> str:
    count, kept = len(placed.new), len(placed.existing)
    if not count:
        return f"No new trap is needed: with the {counted(kept, 'existing trap')},"
    traps = counted(count, "new trap" if kept else "trap")
    traps += f" costing {figure(placed.cost, 6)}" if plan.costs else ""
    traps += f" and the {kept:,} existing" if kept else ""
    return f"It takes {traps}: with them," if plan.target else f"With {traps},"


def _plan(inputs: PlaceInput, site: Site, within: Area | None) -> TrapPlan:
    types = site.trap_types
    if unknown := [name for name in inputs.new_types or () if name not in types]:
        raise InputError(f"--new-types: there is no type {unknown[0]!r}. Use {', '.join(types)}.")
    types = {name: types[name] for name in inputs.new_types or types}
    costs = {name: kind.cost for name, kind in types.items() if kind.cost is not None}
    if inputs.count and len(types) > 1:
        note("With --count, types are chosen whatever they cost. See --budget and --new-types.")
    roads = site.lines(inputs.roads).geometries if inputs.roads else None
    return TrapPlan(
        {name: kind.kernel for name, kind in types.items()} or site.kernel(),
        count=inputs.count,
        target=inputs.target or inputs.target_days,
        budget=inputs.budget,
        costs=None if inputs.count and len(costs) < len(types) else costs or None,
        objective=inputs.objective,
        within=within,
        candidates=site.points(inputs.candidates).xy if inputs.candidates else None,
        roads=None if roads is None else shapely.multilinestrings(shapely.get_parts(roads)),
        exclude=site.area(inputs.exclude) if inputs.exclude else None,
        existing=site.traps(inputs.existing) if inputs.existing else TrapNetwork([], crs=site.crs),
        min_spacing=inputs.min_spacing,
        effort=inputs.effort,
        seed=inputs.seed,
    )


def _in_area(inputs: PlaceInput, site: Site) -> _Outcome:
    note_unused(inputs, ("stay", "move_range", "weight_column"), "there are no --sites")
    if inputs.diffusion is None:
        note(
            f"No --diffusion was given, so {DEFAULT_DIFFUSION:,g} m²/day was assumed (a daily step "
            "of about 140 m). The chance of detection depends strongly on it."
        )
    diffusion, days = inputs.diffusion or DEFAULT_DIFFUSION, inputs.days or DEFAULT_DAYS
    within = site.area(inputs.area) if inputs.area else None
    origins: Any = within
    marks: dict[str, Any] = {}
    if inputs.find:
        marks["Find"] = centre = _find(inputs, site)
        radius = inputs.find_radius or math.sqrt(-4 * diffusion * days * math.log(0.05))
        origins = Area(shapely.Point(centre).buffer(radius, quad_segs=32), site.crs)
        where = f"within {figure(radius)} m of the find"
    else:
        note_unused(inputs, ["find_radius"], "there is no --find")
        if inputs.origins:
            marks["Origins"] = origins = site.points(inputs.origins).xy
            where = f"at {counted(len(origins), 'given origin')}"
        else:
            where = f"anywhere in the area's {figure(origins.size / 1e6, 3)} km²"
    plan = _plan(inputs, site, within)
    survey = shared.survey_of(inputs, site, diffusion, days)
    survey = shared.on_terrain(survey, site, shared.bounds_of(origins))
    shared.note_barred(plan.kept, survey)
    risk = shared.read_risk(inputs, site, origins)
    with progress("Placing the traps") as advance:
        placed = place_traps(plan, origins, survey, risk=risk, progress=advance)
        found = detect(placed.traps, origins, survey, risk=risk)
    mean, worst = found.probability[-1], found.least_probability[-1]
    figures = [f"{percent(mean)} on average", f"{percent(worst)} from the worst origin"]
    first, second = figures[:: 1 if inputs.objective == "mean" else -1]
    options: dict[str, Any] = {"survey": survey, "marks": marks, "area": within}
    files = {}
    if isinstance(origins, Area):
        chance = found.probability_map()
        label = f"Detection by day {survey.days} (%)"
        options |= {"area": origins, "shading": (Raster(chance.grid, 100 * chance.values), label)}
        files["detection.tif"] = lambda path: gis_io.write_raster(chance, path)
    weighted = f", weighted by {inputs.risk.name}" if inputs.risk else ""
    return _Outcome(
        plan,
        placed,
        "detection_probability" if inputs.objective == "mean" else "worst_detection_probability",
        f"the chance of catching {shared.quarry(survey)} within {counted(survey.days, 'day')} is "
        f"{first} ({second})",
        percent,
        {
            "detection_probability": mean,
            "worst_detection_probability": worst,
            "escape": found.escape[-1],
        },
        [f"Outbreaks start {where}{weighted}.", *shared.survey_words(survey)],
        shared.walk_limits(survey),
        options,
        files,
    )


def _find(inputs: PlaceInput, site: Site) -> tuple[float, float]:
    """The find in metres. With no file to place the site, the find itself does."""
    assert inputs.find
    if not inputs.area:
        for path, read in (
            (inputs.existing, site.points),
            (inputs.candidates, site.points),
            (inputs.roads, site.lines),
        ):
            if path:
                read(path)
                break
        else:
            return site.anchor(inputs.find, "--find")
    return site.point(inputs.find)


def _at_sites(inputs: PlaceInput, site: Site) -> _Outcome:
    assert inputs.sites and inputs.stay is not None and inputs.move_range
    walk = ["diffusion", "days", "insects", "find_radius"]
    walk += [*SurvivalInput.model_fields, *HabitatInput.model_fields]
    note_unused(inputs, walk, "on sites, insects move by --stay and --move-range until caught")
    points = site.points(inputs.sites)
    sites = SiteNetwork(points.xy, inputs.stay, inputs.move_range, site.crs)
    if repeats := len(points) - len(np.unique(points.xy, axis=0)):
        note(f"{counted(repeats, 'site')} repeat another's position; each counts as its own site.")
    weights = np.ones(len(points))
    if inputs.weight_column:
        column = points.table.require(flag="--weight-column", given=inputs.weight_column)
        weights = points.table.numbers(column)
        if (wrong := ~(weights >= 0)).any():
            raise InputError(f"{points.table.at(wrong.argmax())}: a weight must be 0 or more.")
    if risk := shared.read_risk(inputs, site, points.xy):
        weights = weights * np.nan_to_num(risk.at(points.xy))
    plan = _plan(inputs, site, site.area(inputs.area) if inputs.area else None)
    with progress("Placing the traps") as advance:
        placed = place_traps_at_sites(plan, sites, weights=weights, progress=advance)
    days = sites.days_to_capture(placed.traps)
    counts = weights > 0
    if never := int(np.isinf(days[counts]).sum()):
        raise NoAnswerError(
            f"With {counted(len(placed.traps), 'trap')}, insects from {counted(never, 'site')} are "
            "never caught, because they do not reach a trap. Each separate group of sites needs "
            "one: give more traps, or check --stay and --move-range."
        )
    mean, longest = np.average(days[counts], weights=weights[counts]), days[counts].max()
    figures = [
        f"{figure(mean, 3)} days on average",
        f"{figure(longest, 3)} days from the worst site",
    ]
    first, second = figures[:: 1 if inputs.objective == "mean" else -1]

    def layer() -> Any:
        import geopandas

        columns = {"id": points.ids, "days_to_capture": np.where(np.isinf(days), np.nan, days)}
        return geopandas.GeoDataFrame(columns, geometry=shapely.points(points.xy), crs=site.crs)

    return _Outcome(
        plan,
        placed,
        "mean_days_to_capture" if inputs.objective == "mean" else "longest_days_to_capture",
        f"an insect is caught in {first} ({second})",
        lambda value: (
            f"{figure(value, 3)} days" if value < math.inf else "no capture at some sites"
        ),
        {"mean_days_to_capture": mean, "longest_days_to_capture": longest},
        [
            f"Insects hop between {len(points):,} sites: they stay with probability "
            f"{inputs.stay:g} a day, move with a range of {inputs.move_range:g} m, and do not die."
        ],
        ["Days to capture compare layouts. They can far exceed an insect's life."],
        {"survey": None, "dots": (points.xy, days)},
        gis_io.layer_files("sites", layer, site.crs, ("gpkg", "csv")),
    )


def _curve(outcome: _Outcome, in_days: bool) -> "Figure":
    from matplotlib.ticker import MaxNLocator

    from . import figures

    placed, scale = outcome.placed, 1 if in_days else 100
    label = outcome.key.replace("_", " ").capitalize() + ("" if in_days else " (%)")
    drawing, axes = figures.new_chart("New traps", label)
    counts, values = np.array(list(placed.curve.items())).T
    axes.plot(counts, scale * values, marker=".", label="In order of priority")
    axes.plot(len(placed.new), scale * placed.value, "o", color=figures.GREEN, label="This layout")
    if placed.regular is not None and placed.regular_value is not None:
        regular = len(placed.regular), scale * placed.regular_value
        axes.plot(*regular, "s", color=figures.ORANGE, label="Best regular grid")
    axes.set(xlim=(0, None), ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figures.finish_chart(drawing)
