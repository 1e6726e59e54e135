"""The result of `dispersal predict` for wild catches: the outbreak's size and likelihood map."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..gis_io import layer_files, write_raster
from ..population.errors import note
from ..spatial.area import Area
from ..spatial.grid import Floats
from ..spatial.landscape import outline
from ..spatial.outbreak_origin import REGION_LIKELIHOOD, OutbreakEstimate, locate_outbreak
from ..spatial.traps import TrapNetwork
from .dispersal_inputs import rounded
from .dispersal_models import Models
from .flags import note_unused
from .result import Picture, Result
from .site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .dispersal_predict import DispersalPredictInput

_RELEASE_FLAGS = (
    *("released", "sterile_survival", "sterile_daily_survival", "release_count", "interval"),
    *("release_date", "recaptured", "clumping", "check_interval"),
)
_LIMITS = (
    "One cohort emerged at one point on one day. Two sources, or a second generation, would be "
    "read as one larger cohort between them.",
    "The size counts only insects that respond to the traps: double it for both sexes with a "
    "male lure.",
    "The interval holds the chance of counting and the doubt about the place, not doubt about "
    "the model. With few catches it is rough.",
)


def outbreak_result(
    inputs: "DispersalPredictInput", site: Site, traps: TrapNetwork, models: Models, catches: Floats
) -> Result:
    note_unused(inputs, _RELEASE_FLAGS, "with no --release, the catches are of a wild outbreak")
    if models.diffusion and inputs.model == "meats":
        note("The outbreak is found by Meats's model; --model diffusion uses the other.")
    area = None if inputs.area is None else site.area(inputs.area)
    found = locate_outbreak(
        models.fertile,
        traps,
        catches,
        days=inputs.days or math.inf,
        area=area,
        cell_size=inputs.cell_size,
    )
    caught, (low, high) = int(np.nansum(catches)), found.interval
    lon, lat = site.lonlat(found.origin or (np.nan, np.nan))[0] if found.origin else (None, None)
    grid = found.likelihood.grid
    files: dict[str, Any] = {"outbreak-size.tif": partial(write_raster, found.size)}
    if found.insects is None or found.origin is None:
        hidden = (
            f"a cohort of up to {rounded(high)} insects"
            if math.isfinite(high)
            else "a cohort of any size"
        )
        answer = [
            f"Nothing was caught. At the least watched place, {hidden} could have gone unseen "
            "(one time in twenty)."
        ]
        caption = "The largest cohort that could go unseen from each place."
    else:
        where = (
            "{:,.0f}, {:,.0f}".format(*found.origin)
            if site.crs is None
            else f"longitude {lon:.5f}, latitude {lat:.5f}"
        )
        upper = f"{rounded(high)} or more" if found.open_ended else rounded(high)
        answer = [
            f"The {caught:,} insects caught point to an outbreak of about "
            f"{rounded(found.insects)} (95%: {rounded(low)} to {upper}).",
            f"It most likely emerged at {where}; the 95% region covers "
            f"{rounded(found.region_area / 1e4)} ha.",
        ]
        caption = "The likelihood of each origin, as a share of the best, with the 95% region."
        files["likelihood.tif"] = partial(write_raster, found.likelihood)
        files |= layer_files(
            "outbreak-region",
            lambda: Area(_region(found), grid.crs).to_geodataframe(),
            grid.crs,
            ("gpkg", "kml"),
        )
        if found.open_ended:
            note(
                "Likely origins reach the edge of the map: a larger outbreak farther off could "
                "give these catches. Give --area to say where hosts are."
            )
        if found.region_area < 12 * grid.cell_area:
            note("The region is only a few cells wide. Give a smaller --cell-size or --area.")
    x, y = found.origin or (None, None)
    summary = {
        "outbreak_insects": found.insects,
        "outbreak_insects_interval": [low, None if found.open_ended else high],
        "origin": found.origin and {"lon": lon, "lat": lat, "x_m": x, "y_m": y},
        "origin_region_km2": found.region_area / 1e6 if found.origin else None,
        "caught": caught,
        "traps_checked": int(np.isfinite(catches).sum()),
        "model": inputs.model,
    }
    period = "all its life" if inputs.days is None else f"the {inputs.days:g} days after it emerged"
    assumptions = [
        f"{summary['traps_checked']:,} traps were checked, {int((catches == 0).sum()):,} of them "
        f"empty; they caught from the cohort for {period} (--days).",
        models.assumption(inputs.model),
    ]
    picture = Picture("outbreak", caption, partial(_map, found, traps, catches))
    return Result(
        "The source of wild catches", answer, summary, assumptions, _LIMITS, [picture], files=files
    )


def _region(found: OutbreakEstimate) -> Any:
    return outline(found.likelihood.values >= REGION_LIKELIHOOD, found.likelihood.grid)


def _map(found: OutbreakEstimate, traps: TrapNetwork, catches: Floats) -> "Figure":
    from . import figures

    grid = found.likelihood.grid
    bounds = grid.bounds
    if found.origin is not None and not found.open_ended:
        bounds = _region(found).buffer(2.5 * (traps.median_spacing or 400)).bounds
    figure, axes = figures.new_map(bounds, grid.crs)
    if found.origin is None:
        sizes = found.size.values
        least = float(np.nanmin(sizes))
        limits = least, max(min(float(np.nanmax(sizes)), 1e4 * least), 1.01 * least)
        figures.draw_raster(
            axes, grid, sizes, "Insects that could go unseen", log=True, limits=limits
        )
    else:
        figures.draw_raster(
            axes,
            grid,
            np.where(found.likelihood.values > 1e-3, found.likelihood.values, np.nan),
            "Relative likelihood",
            colours="YlOrRd",
            limits=(0, 1),
        )
        figures.draw_geometry(axes, _region(found), "95% region")
        figures.draw_points(
            axes, found.origin, "Likeliest origin", marker="*", s=110, color="white", zorder=7
        )
    figures.draw_points(axes, traps.xy[catches == 0], "Empty traps", color="white")
    figures.draw_points(axes, traps.xy[catches > 0], "Traps that caught", color=figures.BLUE)
    figures.draw_points(
        axes, traps.xy[np.isnan(catches)], "Unchecked", color=figures.GREY, marker="s"
    )
    for index in np.argsort(-np.nan_to_num(catches))[: min(int((catches > 0).sum()), 40)]:
        axes.annotate(
            f"{catches[index]:.0f}", traps.xy[index], (4, 4), textcoords="offset points", fontsize=8
        )
    return figures.finish_map(figure)
