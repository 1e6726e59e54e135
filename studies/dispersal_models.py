"""The models, releases and real catches that the flags of `dispersal predict` describe."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..population.errors import InputError, note
from ..spatial.diffusion_catches import DiffusionModel
from ..spatial.grid import Floats
from ..spatial.meats import MeatsModel
from ..spatial.release_plan import release_nodes
from ..spatial.releases import Releases
from ..spatial.traps import TrapNetwork
from .population_flags import note_unused
from .recapture_cells import (
    TRAP_COLUMNS,
    catch_cells,
    catch_column,
    days_between,
    is_layer,
    match_ids,
    require_zeros,
    trap_names,
    typed_date,
)
from .release_files import read_releases
from .site import Site

if TYPE_CHECKING:
    from .dispersal_predict import DispersalPredictInput

MAX_RELEASES = 500_000
MODEL_NAMES = {"meats": "Meats's model", "diffusion": "the diffusion model"}

_DIFFUSION_FLAGS = ("death", "daily_survival", "wind", "attraction_range", "peak_capture", "kernel")
_LINE_STEP = 100.0


@dataclass(frozen=True)
class Models:
    """The two models of the released insects, and the chosen model for `fertile` ones."""

    meats: MeatsModel
    diffusion: DiffusionModel | None
    fertile: MeatsModel | DiffusionModel

    def assumption(self, name: str) -> str:
        """One model's parameters in words."""
        if name == "diffusion" and (walk := self.diffusion):
            drift = f", drift {math.hypot(*walk.wind):.3g} m/day" * any(walk.wind)
            return (
                f"Diffusion model: {walk.diffusion:,.6g} m²/day, death {walk.death:.3g} a day"
                f"{drift}; trappable from day {walk.first_day}; traps compete."
            )
        meats = self.meats
        curve = "Taylor's curve" if meats.taylor else f"distance to the power {meats.exponent:g}"
        borrowed = meats.stay_probability == MeatsModel.stay_probability
        rates = " (Queensland fruit fly rates)" * borrowed
        return (
            f"Meats's model{rates}: mature after {meats.maturation_days:g} days, when "
            f"{meats.remaining:.0%} are within {meats.central_radius:g} m; sterile survival "
            f"{meats.sterile_survival:g}; catch falls with {curve}."
        )


def read_models(
    inputs: "DispersalPredictInput", site: Site, traps: TrapNetwork, wild: bool
) -> Models:
    survival = 1.0 if wild else inputs.sterile_survival
    if inputs.taylor is not None:
        note_unused(inputs, ["exponent"], "--taylor gives the curve")
    meats = MeatsModel(
        8.0 if inputs.maturation_days is None else inputs.maturation_days,
        survival,
        inputs.remaining_at_maturity,
        inputs.stay_probability,
        inputs.central_capture_probability,
        inputs.central_radius,
        inputs.exponent,
        inputs.taylor,
        inputs.flight_speed,
        inputs.form,
    )
    death, fertile = inputs.death_rate(), replace(meats, sterile_survival=1.0)
    lacking = [
        text
        for text, absent in (
            ("--diffusion", inputs.diffusion is None),
            ("--attraction-range", np.isnan(traps.attraction_range).any()),
            (
                "--death or --days",
                not death and inputs.days is None and survival == 1,
            ),
        )
        if absent
    ]
    if inputs.diffusion is not None and not lacking:
        walk = DiffusionModel(
            inputs.diffusion, death or 0.0, site.wind(), inputs.maturation_days or 0.0
        )
        sterile = replace(walk, death=walk.death - math.log(survival))
        return Models(meats, sterile, walk if inputs.model == "diffusion" else fertile)
    if inputs.model == "diffusion":
        raise InputError(f"The diffusion model needs {' and '.join(lacking)}.")
    if inputs.diffusion is None:
        note_unused(inputs, [*_DIFFUSION_FLAGS, "trap_types"], "there is no --diffusion")
    else:
        note(f"The diffusion model was not run: it needs {' and '.join(lacking)}.")
    return Models(meats, None, fertile)


