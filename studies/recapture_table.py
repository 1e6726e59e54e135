"""Read a trial's records as people keep them: which release, where, when and how many."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas

from ..gis_io.headings import folded, words
from ..gis_io.tables import Table
from ..population.errors import InputError, note
from ..spatial.dispersal_fit import CENTRE_DISTANCE
from ..spatial.grid import Floats
from ..spatial.recaptures import MAX_RECORDS, Recaptures
from .column_units import EXPOSURE_COLUMNS, days_in_unit, days_of
from .flags import note_unused
from .recapture_cells import (
    DATE_COLUMNS,
    DAY_COLUMNS,
    CatchCells,
    catch_cells,
    days_between,
    is_layer,
    require_zeros,
    table_date_order,
)
from .recapture_places import Places, read_places
from .recapture_releases import ReleaseRows, read_release_rows
from .site import Site

if TYPE_CHECKING:
    from .dispersal_fit import DispersalFitInput

_SET_COLUMNS = ("set date", "start date", "date from", "installation date")
_TIME_WORDS = {"week", "date", "day", "time", "hour", "hours"}
_STATION = ["release", "trap", "east", "north", "distance"]


@dataclass(frozen=True)
class Trial:
    """The records, each one's position on the map if known, and how they were read."""

    records: Recaptures
    xy: Floats | None
    crs: Any
    reading: str


def read_trial(inputs: "DispersalFitInput") -> Trial:
    site = Site(inputs)
    layer = None if inputs.traps is None else site.points(inputs.traps).traps()
    table = site.points(inputs.file).table if is_layer(inputs.file) else site.table(inputs.file)
    cells = catch_cells(table, inputs.catch_column, inputs.date_order)
    if np.isfinite(cells.counts).sum() > MAX_RECORDS:
        raise InputError(f"{table.source} has over {MAX_RECORDS:,} counts, the limit. Use --where.")
    date_column = (
        None
        if cells.dates is not None
        else _column(table, inputs.date_column, "--date-column", DATE_COLUMNS)
    )
    day_column = (
        None
        if cells.days is not None
        else _column(table, inputs.day_column, "--day-column", DAY_COLUMNS)
    )
    if date_column and day_column and inputs.day_column is None and days_in_unit(day_column) != 1:
        day_column = None  # beside dates, a week is one of the calendar
    releases = read_release_rows(inputs, site, table, None if day_column else date_column)
    places = read_places(inputs, site, table, layer, releases)
    _check_labels(inputs, table, releases, places)
    frame = places.frame.assign(release=releases.label, released=releases.size)
    frame = frame.iloc[cells.row].assign(row=cells.row, catch=cells.counts).reset_index(drop=True)
    frame["start"], frame["end"] = _times(inputs, table, cells, releases, date_column, day_column)
    frame = _without_release_point(frame, table, inputs.centre, places)
    frame = _after_release(frame, table)
    frame = _one_row_a_check(frame, table, inputs.sum_repeats, places.named)
    frame = _with_absent(frame, table, inputs.missing, places)
    frame = _with_intervals(frame, table, inputs.blank)
    _note_running_totals(frame, table)
    _note_late_first_check(frame, table, inputs.maturation_days)
    timed, placed = frame["end"].notna().all(), frame["east"].notna().all()
    records = Recaptures(
        frame["catch"],
        offset=frame[["east", "north"]].to_numpy() if placed else None,
        distance=None if placed else frame["distance"],
        start=frame["start"] if timed else None,
        end=frame["end"] if timed else None,
        released=frame["released"] if frame["released"].notna().all() else None,
        release=frame["release"].to_numpy(str),
        trap=frame["trap"].to_numpy(str),
        effort=frame["effort"],
    )
    xy = frame[["x", "y"]].to_numpy() if frame["x"].notna().all() else None
    reading = f"Counts are from {cells.described}; {places.described}; {releases.described}."
    return Trial(records, xy, site.crs, reading)


def _column(table: Table, given: str | None, flag: str, aliases: tuple[str, ...]) -> str | None:
    return table.find(*aliases) if given is None else table.require(given=given, flag=flag)


def _rows(table: Table, frame: pandas.DataFrame) -> str:
    return f"{table.source} {table.rows_named(np.unique(frame['row']))}"


def _check_labels(
    inputs: "DispersalFitInput", table: Table, releases: ReleaseRows, places: Places
) -> None:
    """A replicate or a colour may be of the traps: as a release, it would multiply the insects."""
    count = len(set(releases.label))
    if releases.doubtful is None or count == 1:
        return
    labels = pandas.Series(releases.label).groupby(places.frame["trap"].to_numpy(object))
    if places.named and labels.nunique().max() == 1:
        raise InputError(
            f"{table.source}: each trap has one {releases.doubtful!r}, so that may describe the "
            f"traps. Give --release-column none if so, or --release-column {releases.doubtful!r} "
            "if each is a release of its own."
        )
    note(
        f"{table.source}: each {releases.doubtful!r} is read as a release of its own, {count:,} in "
        "all. If they share one release, give --release-column none."
    )


