"""`calc degree-days` and `calc development`."""

import datetime
import math
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ..population import development
from ..population.columns import Floats
from ..population.errors import InputError, note
from .flags import note_unused
from .inputs import SpeciesInput, StudyInput
from .population_flags import table_file
from .quantities import CommaSeparated, Count, Days, InputFile, Number, PerDay, Unit
from .result import Picture, Result, figure
from .site_inputs import Lower
from .weather import Weather, WeatherInput, read_weather

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Celsius = Annotated[float, Unit("degC"), Field(ge=-30, le=60)]
Base = Annotated[Celsius, Field(le=35)]  # a higher one was meant as Fahrenheit
Heat = Annotated[float, Unit("degC*day"), Field(gt=0)]

_FORECAST_YEARS = 5


class DegreeDaysInput(SpeciesInput, WeatherInput):
    """Degree-days from a weather file, and the date on which three generations end.

    Three generations without a catch is the usual wait before an outbreak is declared over. Past
    the end of a record of a year or more, each date takes its mean over the recorded years.
    """

    argument: ClassVar[str] = "file"
    file: InputFile = Field(
        description="Weather: date, minimum and maximum; or date and temperature through each day."
    )
    base_temperature: Annotated[tuple[Base, ...], CommaSeparated, Field(min_length=1)] = Field(
        description="Below this there is no development; one value, or one for each stage."
    )
    degree_days: Annotated[tuple[Heat, ...], CommaSeparated, Field(min_length=1)] | None = Field(
        None, description="What a generation needs, or each stage in turn."
    )
    preoviposition_days: Annotated[Days, Field(ge=0)] | None = Field(
        None, description="From emergence to the first eggs, if the degree-days leave that out."
    )
    upper_temperature: Celsius | None = Field(None, description="More heat counts as this.")
    method: Annotated[Literal["sine", "campbell-norman", "average", "hourly"], Lower] | None = (
        Field(
            None, description="By default hourly for readings through the day, and otherwise sine."
        )
    )
    start: datetime.date | None = Field(
        None, description="The first day to count, as 2025-03-01; the file's first by default."
    )
    generations: Annotated[Count, Field(ge=1, le=100)] = Field(3, description="How many to count.")


def degree_days(inputs: DegreeDaysInput) -> Result:
    weather = read_weather(inputs, inputs.file)
    method = inputs.method or ("hourly" if weather.readings else "sine")
    bases, needs = list(inputs.base_temperature), list(inputs.degree_days or ())
    if len(bases) == 1:
        bases *= max(len(needs), 1)
    if len(bases) != max(len(needs), 1):
        raise InputError(f"Give --degree-days for each of the {len(bases)} base temperatures.")
    first, last = weather.dates[0], weather.dates[-1]
    start = first if inputs.start is None else np.datetime64(inputs.start)
    if not first <= start <= last:
        raise InputError(f"--start {start} is outside {inputs.file.name}: {first} to {last}.")
    upper = math.inf if inputs.upper_temperature is None else inputs.upper_temperature
    whole = np.array([_heat(weather, base, upper, method) for base in bases])
    skipped = int((start - first).astype(int))
    dates, heat = weather.dates[skipped:], whole[:, skipped:]
    total = float(heat[0].sum())
    answer = [f"{figure(total)} degree-days above {bases[0]:g} °C gather from {start} to {last}."]
    summary: dict[str, Any] = {"degree_days": total, "method": method}
    assumed = [f"Each day's heat is found by the {method} method, from air temperatures."]
    days: list[Any] = []
    if needs:
        series = np.hstack([heat, _forecast(weather.dates, whole)])
        if inputs.preoviposition_days:
            series = np.vstack([series, np.ones(series.shape[1])])
        wait = inputs.preoviposition_days or 0
        ends = development.generation_ends(
            list(series), needs + [wait] * bool(wait), inputs.generations
        )
        days = [start + np.timedelta64(math.ceil(end - 1e-9) - 1, "D") for end in ends]
        answer = [*_generation_words(inputs.generations, start, last, days, ends), *answer]
        done = len(ends) == inputs.generations
        summary = {
            "days": ends[-1] if done else None,
            "end_date": str(days[-1]) if done else None,
            "generation_end_dates": [str(day) for day in days],
            "forecast": bool(days and days[-1] > last),
        } | summary
        stages = ", then ".join(f"{n:g} above {b:g} °C" for n, b in zip(needs, bases, strict=True))
        assumed.append(
            f"A generation takes these degree-days: {stages}; "
            + (f"then {wait:g} days to the first eggs." if wait else "and no further days to lay.")
        )
    else:
        note_unused(inputs, ["preoviposition_days", "generations"], "there are no --degree-days")
    columns = {"date": dates.astype(str)} | {
        f"degree_days_above_{base:g}_c": row for base, row in zip(bases, heat, strict=True)
    }

    def draw() -> "Figure":
        from matplotlib.dates import ConciseDateFormatter

        from .figures import GREY, finish_chart, new_chart

        chart, axes = new_chart("", "Degree-days so far (°C)")
        for base, row in dict(zip(bases, heat, strict=True)).items():
            axes.plot(dates, row.cumsum(), label=f"Above {base:g} °C")
        for number, day in enumerate(days):
            label = None if number else "A generation ends"
            axes.axvline(day, color=GREY, linestyle=":", label=label)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        return finish_chart(chart)

    return Result(
        "Degree-days",
        answer,
        summary,
        assumed,
        limits=["Fruit and soil can be warmer or cooler than the air at a weather station."],
        pictures=[Picture("degree-days", "Heat gathered through the record.", draw)],
        files={"degree-days.csv": table_file(columns)},
    )


