"""A weather file as consecutive days in degrees Celsius."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..population.columns import Floats
from ..population.errors import InputError, note
from .population_flags import amounts, filled_rows, headed, optional_column, refuse_rows
from .site_inputs import DateInput, Lower, TableInput

if TYPE_CHECKING:
    from ..gis_io.tables import Table

LONGEST_GAP = 3  # days
_FEWEST_READINGS = 4
_DATES = ("date", "datetime", "date time", "timestamp", "time", "fecha hora")


class WeatherInput(TableInput, DateInput):
    temperature_unit: Annotated[Literal["c", "f"], Lower] | None = Field(
        None, description="The file's unit, if its headings do not say; Celsius by default."
    )
    date_column: str | None = Field(None, description="The column of dates.")
    minimum_column: str | None = Field(None, description="The column of each day's lowest.")
    maximum_column: str | None = Field(None, description="The column of each day's highest.")
    temperature_column: str | None = Field(None, description="The column of hourly readings.")


@dataclass(frozen=True, eq=False)
class Weather:
    """`readings` holds those through the day, by the day's index, where the file has them."""

    dates: Any
    minimum: Floats
    maximum: Floats
    readings: dict[int, Floats]


def read_weather(inputs: WeatherInput, path: Path) -> Weather:
    table = _with_dates(headed(inputs.read_table(path), "date", "minimum", "maximum"))
    date = table.require(*_DATES, flag="--date-column", given=inputs.date_column)
    low = optional_column(table, inputs.minimum_column, "--minimum-column", *_names("min"))
    if low and not inputs.temperature_column:
        high = table.require(*_names("max"), flag="--maximum-column", given=inputs.maximum_column)
        columns = [low, high]
    else:
        names = ("temperature", "temp c", "temp f", "air temperature", "t", "t2m", "temperature 2m")
        given = inputs.temperature_column
        columns = [table.require(*names, flag="--temperature-column", given=given)]
    table = filled_rows(table, date, *columns)
    days = table.dates(date, inputs.date_order).astype("datetime64[D]")
    values = [_celsius(table, column, inputs.temperature_unit) for column in columns]
    readings: dict[Any, Floats] = {}
    known, first = np.unique(days, return_index=True)
    if len(columns) == 2:
        refuse_rows(table, values[0] > values[1], columns[0], f"cannot exceed {columns[1]}")
        if known.size < days.size:
            again = np.setdiff1d(np.arange(days.size), first)[0]
            raise InputError(f"{table.at(again)} repeats a date. Keep one station with --where.")
        lows, highs = values[0][first], values[1][first]
    else:
        readings = _whole_days(table.source, days, values[0])
        known = np.array(list(readings))
        lows, highs = np.array([(day.min(), day.max()) for day in readings.values()]).T
    at = (known - known[0]).astype(int)
    _check_gaps(table.source, known)
    every = np.arange(at[-1] + 1)
    return Weather(
        known[0] + every,
        np.interp(every, at, lows),
        np.interp(every, at, highs),
        dict(zip(at.tolist(), readings.values(), strict=False)),
    )


def _with_dates(table: "Table") -> "Table":
    """Weather services often split the date: year, month and day, or year and day of the year."""
    year, month = table.find("year"), table.find("month", "mo")
    day = table.find("day", "dy") if month else table.find("doy", "day of year")
    if table.find(*_DATES[:-2]) or not (year and day):
        return table
    if month:
        parts = zip(*map(table.texts, (year, month, day)), strict=True)
        dates = ["-".join(part) for part in parts]
    else:
        years, days = amounts(table, year, whole=True), amounts(table, day, whole=True)
        refuse_rows(table, (years < 1000) | (years > 9999), year, "must have four figures")
        refuse_rows(table, (days < 1) | (days > 366), day, "must be from 1 to 366")
        firsts = (years - 1970).astype(int).astype("datetime64[Y]").astype("datetime64[D]")
        dates = (firsts + (days.astype(int) - 1).astype("timedelta64[D]")).astype(str).tolist()
    return replace(table, cells={**table.cells, "date": dates})


def _names(end: str) -> list[str]:
    names = [f"{end}imum", end, f"t{end}", f"{end} temp", f"{end}imum temperature", f"{end}ima"]
    names += [f"t2m {end}", f"temperature 2m {end}", "low" if end == "min" else "high"]
    return [*names, *(f"{name} {unit}" for name in names for unit in "cf")]


def _celsius(table: "Table", column: str, unit: str | None) -> Floats:
    values = table.numbers(column)
    headed = re.search(r"(?:[\s_(\[°º]|deg)(c|f)(?:elsius|ahrenheit)?[)\]]?$", column.lower())
    if headed and unit and headed[1] != unit:
        note(f"{table.source}: {column} was read in °{unit.upper()}, against its heading.")
    if (unit or (headed and headed[1])) == "f":
        values = (values - 32) / 1.8
        note(
            f"{table.source} is in Fahrenheit, but bare flags and the answer are in Celsius. Type "
            "Fahrenheit ones with their unit: '54 degF', '620 degF*day'."
        )
    rule = "must be from -70 to 60 °C (give --temperature-unit f, or blank a missing value)"
    refuse_rows(table, ~((values >= -70) & (values <= 60)), column, rule)
    if not (unit or headed) and np.median(values) > 42:
        raise InputError(
            f"{table.source}: {column} looks like Fahrenheit. Give --temperature-unit."
        )
    return values


def _whole_days(source: str, days: Any, values: Floats) -> dict[Any, Floats]:
    """Each day's readings. Part of a day would pass for a warm or a cold one, so it is left out."""
    order = np.argsort(days, kind="stable")
    known, starts, counts = np.unique(days[order], return_index=True, return_counts=True)
    usual = np.sort(counts)[counts.size // 2]
    if usual < _FEWEST_READINGS:
        raise InputError(
            f"{source} has {usual} temperature{'s' * int(usual > 1)} a day. Give at least "
            f"{_FEWEST_READINGS}, or each day's extremes (--minimum-column, --maximum-column)."
        )
    whole = counts >= 0.9 * usual
    if not whole.all():
        listed = ", ".join(known[~whole][:5].astype(str))
        note(f"{source}: {(~whole).sum()} days with too few readings are left out: {listed}.")
    parts = zip(known, np.split(values[order], starts[1:]), whole, strict=True)
    return {day: readings for day, readings, complete in parts if complete}


def _check_gaps(source: str, days: Any) -> None:
    gaps = np.diff(days).astype(int) - 1
    if gaps.max(initial=0) > LONGEST_GAP:
        at = gaps.argmax()
        raise InputError(
            f"{source} has no weather between {days[at]} and {days[at + 1]}. Fill the gap from a "
            f"nearby station: only {LONGEST_GAP} days in a row are interpolated."
        )
    if gaps.any():
        note(
            f"{source}: {gaps.sum()} missing days, the first after {days[np.argmax(gaps > 0)]}, "
            "were interpolated from their neighbours."
        )