def _times(
    inputs: "DispersalFitInput",
    table: Table,
    cells: CatchCells,
    releases: ReleaseRows,
    date_column: str | None,
    day_column: str | None,
) -> tuple[Floats, Floats]:
    """Days from the release to each count's setting (NaN if not stated) and to its check."""
    start, end = np.full((2, len(cells.row)), np.nan)
    dated = cells.dates is not None or (date_column is not None and not releases.by_date)
    by_day = cells.days is not None or day_column is not None
    exposure = table.find(*EXPOSURE_COLUMNS)
    if dated and releases.date is not None and inputs.day_column is None:
        checked = cells.dates
        if checked is None:
            order = table_date_order(table, inputs.date_order)
            checked = table.dates(str(date_column), order)
            if column := table.find(*_SET_COLUMNS):
                start = days_between(releases.date, table.dates(column, order))
        end = days_between(releases.date[cells.row], checked)
        # Beside dates, "days" counts from the release or else is how long the trap stood.
        if day_column and folded(day_column) in ("days", "dias", "jours"):
            days = days_of(table, day_column)[cells.row]
            exposure = exposure or (day_column if (np.abs(days - end) > 1).any() else None)
    elif by_day:
        if day_column and table.find("month") and inputs.day_column is None:
            raise InputError(
                f"{table.source}: {day_column!r} stands beside a month, so it may be a day of the "
                "month. Give one column of whole dates, or --day-column if it counts from release."
            )
        note_unused(inputs, ["release_date"], "the records count days from the release")
        zero = releases.day[cells.row]
        end = (days_of(table, str(day_column)) if cells.days is None else cells.days) - zero
        if cells.days is None and (column := table.find("start day", "set day", "from day")):
            start = days_of(table, column) - zero
    elif dated:
        raise InputError(
            f"{table.source} dates its checks, but not the release. Give --release-date, a column "
            "release_date, or --releases FILE."
        )
    else:
        note_unused(inputs, ["release_date"], "the records have no dates of checks")
        for column in table.columns:
            said = set(words(column))
            if said & _TIME_WORDS and "release" not in said and column != date_column:
                note(
                    f"{table.source}: {column!r} was not read as the time of the check. If it is, "
                    "name it with --date-column or --day-column."
                )
        return start, end if inputs.days is None else np.full(len(end), inputs.days)
    if exposure and np.isnan(start).all():
        start = end - days_of(table, exposure)[cells.row]
    note_unused(inputs, ["days"], "the records give the time of each check")
    if (undated := np.isnan(end) & ~np.isnan(cells.counts)).any():
        raise InputError(
            f"{table.source} {table.rows_named(np.unique(cells.row[undated]))}: a count has no "
            "date. Fill in the date of the check and of its release."
        )
    return start, np.where(np.isnan(end), -np.inf, end)


def _without_release_point(
    frame: pandas.DataFrame, table: Table, centre: str | None, places: Places
) -> pandas.DataFrame:
    """Counts at distance 0 are often the insects that never flew."""
    central = frame["distance"] < CENTRE_DISTANCE
    dropped = central & (frame["marker"] | frame["east"].isna())
    if centre is not None:
        dropped = central & (centre == "drop")
    for chosen, text in (
        (dropped, "were left out, as they may never have flown; --centre keep counts them"),
        (
            central & ~dropped & (centre is None),
            "were counted as a trap's catch; --centre drop leaves them out",
        ),
    ):
        if chosen.any():
            rows = frame[chosen]
            name = f" ({rows['trap'].iloc[0]})" if places.named else ""
            note(
                f"{_rows(table, rows)}: {rows['catch'].sum():,.0f} insects at the release "
                f"point{name} {text}."
            )
    return frame[~dropped]


def _after_release(frame: pandas.DataFrame, table: Table) -> pandas.DataFrame:
    early = frame["end"] <= 0
    for wrong, when, remedy in (
        (
            frame["end"] < 0,
            "before its release",
            "Check the dates, the release's date and --date-order",
        ),
        (
            frame["end"] == 0,
            "at the moment of release",
            "Add the time of day, or use a part of a day such as 0.3",
        ),
    ):
        if (caught := wrong & (frame["catch"] > 0)).any():
            raise InputError(f"{_rows(table, frame[caught])}: a catch is dated {when}. {remedy}.")
    if (empty := early & (frame["catch"] == 0)).any():
        note(f"{_rows(table, frame[empty])}: empty checks up to the release were left out.")
    if (backwards := ~early & (frame["start"] >= frame["end"])).any():
        raise InputError(
            f"{_rows(table, frame[backwards])}: a trap was set on or after its check. Correct the "
            "dates."
        )
    return frame[~early]


