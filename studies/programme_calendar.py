"""A programme's zones, releases, sprays and seasons, from flags and files, in days from day 0."""

import contextlib
import datetime
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import shapely

from ..gis_io.layers import held_notes
from ..gis_io.numbers import is_blank, parse_number
from ..gis_io.tables import Table
from ..pde.programme import YEAR, Programme, ReleaseSites, Spray, Zone
from ..population.errors import InputError, note
from ..spatial.area import Area
from .column_units import days_of
from .flags import note_unused
from .population_flags import refuse_rows
from .programme_inputs import ProgrammeInput
from .quantities import HECTARE
from .release_files import read_releases, require_one_round
from .site import Site

MAX_ZONES = 200

_TIMES = {
    "start": (
        *("start", "start date", "start day"),
        *("begin", "inicio", "fecha inicio", "debut", "date debut", "beginn", "inizio"),
    ),
    "stop": (
        *("stop", "stop date", "stop day", "end", "end date", "end day"),
        *("fin", "fecha fin", "fim", "data fim", "ende", "fine"),
    ),
}
_WEEK = 7.0
_LEAST_SERIAL = 10_000  # in a table, a larger number is a spreadsheet's date
_FIRST_GUESS = 10  # sterile insects a release for each wild one, where a search has no other start


@dataclass(frozen=True)
class Calendar:
    """Days from day 0 and dates. Without a `first` date there are only days."""

    first: datetime.date | None

    def day(self, when: float | datetime.date, name: str) -> float:
        if not isinstance(when, datetime.date):
            return float(when)
        day = float((when - self._first(name)).days)
        if day < 0:
            raise InputError(f"{name} is {when}, before day 0, {self.first}. Set --first-date.")
        return day

    def yearly(self, when: float | datetime.date, days: float, name: str) -> list[float]:
        """The day's anniversaries, from before day 0 to past `days`."""
        years = range(-1, int(days / YEAR) + 2)
        if not isinstance(when, datetime.date):
            return [when % YEAR + YEAR * year for year in years]
        first = self._first(name)
        months = (datetime.date(first.year + year, when.month, 1) for year in years)
        return [float((month - first).days + when.day - 1) for month in months]

    def _first(self, name: str) -> datetime.date:
        if self.first is None:
            raise InputError(f"{name} is a date, so give the date of day 0 with --first-date.")
        return self.first

    def date(self, day: float | None) -> datetime.date | None:
        if day is None or self.first is None:
            return None
        return self.first + datetime.timedelta(days=math.floor(day + 1e-6))

    def words(self, day: float) -> str:
        number = f"day {day:.3g}" if day < 10 else f"day {math.floor(day + 1e-6):,}"
        return number if self.first is None else f"{number} ({self.date(day)})"


def read_programme(inputs: ProgrammeInput, site: Site) -> tuple[Programme, Calendar]:
    entries = _zone_entries(inputs, site)
    starts = [inputs.start, *(entry.get("start") for entry in entries.values())]
    starts += [*(inputs.spray_days or ()), *(spray.day for spray in inputs.sprays or ())]
    dates = [when for when in starts if isinstance(when, datetime.date)]
    calendar = Calendar(inputs.first_date or min(dates, default=None))
    density = inputs.release_density
    own = any(entry.get("release_density") for entry in entries.values())
    if inputs.succeed_by is not None and not (inputs.releases or density or own):
        density = _FIRST_GUESS * inputs.wild_density
    zones = [_zone(name, entry, inputs, density, calendar) for name, entry in entries.items()]
    programme = Programme(
        zones,
        _releases(inputs, site, zones) if inputs.releases else None,
        site.traps(inputs.traps) if inputs.traps else None,
        _sprays(inputs, calendar),
    )
    _note_overruled(inputs, entries, zones)
    for zone in zones:
        if zone.treated and zone.start >= inputs.days:
            note(f"Zone {zone.name} starts after the run's {inputs.days:g} days. Raise --days.")
    return programme, calendar


def _note_overruled(
    inputs: ProgrammeInput, entries: dict[str, dict[str, Any]], zones: list[Zone]
) -> None:
    treated = [entries[zone.name] for zone in zones if zone.treated]
    shared = ("start", "stop", "control_mortality", "release_density")
    overruled = [key for key in shared if all(key in entry for entry in treated)]
    note_unused(inputs, overruled, "every treated zone has its own")
    for zone in zones:
        if "interval" in entries[zone.name] and not zone.release_density:
            note(
                f"The interval of zone {zone.name} had no effect: it is for even releases. "
                "Release sites keep --interval, or their file's."
            )