def planned_releases(
    inputs: "DispersalPredictInput", site: Site
) -> tuple[Releases, np.datetime64 | None]:
    """The releases, and the date of day 0 if it is known."""
    start = (
        None if inputs.release_date is None else typed_date(inputs.release_date, inputs.date_order)
    )
    interval, day = inputs.interval, np.zeros(1)
    if inputs.releases is None:
        if inputs.released is None:
            raise InputError("--released is needed: the insects in each release.")
        xy = np.array([site.point(point) for point in inputs.release or ()])
        insects = np.full(len(xy), float(inputs.released))
    elif inputs.release:
        raise InputError("Give --release or --releases, not both.")
    else:
        listed = read_releases(site, inputs.releases)
        table, interval = listed.table, interval or listed.interval
        if listed.insects is None and inputs.released is None:
            raise InputError(
                f"{table.source} has no column of insects. Add one, or give --released."
            )
        if listed.insects is not None:
            note_unused(inputs, ["released"], f"{table.source} gives each release's insects")
        day = np.zeros(len(table))
        if column := table.find("release date", "date"):
            dates = table.dates(column, inputs.date_order)
            start = np.nanmin(dates) if start is None else start
            day = days_between(start, dates)
        elif column := table.find("release day", "day"):
            day = table.numbers(column)
        if (wrong := ~(day >= 0)).any():
            raise InputError(
                f"{table.source} {table.rows_named(wrong)}: {column!r} is empty, or before day 0 "
                "(--release-date). Correct it."
            )
        xy, owner, share = release_nodes(listed.geometries, _LINE_STEP)
        insects, day = (
            share * ((inputs.released or 0) if listed.insects is None else listed.insects[owner]),
            day[owner],
        )
    releases = Releases(xy, insects, np.broadcast_to(day, len(xy)))
    if inputs.release_count == 1:
        if inputs.interval is None and interval:
            note("One round of the releases is predicted; --release-count repeats it.")
        note_unused(inputs, ["interval"], "--release-count is 1")
        return releases, start
    if not interval:
        raise InputError("--release-count needs --interval: the days between the releases.")
    if len(xy) * inputs.release_count > MAX_RELEASES:
        raise InputError(
            f"That is over {MAX_RELEASES:,} releases, the limit. Lower --release-count."
        )
    return releases.repeated(inputs.release_count, interval=interval), start


def observed_catches(
    inputs: "DispersalPredictInput", site: Site, traps: TrapNetwork, *, needed: bool
) -> Floats | None:
    """Each trap's total, NaN if it was never checked; None if no catches are given."""
    if inputs.catches is not None:
        path = inputs.catches
        table = site.points(path).table if is_layer(path) else site.table(path)
        names = trap_names(table, inputs.id_column, list(traps.ids)) or table.texts(
            table.require(*TRAP_COLUMNS, flag="--id-column")
        )
    elif needed or inputs.catch_column is not None:
        points = site.points(inputs.file)
        table, names = points.table, list(points.ids)
        if not (
            inputs.catch_column or catch_column(table) or table.date_columns(inputs.date_order)
        ):
            raise InputError(
                "Give --release X,Y and --released, or --releases FILE, to predict catches. To "
                "find a wild outbreak, give its catches with --catches FILE or --catch-column."
            )
    else:
        note_unused(inputs, ["missing"], "no catches are given")
        return None
    cells = catch_cells(table, inputs.catch_column, inputs.date_order)
    trap = match_ids(table, names, list(traps.ids), "trap", inputs.file.name)[cells.row]
    counted = ~np.isnan(cells.counts)
    column = table.find("date") if cells.dates is None else None
    if inputs.release_date is not None and (column or cells.dates is not None):
        dates = cells.dates if column is None else table.dates(column, inputs.date_order)[cells.row]
        if (
            early := (days_between(typed_date(inputs.release_date, inputs.date_order), dates) < 0)
            & (cells.counts > 0)
        ).any():
            raise InputError(
                f"{table.source} {table.rows_named(np.unique(cells.row[early]))}: a catch is dated "
                "before its release. Check the dates, --release-date and --date-order."
            )
    totals = np.bincount(trap[counted], cells.counts[counted], len(traps)).astype(float)
    listed = np.bincount(trap, minlength=len(traps)) > 0
    require_zeros(table.source, cells.counts, int((~listed).sum()), inputs.missing)
    unchecked = np.bincount(trap[counted], minlength=len(traps)) == 0
    if inputs.missing == "zero":
        unchecked &= listed
    if unchecked.all():
        raise InputError(f"{table.source} holds no count. Give 0 for a trap that was empty.")
    if unchecked.any():
        note(
            f"{unchecked.sum()} traps (the first is {traps.ids[unchecked][0]}) have no count and "
            "are taken as unchecked, not empty; --missing zero is for traps with no row."
        )
    if (partly := ~counted & ~unchecked[trap]).any():
        note(
            f"{table.source} {table.rows_named(np.unique(cells.row[partly]))}: the insects of a "
            "blank check are taken to be in the trap's other counts."
        )
    return np.where(unchecked, np.nan, totals)