def _one_row_a_check(
    frame: pandas.DataFrame, table: Table, add: bool, named: bool
) -> pandas.DataFrame:
    key = [*_STATION, "end"]
    if not named and frame["east"].isna().all() and not add:
        # Rows at one distance with no IDs are different traps, in the same order at each check.
        rank = frame.groupby(key, dropna=False).cumcount() + 1
        frame = frame.assign(trap=frame["trap"] + "-" + rank.astype(str))
    if not (repeated := frame.duplicated(key, keep=False)).any():
        return frame
    if not add:
        first = frame[repeated].groupby(key, dropna=False, sort=False).ngroup() == 0
        raise InputError(
            f"{_rows(table, frame[repeated][first])} count the same trap, release and check. Give "
            "--sum-repeats to add them (two sexes, say), --where NAME=VALUE to keep some, or "
            "--release-column, --date-column or --day-column to tell them apart."
        )
    totals = frame.groupby(key, dropna=False)["catch"].transform("sum", min_count=1)
    return frame.assign(catch=totals).drop_duplicates(key)


def _with_absent(
    frame: pandas.DataFrame, table: Table, missing: str | None, places: Places
) -> pandas.DataFrame:
    """Traps and checks with no row: zeros if the user says so, else unchecked."""
    stations = frame.drop_duplicates(_STATION)
    unlisted = places.unlisted(stations)
    stations = pandas.concat([stations, unlisted]) if len(unlisted) else stations
    checks = frame[["release", "end"]].drop_duplicates()
    absent = int(
        (stations["release"].value_counts() * checks["release"].value_counts()).sum()
    ) - len(frame)
    require_zeros(table.source, frame["catch"].to_numpy(), absent, missing)
    if missing != "zero" or not absent:
        if len(never := set(unlisted.get("trap", ())) - set(frame["trap"])):
            note(
                f"{len(never)} traps ({min(never)}, …) have no record and were left out; "
                "--missing zero counts them as empty."
            )
        if missing is None and absent > len(unlisted) * checks["end"].nunique():
            note(
                f"{table.source}: a trap with no row at a check is taken as not checked then. If "
                "it was empty, give --missing zero."
            )
        return frame
    if len(frame) + absent > MAX_RECORDS:
        raise InputError(f"--missing zero would make over {MAX_RECORDS:,} records, the limit.")
    note(f"{absent:,} checks with no row were counted as empty.")
    whole = (
        stations.drop(columns="end", errors="ignore").merge(checks).assign(catch=0.0, start=np.nan)
    )
    return pandas.concat([frame, whole], ignore_index=True).drop_duplicates([*_STATION, "end"])


def _with_intervals(frame: pandas.DataFrame, table: Table, blank: str) -> pandas.DataFrame:
    """Each count runs from the trap's last emptying. A blank is no count, and never a zero."""
    frame = frame.sort_values("end", kind="stable")
    if (unchecked := frame["catch"].isna()).all():
        raise InputError(f"{table.source} holds no count after the release.")
    if unchecked.any():
        fate = (
            "Their insects are taken to be in the trap's next count; --blank lost if they were not"
        )
        if blank == "lost" or frame["end"].isna().all() or frame["start"].notna().all():
            fate = "That trapping time is left out"
        if not (frame["catch"] == 0).any():
            fate += ". No count is 0: if the blanks were empty traps, type 0 in them"
        note(
            f"{_rows(table, frame[unchecked])}: blank counts are unchecked "
            f"traps, not zeros. {fate}."
        )
    if blank != "lost":
        frame = frame[~unchecked]
    earlier = frame.groupby(_STATION, dropna=False)["end"].shift(fill_value=0.0)
    if (overlap := (frame["start"] < earlier - 1e-9) & (earlier > 0)).any():
        raise InputError(
            f"{_rows(table, frame[overlap])}: a trap's count starts before its last check. Give "
            "the date it was last emptied, or the time since then, or leave that column out."
        )
    frame = frame.assign(start=frame["start"].fillna(earlier).clip(lower=0))
    return frame[frame["catch"].notna()].sort_index()


def _note_late_first_check(frame: pandas.DataFrame, table: Table, maturation_days: float) -> None:
    """A day of the year, a wrong release date and traps set late all make the first count long."""
    first, length = frame["start"] == 0, frame["end"] - frame["start"]
    if first.any() and (~first).any():
        opening, later = length[first].min(), length[~first].max()
        if opening - maturation_days > 2 * later:
            note(
                f"{table.source}: the first check is {opening:g} days after the release and later "
                f"ones at most {later:g} apart. The traps are taken to catch from the release on. "
                "Check that times count from it; give set_date or start_day if they were set later."
            )


def _note_running_totals(frame: pandas.DataFrame, table: Table) -> None:
    counts = frame.sort_values("end").groupby(_STATION, dropna=False)["catch"]
    changes = counts.diff()[counts.shift() > 0]
    if len(changes) >= 12 and (changes >= 0).all():
        note(
            f"{table.source}: no trap's count ever falls. If these are running totals the fit is "
            "wrong: give the catch since the last check."
        )
