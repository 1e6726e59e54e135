"""The inputs of `sitscape simulate programme`."""

import datetime
import re
from typing import Annotated, Any, Literal, Self
from unicodedata import normalize

from pydantic import AfterValidator, AliasChoices, BeforeValidator, Field, model_validator

from .inputs import SpeciesInput, StudyInput, flag
from .quantities import (
    CommaSeparated,
    Count,
    Days,
    Diffusion,
    InputFile,
    Metres,
    Number,
    PerDay,
    PerHectare,
    Probability,
    parse_quantity,
)
from .site_inputs import DateInput, HabitatInput, Lower, MapInput, TrapInput

_LATEST_DAY = 36_525


def _date(value: Any, *, yearly: bool = False) -> Any:
    """A date in any spelling that has one reading. A yearly one needs no year."""
    if isinstance(value, datetime.datetime):
        return value.date()
    if not isinstance(value, str):
        if not isinstance(value, datetime.date):
            raise ValueError(f"{value!r} is not a date; write it as 2027-03-01")
        return value
    from ..gis_io.dates import ORDERS, parse_date

    readings = [{parse_date(value, order, year) for order in ORDERS} for year in (2001, 2002)]
    found = {moment.date() for moment in readings[0] if moment is not None}
    if len(found) > 1:
        raise ValueError(f"{value} could be {' or '.join(map(str, sorted(found)))}; type one")
    if not found or (readings[0] != readings[1] and not yearly):
        raise ValueError(f"{value!r} is not a whole date; write it as 2027-03-01")
    return found.pop()


def _day_or_date(value: Any, *, yearly: bool = False) -> Any:
    if isinstance(value, datetime.date) or re.search(r"\d[-/.]\w+[-/.]\d", str(value)):
        return _date(value, yearly=yearly)
    try:
        day = parse_quantity(value, "day")
    except ValueError:
        try:
            return _date(value, yearly=yearly)
        except ValueError:
            raise ValueError(
                f"{value!r} is neither days, as 90, nor a date, as 2027-03-01"
            ) from None
    if not 0 <= day <= _LATEST_DAY:
        raise ValueError(f"a day must be from 0 to {_LATEST_DAY:,}, not {day:g}")
    return day


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, dict | str) else value


def _one_date(value: Any) -> Any:
    return [value] if isinstance(value, datetime.date) else value


Name = Annotated[str, AfterValidator(lambda text: normalize("NFC", text.strip()))]
When = Annotated[float | datetime.date, BeforeValidator(_day_or_date)]
Yearly = Annotated[float | datetime.date, BeforeValidator(lambda v: _day_or_date(v, yearly=True))]


class _Entry(StudyInput):
    """A table of a study file, or the same as text: "day=30,kill=0.9"."""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if isinstance(value, str):
            pairs = [part.partition("=") for part in re.split(r"[,;]\s*(?=[\w-]+\s*=)", value)]
            if not all(sign for _, sign, _ in pairs):
                keys = ", ".join(cls.model_fields)
                raise ValueError(f"write KEY=VALUE,KEY=VALUE with the keys {keys}")
            value = {key: item.strip() for key, _, item in pairs}
        if not isinstance(value, dict):
            return value
        value = {str(k).strip().lower().replace("-", "_"): item for k, item in value.items()}
        if unknown := value.keys() - {*cls.model_fields, *(["date"] * ("day" in cls.model_fields))}:
            raise ValueError(f"no key {min(unknown)!r}; the keys are {', '.join(cls.model_fields)}")
        return value


class ZoneEntry(_Entry):
    name: Name = Field(description="The zone's name, or that of a zone from another flag.")
    area: InputFile | None = Field(None, description="The polygons of a new zone.")
    start: When | None = Field(None, description="When its control starts.")
    stop: When | None = Field(None, description="When its control stops.")
    control_mortality: PerDay | None = Field(None, ge=0, description="Its added deaths.")
    release_density: PerHectare | None = Field(None, ge=0, description="Its even releases.")
    interval: Days | None = Field(None, ge=0.1, description="The time between those.")
    treated: bool | None = Field(None, description="False for a zone that is only watched.")
    target: bool | None = Field(None, description="Whether it must be cleared.")


class SprayEntry(_Entry):
    day: When = Field(validation_alias=AliasChoices("day", "date"), description="The first spray.")
    kill: Probability = Field(description="The share of the insects killed.")
    zone: Name | None = Field(None, description="The zone; every treated one if not given.")
    count: Count = Field(1, ge=1, le=1000, description="The number of sprays.")
    interval: Days | None = Field(None, ge=0.1, description="The time between them.")

    @model_validator(mode="after")
    def _repeats(self) -> Self:
        if (self.count > 1) != (self.interval is not None):
            raise ValueError("repeated sprays need both a count above 1 and an interval")
        return self


class SeasonEntry(_Entry):
    start: Yearly = Field(description="The season's first day; it lasts until the next one.")
    birth_factor: Number = Field(1, ge=0, le=1000, description="The factor on births.")
    death_factor: Number = Field(1, ge=0, le=1000, description="The factor on natural deaths.")


