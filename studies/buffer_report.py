"""A buffer design in words, summary keys and files."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import shapely

from ..pde.buffer_design import BufferDesign, BufferMap, widened
from ..pde.buffer_economics import break_even_area
from ..pde.buffer_grid import UNREACHED
from ..population.errors import NoAnswerError, note
from ..spatial.area import Area
from .buffer_case import LEVERS, BufferCase
from .buffer_figures import pictures
from .quantities import HECTARE
from .result import Result, figure

Section = tuple[list[str], dict[str, Any]]

_LIMITS = (
    "This is a steady state: the core starts pest-free, and nothing here says how long that takes.",
    "Insects move by a random walk. Long flights, storms and carriage by people are left out.",
    "The width grows as the square root of diffusion over net loss, so their errors outweigh the "
    "grid's. sitscape sweep shows by how much.",
)


def describe(case: BufferCase) -> Result:
    sections = [_headline(case), _on_the_map(case), _guideline(case), _economics(case)]
    return Result(
        "Buffer width",
        [line for lines, _ in sections for line in lines],
        {key: value for _, keys in sections for key, value in keys.items()},
        _assumptions(case),
        _LIMITS if case.design else ("A rule of thumb: with --diffusion the width is solved for.",),
        pictures(case),
        files=_files(case),
    )


def _headline(case: BufferCase) -> Section:
    design, inputs = case.design, case.inputs
    width = f"{figure(case.width)} m"
    keys: dict[str, Any] = {"width_m": case.width}
    if design is None:
        return [f"The buffer must be about {width} wide, by the approximate method."], keys
    if case.solved_for is None:
        line = f"The buffer must be {width} wide" + (
            "." if case.core else ", along a straight edge."
        )
        if inputs.birth is None:
            line = f"{line[:-1]}, if the pest does not breed in it."
        if not design.width:
            line = "No buffer is needed: barriers keep the pest from the core."
        return [line], keys
    control = design.control
    key, value, given, wording = {
        "control-mortality": (
            "required_mortality_per_day",
            control.mortality,
            inputs.control_mortality,
            f"an added mortality of {figure(control.mortality, 3)} a day",
        ),
        "sterile-ratio": (
            "required_sterile_ratio",
            control.sterile_ratio,
            inputs.sterile_ratio,
            f"{figure(control.sterile_ratio, 3)} sterile males for each wild one",
        ),
        "trap-density": (
            "required_trap_density_per_ha",
            control.trap_density * HECTARE,
            inputs.trap_density,
            f"{figure(control.trap_density * 1e6, 3)} traps a km²",
        ),
    }[case.solved_for]
    lines = [f"A buffer of {width} needs {wording}."]
    if not value:
        lines = [f"A buffer of {width} holds with no {case.solved_for.replace('-', ' ')} at all."]
    elif given:
        verdict = "enough" if given >= value else "not enough"
        lines.append(f"The --{case.solved_for} that you gave is {verdict}.")
    return lines, {key: value, **keys}


def _on_the_map(case: BufferCase) -> Section:
    design = case.design
    keys: dict[str, Any] = {
        "formula_width_m": design and design.formula_width,
        "buffer_area_km2": None,
    }
    if case.core is None:
        return [], keys
    core_km2, buffer_km2 = case.core.size / 1e6, _ring(case, case.core).area / 1e6
    crs = case.site.crs
    keys |= {
        "buffer_area_km2": buffer_km2,
        "core_area_km2": core_km2,
        "crs": crs and crs.to_string(),
    }
    lines = [f"It covers {figure(buffer_km2)} km² round a core of {figure(core_km2)} km²."]
    if design is None or design.uniform is None:
        return lines, keys
    cell = design.uniform.density.grid.cell_size
    weakest = _weakest(case, design.uniform)
    keys |= {"cell_size_m": cell, "relative_error": design.relative_error, "weakest_point": weakest}
    error = f"{figure(100 * design.relative_error, 2)}%"
    if case.solved_for is None:
        keys["width_error_m"] = design.relative_error * design.width
        error = f"{figure(keys['width_error_m'], 2)} m"
    place = f"x {weakest['x']:.0f}, y {weakest['y']:.0f}"
    if crs is not None:
        place = f"latitude {weakest['lat']:.5f}, longitude {weakest['lon']:.5f}"
    if design.relative_error:
        lines[0] += f" The numerical error is about {error}, with cells of {cell:g} m."
    if not design.width:
        return [], keys
    if design.uniform.peak_density <= UNREACHED:
        lines.append("Barriers shut the core in, so no insect reaches it from beyond the buffer.")
    else:
        lines.append(f"The core is weakest at {place}.")
    if varied := design.varied:
        saved = buffer_km2 - varied.area / 1e6
        lines.insert(
            1,
            f"A width that varies from {figure(varied.least_width, 3)} to "
            f"{figure(varied.greatest_width, 3)} m holds too, and saves {figure(saved, 3)} km² "
            f"({saved / buffer_km2:.0%}).",
        )
        keys |= {
            "varied_buffer_area_km2": varied.area / 1e6,
            "area_saved_km2": saved,
            "least_width_m": varied.least_width,
            "greatest_width_m": varied.greatest_width,
        }
    return lines, keys


def _weakest(case: BufferCase, mapped: BufferMap) -> dict[str, float]:
    (x, y), (lon, lat) = mapped.weakest_point, case.site.lonlat([mapped.weakest_point])[0]
    return {"x": x, "y": y, "lon": lon, "lat": lat, "relative_density": mapped.peak_density}


def _ring(case: BufferCase, core: Area) -> Any:
    if case.design and case.design.uniform:
        return case.design.uniform.geometry
    return widened(core.geometry, case.width) - core.geometry


def _guideline(case: BufferCase) -> Section:
    design, lines = case.design, []
    keys: dict[str, Any] = {}
    if design is not None:
        formula = design.formula_width
        reasons = "; ".join(_differences(case, design))
        if formula is None:
            line = f"The guideline's formula gives no width: {reasons}."
        elif not reasons:
            line = f"The guideline's formula gives the same, {figure(formula)} m."
        else:
            line = (
                f"The guideline's formula gives {figure(formula)} m. It differs because {reasons}."
            )
        lines.append(line)
        keys["formula_note"] = line
    if case.approximate is not None:
        keys["approximate_width_m"] = case.approximate
        if design is not None:
            lines.append(f"Its approximate method gives {figure(case.approximate)} m.")
    return lines, keys


def _differences(case: BufferCase, design: BufferDesign) -> list[str]:
    control, inputs = design.control, case.inputs
    constant = control.sterile_pressure and control.sterile_mode == "constant" and inputs.birth
    unseen = [
        name
        for name, present in [
            ("the traps at their real positions", control.traps),
            ("the habitat", inputs.habitat),
            ("the barriers", inputs.barriers),
            ("the wind", inputs.wind and any(inputs.wind)),
            ("that the core is untreated", not control.treat_core),
        ]
        if present
    ]
    listed = " and ".join(filter(None, [", ".join(unseen[:-1]), *unseen[-1:]]))
    reasons = [
        (
            case.solved_for and not getattr(control, LEVERS[case.solved_for]),
            "the width that you fixed is more than enough",
        ),
        (
            design.uniform and design.uniform.peak_density > UNREACHED and design.formula_width,
            "it takes the edge as straight, while insects converge on a core from all sides",
        ),
        (
            constant,
            "it keeps the sterile ratio fixed, while constant releases flood the pest more and "
            "more as it thins out",
        ),
        (unseen, f"it leaves out {listed}"),
    ]
    return [text for applies, text in reasons if applies]


def _economics(case: BufferCase) -> Section:
    inputs = case.inputs
    if inputs.benefit is None or inputs.buffer_cost is None:
        return [], {}
    costs = {
        "benefit": inputs.benefit,
        "core_cost": inputs.core_cost or 0.0,
        "buffer_cost": inputs.buffer_cost,
    }
    keys: dict[str, Any] = {"break_even_core_area_km2": None}
    try:
        area = break_even_area(case.width, **costs, shape=case.core) / 1e6
        shape = "A core of this shape" if case.core else "A square core"
        line = f"{shape} breaks even at {figure(area, 3)} km², with this width all round."
        keys["break_even_core_area_km2"] = area
    except NoAnswerError as error:
        line = str(error)
    if case.core is not None:
        gain = (costs["benefit"] - costs["core_cost"]) * case.core.size
        net = (gain - inputs.buffer_cost * _ring(case, case.core).area) / HECTARE
        keys["net_benefit_per_year"] = net
        line += f" This one {'gains' if net >= 0 else 'loses'} {figure(abs(net))} a year."
    return [line], keys


def _assumptions(case: BufferCase) -> list[str]:
    inputs, design = case.inputs, case.design
    if design is None:
        return [
            f"An insect goes at most {inputs.lifetime_dispersal:g} m in a life of "
            f"{inputs.lifetime:g} days, and control takes {inputs.days_to_zero:g} days to clear it."
        ]
    control = design.control
    lines = [
        f"The core must stay at or under {inputs.threshold:g} of the density outside the buffer.",
        f"Diffusion {figure(inputs.diffusion or 0)} m²/day; births {inputs.birth or 0:.4g} and "
        f"deaths {inputs.death or 0:.4g} a day.",
    ]
    measures = []
    if control.mortality:
        measures.append(f"added mortality of {control.mortality:.4g} a day")
    if control.sterile_ratio:
        wild = "ambient" if control.sterile_mode == "constant" else "local"
        measures.append(
            f"sterile males at {control.sterile_ratio:.4g} times the {wild} density, "
            f"with competitiveness {control.competitiveness:g}"
        )
        if control.sterile_mode == "constant" and design.formula_width is None:
            note(
                "With so few sterile males the pest still multiplies at its ambient density. The "
                "buffer holds only where it is sparse, so must be cleared first, and an outbreak "
                "in it may not die out."
            )
    if control.trap_density:
        killed = float(control.added_mortality(inputs.diffusion or 0)) - control.mortality
        measures.append(
            f"{control.trap_density * 1e6:.4g} traps a km², which take {killed:.3g} a day"
        )
    where = "buffer and core" if control.treat_core else "the buffer alone"
    if measures:
        lines.append(f"In {where}: {'; '.join(measures)}.")
    if control.traps and design.uniform and case.core:
        covered = (
            Area(design.uniform.geometry | case.core.geometry).contains(control.traps.xy).sum()
        )
        lines.append(
            f"{covered} of the {len(control.traps)} traps stand in the core or the buffer."
        )
        if not covered:
            note("No trap stands in the core or its buffer. Check them with sitscape traps show.")
    if inputs.wind and any(inputs.wind):
        facing = "" if case.core else ", straight into the buffer"
        lines.append(
            f"Wind carries the insects {figure(math.hypot(*inputs.wind))} m a day{facing}."
        )
    return lines


def _files(case: BufferCase) -> dict[str, Callable[[Path], object]]:
    from ..gis_io import write_layer, write_raster, write_table

    design, core = case.design, case.core
    files: dict[str, Callable[[Path], object]] = {}
    if design is not None:
        files["profile.csv"] = lambda path: write_table(design.profile(), path)
    if core is None:
        return files

    def layer(geometry: Any, columns: dict[str, float], path: Path) -> None:
        import geopandas

        frame = geopandas.GeoDataFrame([columns], geometry=[geometry], crs=core.crs)
        write_layer(frame, path)

    ring = _ring(case, core)
    files["core.gpkg"] = partial(layer, core.geometry, {"area_km2": core.size / 1e6})
    treated = ring | core.geometry
    files["treated.gpkg"] = partial(layer, treated, {"area_km2": treated.area / 1e6})
    if not ring.is_empty:
        columns = {"width_m": case.width, "area_km2": ring.area / 1e6}
        files["buffer.gpkg"] = partial(layer, ring, columns)
    if design and design.uniform:
        files["density.tif"] = partial(write_raster, design.uniform.density)
        if design.uniform.peak_density > UNREACHED:
            weakest = shapely.Point(design.uniform.weakest_point)
            files["weakest_point.gpkg"] = partial(layer, weakest, _weakest(case, design.uniform))
    if design and (varied := design.varied):
        files["buffer_varied.gpkg"] = partial(
            layer, varied.geometry, {"area_km2": varied.area / 1e6}
        )
        files["density_varied.tif"] = partial(write_raster, varied.density)
    return files
