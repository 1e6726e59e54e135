"""The models, releases and real catches that the flags of `dispersal predict` describe."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..gis_io.tables import Table
from ..population.errors import InputError, note
from ..spatial.diffusion_catches import DiffusionModel
from ..spatial.grid import Floats
from ..spatial.meats import MeatsModel
from ..spatial.release_plan import release_nodes
from ..spatial.releases import Releases
from ..spatial.traps import TrapNetwork
from .column_units import days_of
from .flags import note_unused
from .recapture_cells import (
    DATE_COLUMNS,
    DAY_COLUMNS,
    TRAP_COLUMNS,
    CatchCells,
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

_DIFFUSION_FLAGS = (
    *("death", "daily_survival", "sterile_daily_survival", "wind"),
    *("attraction_range", "peak_capture", "kernel", "trap_types"),
)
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


@dataclass(frozen=True)
class Catches:
    """Each trap's total, NaN if it was never checked, and the day of the last check if known."""

    totals: Floats
    last_day: float | None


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
    own = None if wild else inputs.own_death_rate()
    released_death = (death or 0.0) - math.log(survival) if own is None else own
    if inputs.model == "meats" and inputs.species not in (None, "queensland-fruit-fly"):
        _note_borrowed_rates(meats)
    lacking = [
        text
        for text, absent in (
            ("--diffusion", inputs.diffusion is None),
            ("--attraction-range", np.isnan(traps.attraction_range).any()),
            ("--death or --days", not released_death and inputs.days is None),
        )
        if absent
    ]
    if inputs.diffusion is not None and not lacking:
        walk = DiffusionModel(
            inputs.diffusion, death or 0.0, site.wind(), inputs.maturation_days or 0.0
        )
        if own is None and survival == 1 and not wild:
            inputs.note_wild_survival("lowers the catch")
        sterile = replace(walk, death=released_death)
        return Models(meats, sterile, walk if inputs.model == "diffusion" else fertile)
    if inputs.model == "diffusion":
        raise InputError(f"The diffusion model needs {' and '.join(lacking)}.")
    if inputs.diffusion is None:
        note_unused(inputs, _DIFFUSION_FLAGS, "there is no --diffusion")
    else:
        note(f"The diffusion model was not run: it needs {' and '.join(lacking)}.")
    return Models(meats, None, fertile)


def _note_borrowed_rates(meats: MeatsModel) -> None:
    if meats.stay_probability == MeatsModel.stay_probability:
        note(
            "The main answer is by Meats's model with the Queensland fruit fly's rates, not this "
            "species'. --model diffusion uses the species' own diffusion and survival."
        )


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
        each = listed.insects_unless(inputs.released)
        day = np.zeros(len(table))
        if column := table.find("release date", "date"):
            dates = table.dates(column, inputs.date_order)
            start = np.nanmin(dates) if start is None else start
            day = days_between(start, dates)
        elif column := table.find("release day", "day"):
            day = days_of(table, column)
        if (wrong := ~(day >= 0)).any():
            raise InputError(
                f"{table.source} {table.rows_named(wrong)}: {column!r} is empty, or before day 0 "
                "(--release-date). Correct it."
            )
        xy, owner, share = release_nodes(listed.geometries, _LINE_STEP)
        insects, day = share * each[owner], day[owner]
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
    inputs: "DispersalPredictInput",
    site: Site,
    traps: TrapNetwork,
    start: np.datetime64 | None,
    *,
    wild: bool,
) -> Catches | None:
    """The catches of `wild` insects, or of those released from `start`; None if none are given."""
    if inputs.catches is not None:
        path = inputs.catches
        table = site.points(path).table if is_layer(path) else site.table(path)
        names = trap_names(table, inputs.id_column, list(traps.ids)) or table.texts(
            table.require(*TRAP_COLUMNS, flag="--id-column")
        )
    elif wild or inputs.catch_column is not None:
        points = site.points(inputs.file)
        table, names = points.table, list(points.ids)
        if not (
            inputs.catch_column
            or catch_column(table, wild)
            or table.date_columns(inputs.date_order)
        ):
            raise InputError(
                "Give --release X,Y and --released, or --releases FILE, to predict catches. To "
                "find a wild outbreak, give its catches with --catches FILE or --catch-column."
            )
    else:
        note_unused(inputs, ["missing"], "no catches are given")
        return None
    cells = catch_cells(table, inputs.catch_column, inputs.date_order, wild)
    trap = match_ids(table, names, list(traps.ids), "trap", inputs.file.name)[cells.row]
    counted = ~np.isnan(cells.counts)
    last_day = None if wild else _last_check(table, cells, start, inputs.date_order)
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
    return Catches(np.where(unchecked, np.nan, totals), last_day)


def _last_check(
    table: Table, cells: CatchCells, start: np.datetime64 | None, date_order: str | None
) -> float | None:
    """Days from the first release to the last count, where the records tell."""
    if cells.days is not None:
        days = cells.days
    elif start is not None and cells.dates is not None:
        days = days_between(start, cells.dates)
    elif start is not None and (column := table.find(*DATE_COLUMNS)):
        days = days_between(start, table.dates(column, date_order))[cells.row]
    elif not table.find(*DATE_COLUMNS) and (column := table.find(*DAY_COLUMNS)):
        days = days_of(table, column)[cells.row]
    else:
        return None
    if (early := (days < 0) & (cells.counts > 0)).any():
        raise InputError(
            f"{table.source} {table.rows_named(np.unique(cells.row[early]))}: a catch is dated "
            "before its release. Check the dates, --release-date and --date-order."
        )
    return float(days[(days > 0) & ~np.isnan(cells.counts)].max(initial=0)) or None