def _zone_entries(inputs: ProgrammeInput, site: Site) -> dict[str, dict[str, Any]]:
    """Each zone's own settings by its name. The first file read fixes the projection."""
    entries: dict[str, dict[str, Any]] = {}
    if inputs.zone_column:
        entries = _split_area(inputs, site)
    elif inputs.area:
        entries["area"] = {"area": site.area(inputs.area)}
        _note_unread_dates(site, inputs.area)
    if taken := [name for name in ("core", "buffer") if name in entries and getattr(inputs, name)]:
        raise InputError(f"--area has a zone named {taken[0]}, as --{taken[0]} has. Rename it.")
    if inputs.core:
        entries["core"] = {"area": site.area(inputs.core), "target": True}
    if inputs.buffer:
        entries["buffer"] = {"area": site.area(inputs.buffer), "target": False}
    named = set()
    for zone in inputs.zones or ():
        if zone.name in named or (zone.area and zone.name in entries):
            raise InputError(f"Two zones are named {zone.name}. Give each its own name.")
        if not zone.area and zone.name not in entries:
            known = ", ".join(entries) or "none"
            raise InputError(f"Zone {zone.name} needs an area, or a known zone's name ({known}).")
        named.add(zone.name)
        own = zone.model_dump(exclude_none=True, exclude={"name", "area"})
        if zone.area:
            entries[zone.name] = {"area": site.area(zone.area)}
        entries[zone.name] |= own
    if len(entries) > MAX_ZONES:
        raise InputError(f"There are {len(entries):,} zones, and the limit is {MAX_ZONES}.")
    if inputs.core and "treated" not in entries["core"]:
        # A core inside other zones has their control already.
        core = entries["core"]["area"].geometry
        others = [e for name, e in entries.items() if name != "core" and e.get("treated", True)]
        covered = core & shapely.union_all([entry["area"].geometry for entry in others])
        entries["core"]["treated"] = covered.area < core.area / 2
    return entries


def _note_unread_dates(site: Site, path: Path) -> None:
    columns = []
    with contextlib.suppress(InputError), held_notes(drop=True):  # an area need not be a layer
        table = site.layer(path, "polygons").table
        columns = [column for names in _TIMES.values() if (column := table.find(*names))]
    if columns:
        note(f"{path.name}: {' and '.join(columns)} had no effect without --zone-column.")


def _split_area(inputs: ProgrammeInput, site: Site) -> dict[str, dict[str, Any]]:
    assert inputs.area is not None
    layer = site.layer(inputs.area)
    if layer.kind != "polygons":
        raise InputError(f"{inputs.area.name} holds {layer.kind}, but zones must be polygons.")
    table = layer.table
    column = table.require(flag="--zone-column", given=inputs.zone_column)
    names = np.array([normalize("NFC", text) for text in table.texts(column)], dtype=object)
    refuse_rows(table, names == "", column, "must name the zone")
    if len(set(names)) > MAX_ZONES:
        raise InputError(f"{column} makes {len(set(names)):,} zones; the limit is {MAX_ZONES}.")
    times = {key: _times(table, inputs, *aliases) for key, aliases in _TIMES.items()}
    absent = [key for key, values in times.items() if all(when is None for when in values)]
    if absent and not inputs.zones:
        note(f"{table.source} gives no {' or '.join(absent)}, so that is alike in all its zones.")
    controls = ("control mortality", "release density", "interval", "interval days", "treated")
    if unread := dict.fromkeys(filter(None, map(table.find, controls))):
        note(f"{table.source}: {', '.join(unread)} had no effect. Give a zone's own with --zones.")
    entries = {}
    for name in dict.fromkeys(names):
        rows = np.flatnonzero(names == name)
        whole = shapely.union_all(shapely.make_valid(layer.geometries[rows], method="structure"))
        entry: dict[str, Any] = {"area": Area(whole, layer.crs)}
        for key, values in times.items():
            stated = {values[row] for row in rows} - {None}
            if len(stated) > 1:
                raise InputError(f"{table.source}: the parts of zone {name} differ in {key}.")
            entry |= {key: stated.pop()} if stated else {}
        entries[name] = entry
    return entries