def _heat(weather: Weather, base: float, upper: float, method: Any) -> Floats:
    if method != "hourly":
        return development.degree_days(weather.minimum, weather.maximum, base, upper, method)
    if not weather.readings:
        raise InputError("--method hourly needs temperatures through the day, not daily extremes.")
    heat = development.degree_days(weather.minimum, weather.maximum, base, upper)
    for day, readings in weather.readings.items():
        heat[day] = development.hourly_degree_days(readings, base, upper)
    return heat


def _forecast(dates: Any, heat: Floats) -> Floats:
    """The years after a record, each date at its mean; nothing if the record is under a year."""
    if dates.size < 365:
        return heat[:, :0]

    def day_of_year(days: Any) -> Any:
        return np.minimum((days - days.astype("datetime64[Y]")).astype(int), 364)

    known, coming = day_of_year(dates), day_of_year(dates[-1] + np.arange(1, 366 * _FORECAST_YEARS))
    counts = np.bincount(known, minlength=365)
    seen = np.flatnonzero(counts)
    means = [np.bincount(known, row, 365)[seen] / counts[seen] for row in heat]
    return np.array([np.interp(coming, seen, mean, period=365) for mean in means])


def _generation_words(
    wanted: int, start: Any, last: Any, days: list[Any], ends: list[float]
) -> list[str]:
    each = [f"Generations end on {', '.join(map(str, days))}."] if days and wanted > 1 else []
    if len(days) < wanted:
        return [
            f"Only {len(days)} of {wanted} generations end in the weather that is known. Add later "
            "days, or a whole earlier year to forecast from; if it has one, it is too cold.",
            *each,
        ]
    if days[-1] > last:
        note(f"The record ends on {last}, so later days take the mean weather of their date.")
    count = "One generation ends" if wanted == 1 else f"{wanted} generations end"
    return [f"{count} on {days[-1]}, after {figure(ends[-1])} days from {start}.", *each]


class CurveInput(StudyInput):
    """A stage's length in days at a steady temperature T: (1 + exp(a + b T)) / top rate.

    This is the curve used for tsetse pupae. The coefficients must be your own.
    """

    temperature: Celsius = Field(description="The mean temperature.")
    intercept: Number = Field(description="a.")
    slope: Number = Field(description="b, for each °C; below 0 if warmth speeds development.")
    top_rate: Annotated[PerDay, Field(ge=1e-6)] = Field(description="The rate at its fastest.")


def curve(inputs: CurveInput) -> Result:
    if inputs.slope > 0:
        note("With a slope above 0, development is slower in the warm. Check its sign.")
    days = float(
        development.development_days(
            inputs.temperature, inputs.intercept, inputs.slope, inputs.top_rate
        )
    )
    answer = f"The stage takes {figure(days)} days at {inputs.temperature:g} °C."
    return Result("Development time", [answer], {"days": days}, ["The temperature is steady."])