class ProgrammeInput(SpeciesInput, MapInput, HabitatInput, TrapInput, DateInput):
    """Wild and sterile insects on a landscape under a calendar of control: when is it cleared?

    With --succeed-by, the least release rate that clears it by then. A time is a number of days
    from day 0 or a date. Densities and releases must count the same sex.
    """

    area: InputFile | None = Field(None, description="Polygons of the ground under control.")
    zone_column: str | None = Field(
        None, description="Split --area into zones by this column; start and stop columns are read."
    )
    core: InputFile | None = Field(
        None, description="The part that must be cleared, as core.gpkg; else all zones must be."
    )
    buffer: InputFile | None = Field(None, description="A treated ring, as buffer.gpkg.")
    surroundings: Annotated[Literal["open", "held", "closed"], Lower] | None = Field(
        None,
        description="Round the zones lies untreated ground (open), the pest at its starting "
        "density (held, the default with --buffer), or nothing, as round an island (closed).",
    )
    diffusion: Diffusion = Field(gt=0, le=1e9, description="The diffusion coefficient, D.")
    birth: PerDay = Field(ge=0, le=100, description="The birth rate with no sterile males.")
    death: PerDay = Field(ge=0, le=100, description="The natural death rate.")
    wild_density: PerHectare = Field(gt=0, le=1e12, description="The wild density on day 0.")
    infestation: InputFile | None = Field(
        None,
        description="Where the pest is on day 0, if not everywhere: polygons, or a raster of "
        "shares of --wild-density such as density.tif.",
    )
    capacity: PerHectare | None = Field(
        None, gt=0, description="The density at which crowding stops growth; else --wild-density."
    )
    mate_finding_density: PerHectare = Field(
        0, ge=0, description="The density at which half the females find a mate."
    )
    threshold: Number = Field(
        1e-6, ge=1e-20, lt=1, description="Cleared means under this share of --wild-density."
    )
    days: Days = Field(365, ge=0.01, le=_LATEST_DAY, description="How long to simulate.")
    first_date: Annotated[datetime.date, BeforeValidator(_date)] | None = Field(
        None, description="The date of day 0; else the earliest date of a start or a spray."
    )
    start: When | None = Field(None, description="When control starts; day 0 if not given.")
    stop: When | None = Field(None, description="When control stops; never if not given.")
    releases: InputFile | None = Field(
        None, description="Release points or lines, with any columns insects and interval_days."
    )
    released: Number | None = Field(
        None, ge=0, le=1e15, description="Insects at each point, or on each km of line, a release."
    )
    release_density: PerHectare | None = Field(
        None, ge=0, le=1e15, description="Insects spread evenly over the zones in each release."
    )
    interval: Days | None = Field(
        None, ge=0.1, description="The time between releases; else the file's, or 7."
    )
    sterile_death: PerDay | None = Field(
        None, ge=0, le=100, description="The sterile insects' death rate; else --death."
    )
    sterile_daily_survival: Annotated[Probability, Field(gt=0)] | None = Field(
        None, description="The same as a daily chance of survival."
    )
    sterile_diffusion: Diffusion | None = Field(
        None, gt=0, le=1e9, description="The sterile insects' diffusion; else --diffusion."
    )
    competitiveness: Number = Field(
        1, ge=0, description="A sterile male's mating success against a wild male's."
    )
    residual_fertility: Probability = Field(0, description="The sterile males' fertility.")
    control_mortality: PerDay = Field(
        0, ge=0, le=100, description="Deaths of wild and sterile insects added in the zones."
    )
    traps: InputFile | None = Field(None, description="Traps, which remove what they catch.")
    spray_days: Annotated[tuple[When, ...], CommaSeparated, BeforeValidator(_one_date)] | None = (
        Field(None, description="Days or dates of knock-down sprays over all treated zones.")
    )
    spray_kill: Probability | None = Field(None, description="The share that each of them kills.")
    birth_swing: Probability = Field(
        0, description="Births swing through the year by this share of their mean."
    )
    birth_peak: Yearly | None = Field(None, description="The day or date of most births.")
    zones: Annotated[list[ZoneEntry], BeforeValidator(_listed)] | None = Field(
        None, description="A zone with its own calendar: name=north,area=FILE,start=0,stop=180."
    )
    sprays: Annotated[list[SprayEntry], BeforeValidator(_listed)] | None = Field(
        None, description="Sprays: day=0,kill=0.9,zone=north,count=3,interval=10."
    )
    seasons: Annotated[list[SeasonEntry], BeforeValidator(_listed)] | None = Field(
        None, description="A season of every year: start=1 May,birth_factor=1.5,death_factor=1."
    )
    succeed_by: When | None = Field(
        None, description="Find the least release rate that clears the targets by this time."
    )
    cell_size: Metres | None = Field(None, gt=0, description="The grid; chosen if not given.")
    margin: Metres | None = Field(
        None, gt=0, description="The ground simulated round the zones; chosen if not given."
    )
    tolerance: Number = Field(
        0.01, ge=1e-5, le=0.05, description="The relative error allowed in a time step."
    )
    snapshot_interval: Days | None = Field(
        None, gt=0, description="The time between rasters; whole weeks, 60 at most, if not given."
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.area or self.core or any(zone.area for zone in self.zones or ())):
            raise ValueError("Give the ground under control: --area, or --core and --buffer")
        needs = [
            ("zone_column", "area"),
            ("released", "releases"),
            ("spray_days", "spray_kill"),
            ("spray_kill", "spray_days"),
        ]
        for name, other in needs:
            if getattr(self, name) is not None and getattr(self, other) is None:
                raise ValueError(f"{flag(name)} needs {flag(other)}")
        if self.birth_swing and self.birth_peak is None:
            raise ValueError("--birth-swing needs --birth-peak")
        if self.seasons and len(self.seasons) == 1:
            raise ValueError("A season lasts until the next one starts, so give at least two")
        return self