def _times(table: Table, inputs: ProgrammeInput, *aliases: str) -> list[Any]:
    """A column of days or dates, with None for a blank."""
    if (column := table.find(*aliases)) is None:
        return [None] * len(table)
    cells = [text for text in table.texts(column) if not is_blank(text)]
    numbers = [parse_number(text, "," if "," in text else ".") for text in cells]
    if all(number is not None and number < _LEAST_SERIAL for number in numbers):
        days = days_of(table, column)
        refuse_rows(table, days < 0, column, "must be a day from 0 on")
        return [None if math.isnan(day) else day for day in days.tolist()]
    return table.dates(column, order=inputs.date_order).astype("datetime64[D]").tolist()


def _zone(
    name: str,
    entry: dict[str, Any],
    inputs: ProgrammeInput,
    release_density: float | None,
    calendar: Calendar,
) -> Zone:
    treated = entry.get("treated", True)
    start, stop = (entry.get(key, getattr(inputs, key)) for key in ("start", "stop"))
    controls = {"start", "stop", "control_mortality", "release_density", "interval"}
    if not treated and controls & entry.keys():
        raise InputError(f"Zone {name} is only watched. To control it, give it treated = true.")
    return Zone(
        name,
        entry["area"],
        0.0 if start is None else calendar.day(start, f"The start of zone {name}"),
        math.inf if stop is None else calendar.day(stop, f"The stop of zone {name}"),
        entry.get("control_mortality", inputs.control_mortality * treated),
        entry.get("release_density", (release_density or 0.0) * treated) / HECTARE,
        entry.get("interval", inputs.interval or _WEEK),
        treated,
        entry.get("target", inputs.core is None),
    )


def _releases(inputs: ProgrammeInput, site: Site, zones: list[Zone]) -> ReleaseSites:
    assert inputs.releases is not None
    listed, name = read_releases(site, inputs.releases, polygons=True), inputs.releases.name
    if (shapely.get_dimensions(listed.geometries) == 2).any():
        raise InputError(
            f"{name} holds polygons, but --releases takes points or lines. "
            "For an even release over the zones, give --release-density."
        )
    require_one_round(listed, "releases")
    if inputs.succeed_by is not None and inputs.released is None and listed.insects is None:
        wild = inputs.wild_density / HECTARE * sum(zone.area.size for zone in zones)
        shares = listed.insects_unless(1.0)
        insects = _FIRST_GUESS * wild * shares / shares.sum()
    else:
        insects = listed.insects_unless(inputs.released)
    if (intervals := listed.intervals_unless(inputs.interval, least=0.1)) is None:
        note(f"{name} has no interval_days and there is no --interval, so releases are weekly.")
    return ReleaseSites(listed.geometries, insects, _WEEK if intervals is None else intervals)


def _sprays(inputs: ProgrammeInput, calendar: Calendar) -> list[Spray]:
    kill = inputs.spray_kill or 0.0
    sprays = [Spray(calendar.day(when, "--spray-days"), kill) for when in inputs.spray_days or ()]
    for entry in inputs.sprays or ():
        first = calendar.day(entry.day, "A spray's day")
        days = (first + turn * (entry.interval or 0) for turn in range(entry.count))
        sprays += [Spray(day, entry.kill, entry.zone) for day in days]
    if late := sum(spray.day >= inputs.days for spray in sprays):
        note(f"{late} of the sprays fall after the run's {inputs.days:g} days. Raise --days.")
    return sprays


def read_seasons(inputs: ProgrammeInput, calendar: Calendar) -> list[tuple[float, float, float]]:
    """Seasons repeat each year, unless their starts span a year or more."""
    entries = inputs.seasons or []
    dates = [entry.start.toordinal() for entry in entries if isinstance(entry.start, datetime.date)]
    days = [entry.start for entry in entries if not isinstance(entry.start, datetime.date)]
    once = any(max(starts) - min(starts) >= 365 for starts in (dates, days) if starts)
    name = "A season's start"
    seasons = [
        (day, entry.birth_factor, entry.death_factor)
        for entry in entries
        for day in (
            [calendar.day(entry.start, name)]
            if once
            else calendar.yearly(entry.start, inputs.days, name)
        )
    ]
    if len({season[0] for season in seasons}) < len(seasons):
        raise InputError("Two seasons start on the same day. Keep one.")
    return seasons
