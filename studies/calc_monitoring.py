"""`calc trap-index`, `calc sterile-ratio` and `calc calibration`."""

from collections import defaultdict
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from ..population import monitoring
from ..population.columns import Floats
from ..population.errors import InputError, NoAnswerError, note
from .column_units import EXPOSURE_COLUMNS, POOLED_COLUMNS, days_in_unit, spelled
from .flags import given
from .population_flags import (
    ConfidenceInput,
    Duration,
    Insects,
    NonNegative,
    amounts,
    filled_rows,
    optional_column,
    percent,
    refuse_rows,
    table_file,
)
from .quantities import CommaSeparated, InputFile
from .result import Picture, ReportTable, Result, figure
from .site_inputs import DateInput, TableInput

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..gis_io.tables import Table

_EQUAL = "Sterile and wild males are trapped equally well."
_BY_SEX = "Only males are released, and wild males and females are equal in the catch."
_EXPOSURE = ("days", *EXPOSURE_COLUMNS, "dias", "jours")


class TrapIndexInput(TableInput, DateInput, ConfidenceInput):
    """Flies per trap per day (FTD) from trap records, with the sterile:wild ratio and coverage.

    The catch is the columns wild and sterile, or males and females, or catch alone. A blank is a
    trap that was not checked.
    """

    argument: ClassVar[str] = "file"
    file: InputFile = Field(
        description="A row for each check of a trap, or a column for each date."
    )
    exposure: Duration | None = Field(
        None, description="The time that each record covers, if no column of days gives it."
    )
    catch_column: str | None = Field(None, description="The column of the catch, or the wild one.")
    sterile_column: str | None = Field(None, description="The column of the sterile catch.")
    days_column: str | None = Field(None, description="The column of days of exposure.")
    id_column: str | None = Field(None, description="The column that names each trap.")
    period_column: str | None = Field(
        None, description="The column to report by, such as week or block; the date by default."
    )


def trap_index(inputs: TrapIndexInput) -> Result:
    table = _one_row_a_check(inputs, inputs.read_table(inputs.file))
    columns = _catch_columns(inputs, table)
    table = filled_rows(table, *columns.values())
    catches = {kind: amounts(table, name, whole=True) for kind, name in columns.items()}
    trap = optional_column(
        table, inputs.id_column, "--id-column", "trap", "trap id", "id", "site id", "site", "code"
    )
    pooled = _pooled_traps(table, trap, named=inputs.id_column is not None)
    traps = np.array(table.texts(trap) if trap else table.rows)
    period = optional_column(table, inputs.period_column, "--period-column", "date", "week")
    periods = np.array(table.texts(period) if period else [""] * len(table))
    dated = period is not None and period == table.find("date")
    if period and dated:
        dates = table.dates(period, inputs.date_order).astype("datetime64[D]")
        refuse_rows(table, np.isnat(dates), period, "must be a date")
        periods = dates.astype(str)
    if trap and (dated or period == table.find("week")) and period:
        _note_repeats(table, traps, periods)
    days = _exposure(inputs, table, traps if trap else None, pooled)

    def indices(rows: Any) -> dict[str, Any]:
        found: dict[str, Any] = {
            _index_key(kind): monitoring.flies_per_trap_day(catch[rows], days[rows])
            for kind, catch in catches.items()
        }
        if "sterile" in catches:
            wild, sterile = catches["wild"][rows], catches["sterile"][rows]
            found["sterile_ratio"] = sterile.sum() / wild.sum() if wild.any() else None
            checks = list(zip(traps[rows], periods[rows], strict=True))
            found["sterile_coverage"] = monitoring.sterile_coverage(sterile, checks)
        return found | {"traps": len(set(traps[rows])), "trap_days": days[rows].sum()}

    whole = indices(slice(None))
    members = defaultdict(list)
    for row, name in enumerate(periods.tolist()):
        members[name].append(row)
    names = sorted(members) if dated else list(members)
    by_period = [{"period": name} | indices(members[name]) for name in names] if period else []
    rates = " and ".join(f"{figure(whole[_index_key(kind)], 3)} {kind}" for kind in catches)
    answer = [
        f"{rates.removesuffix(' all')} flies per trap per day, over {figure(whole['trap_days'])} "
        f"trap-days in {whole['traps']:,} {'traps' if trap and not pooled else 'records'}."
    ]
    totals = {kind: int(catch.sum()) for kind, catch in catches.items()}
    assumed = [f"The catch is the column{'s' * (len(columns) > 1)} {', '.join(columns.values())}."]
    if "sterile" in totals:
        assumed.append(_EQUAL)
        try:
            found = monitoring.sterile_ratio(
                totals["sterile"], totals["wild"], confidence=inputs.confidence
            )
            answer.append(_ratio_words(found, inputs))
        except NoAnswerError as error:
            answer.append(str(error))
        answer += _coverage_words(whole["sterile_coverage"], by_period)
    elif "male" in totals:
        answer.append(
            f"If the males include unmarked sterile ones, calc sterile-ratio --males "
            f"{totals['male']} --females {totals['female']} gives their ratio to the wild."
        )
    return Result(
        "Trap indices",
        answer,
        whole | {"periods": by_period},
        assumed,
        limits=["The index is relative: it compares like traps and lures, and is no density."],
        tables=[ReportTable(f"By {period}", by_period)] if period else [],
        files={"indices.csv": table_file(by_period or [whole])},
    )


def _index_key(kind: str) -> str:
    return "ftd" if kind == "all" else f"{kind}_ftd"


def _one_row_a_check(inputs: TrapIndexInput, table: "Table") -> "Table":
    """A table with one column a date, stacked into the columns date and catch."""
    dates = {} if inputs.catch_column else table.date_columns(inputs.date_order)
    if len(dates) < 2:
        return table
    long = table.select(np.tile(np.arange(len(table)), len(dates)))
    cells = {
        "date": [str(date) for date in dates.values() for _ in table.rows],
        "catch": [text for name in dates for text in table.texts(name)],
    }
    others = {name: long.cells[name] for name in table.columns if name not in dates}
    return replace(long, cells=others | cells)


def _pooled_traps(table: "Table", trap: str | None, named: bool) -> str | None:
    """The column of how many traps a row adds up, unless it is the one `named` as their IDs."""
    column = spelled(table, *POOLED_COLUMNS)
    if (
        not column
        or (named and column == trap)
        or not all(text.isdecimal() for text in table.texts(column))
    ):
        return None
    if column == trap:
        raise InputError(
            f"{table.source}: {column!r} may name the traps or count them. Give --id-column "
            f"{column} for the first; for the second, head it n_traps."
        )
    return column


def _catch_columns(inputs: TrapIndexInput, table: "Table") -> dict[str, str]:
    sterile = optional_column(
        table, inputs.sterile_column, "--sterile-column", "sterile", "sterile males", "marked"
    )
    wild = ("wild", "wild males", "fertile", "fertile males", "unmarked")
    if sterile:
        found = table.require(*wild, flag="--catch-column", given=inputs.catch_column)
        return {"wild": found, "sterile": sterile}
    males, females = table.find("males"), table.find("females")
    if males and females and not inputs.catch_column:
        return {"male": males, "female": females}
    aliases = ("catch", "count", "insects", "flies", *wild, "males", "females", "value")
    return {"all": table.require(*aliases, flag="--catch-column", given=inputs.catch_column)}


def _note_repeats(table: "Table", traps: Any, periods: Any) -> None:
    first: dict[tuple[str, str], int] = {}
    keys = zip(traps.tolist(), periods.tolist(), strict=True)
    if repeats := [row for row, key in enumerate(keys) if first.setdefault(key, row) != row]:
        note(
            f"{table.source}: {table.rows_named(repeats)} repeat a trap and date, and each counts "
            "as more trapping. If they are other species or sexes, keep one with --where."
        )


def _exposure(inputs: TrapIndexInput, table: "Table", traps: Any, pooled: str | None) -> Floats:
    """Each record's trap-days."""
    # A column "day" is when a trap was checked, not for how long it stood.
    headings = filter(None, map(table.find, _EXPOSURE))
    exact = [name for name in headings if name.lower() not in ("day", "dia", "día", "jour", "tag")]
    column = optional_column(table, inputs.days_column, "--days-column", *exact)
    if inputs.exposure:
        if column:
            note(f"--exposure replaces the column {column!r}.")
        days = np.full(len(table), inputs.exposure)
    elif column:
        days = amounts(table, column) * days_in_unit(column)
        refuse_rows(table, days == 0, column, "must be above 0")
        if column == table.find("trap days"):
            return days
    else:
        days = _days_between_dates(inputs, table, traps)
    if pooled:
        refuse_rows(table, (count := amounts(table, pooled)) == 0, pooled, "must be above 0")
        return days * count
    return days


def _days_between_dates(inputs: TrapIndexInput, table: "Table", traps: Any) -> Floats:
    start = table.find("date set", "set", "start date", "start")
    end = table.find("date", "date checked", "checked", "end date", "end")
    if start and end:
        spans = table.dates(end, inputs.date_order) - table.dates(start, inputs.date_order)
        days = spans / np.timedelta64(1, "D")
        refuse_rows(table, ~(days > 0), end, f"must come after {start}")
        return days
    days = np.full(len(table), np.nan)
    if end and traps is not None:
        dates = table.dates(end, inputs.date_order)
        order = np.lexsort((dates, traps))
        later = traps[order][1:] == traps[order][:-1]
        days[order[1:][later]] = (np.diff(dates[order]) / np.timedelta64(1, "D"))[later]
    if np.isnan(days).all() or (days == 0).any():
        raise InputError(
            f"{table.source} does not say how long each trap stood. Give --exposure, or a column "
            "of days (--days-column), or the columns date_set and date."
        )
    usual = float(np.nanmedian(days))
    note(
        f"{table.source}: each catch is taken to run from the trap's last count, and its first for "
        f"the usual {usual:g} days. If traps were closed between, give --exposure."
    )
    return np.nan_to_num(days, nan=usual)


def _coverage_words(coverage: float, periods: list[dict[str, Any]]) -> list[str]:
    least, several = monitoring.LEAST_COVERAGE, len(periods) > 1
    words = [
        f"{percent(coverage)} of the traps caught a sterile fly{' in a period' * several}, which "
        f"{'meets' if coverage >= least else 'is under'} the {percent(least)} for an even release."
    ]
    if several and (short := [row["period"] for row in periods if row["sterile_coverage"] < least]):
        listed = ", ".join(short[:5]) + " and more" * (len(short) > 5)
        words.append(f"Coverage fell short in {len(short)} of {len(periods)} periods: {listed}.")
    return words


def _ratio_words(found: monitoring.Ratio, inputs: ConfidenceInput) -> str:
    return (
        f"There are {figure(found.value)} sterile males for each wild male "
        f"({inputs.span(found.interval)})."
    )


class RatioInput(ConfidenceInput):
    """The sterile:wild ratio of a catch: from --sterile and --wild, or --males and --females."""

    sterile: Insects | None = Field(None, description="Marked sterile males caught.")
    wild: Insects | None = Field(None, description="Unmarked males caught.")
    males: Insects | None = Field(None, description="All males caught, where none is marked.")
    females: Insects | None = Field(None, description="Females caught.")


def ratio(inputs: RatioInput) -> Result:
    counts = given(inputs, "sterile", "wild", "males", "females")
    if list(counts) == ["sterile", "wild"]:
        found, assumed = monitoring.sterile_ratio(**counts, confidence=inputs.confidence), [_EQUAL]
    elif list(counts) == ["males", "females"]:
        found = monitoring.sterile_ratio_from_sexes(**counts, confidence=inputs.confidence)
        assumed = [_EQUAL, _BY_SEX]
    else:
        raise InputError("Give --sterile and --wild, or else --males and --females.")
    return Result(
        "Sterile:wild ratio",
        [_ratio_words(found, inputs)],
        {"sterile_ratio": found.value, "interval": found.interval},
        [*assumed, "Each insect is caught independently; clumping would widen the interval."],
    )


class CalibrationInput(TableInput, ConfidenceInput):
    """Fit absolute population estimates to a relative index, and read new values off the fit."""

    argument: ClassVar[str] = "file"
    file: InputFile = Field(description="A row for each pair of index and population.")
    index: Annotated[tuple[NonNegative, ...], CommaSeparated] | None = Field(
        None, description="New values of the index to convert."
    )
    squared: bool = Field(False, description="Add a term in the index squared.")
    reciprocal: bool = Field(False, description="Add a term in 1 over the index.")
    index_column: str | None = Field(None, description="The column of the index.")
    population_column: str | None = Field(None, description="The column of populations.")


def calibration(inputs: CalibrationInput) -> Result:
    table = inputs.read_table(inputs.file)
    x = table.require("index", "ftd", "catch", flag="--index-column", given=inputs.index_column)
    y = table.require(
        "population", "density", flag="--population-column", given=inputs.population_column
    )
    table = filled_rows(table, x, y)
    index, population = amounts(table, x), amounts(table, y)
    fit = monitoring.calibrate_index(
        index, population, squared=inputs.squared, reciprocal=inputs.reciprocal
    )
    terms = ((fit.slope, f"times {x}"), (fit.squared, f"times {x}²"), (fit.reciprocal, f"over {x}"))
    formula = figure(fit.intercept) + "".join(
        f" {'-' if value < 0 else '+'} {figure(abs(value), 5)} {words}"
        for value, words in terms
        if value is not None
    )
    answer, predictions = [], []
    for value in inputs.index or ():
        size, low, high = (max(number, 0.0) for number in fit.predict(value, inputs.confidence))
        predictions.append({"index": value, "population": size, "interval": (low, high)})
        words = f"a population of {figure(size)}" if size else "too few for the fit to tell"
        answer.append(f"An index of {value:g} means {words} ({inputs.span((low, high))}).")
        if not index.min() <= value <= index.max():
            note(f"{value:g} lies outside the calibrated {index.min():g} to {index.max():g}.")
    answer.append(f"{y} = {formula} (R² {fit.r_squared:.3f}, {len(table):,} pairs).")

    def draw() -> "Figure":
        from .figures import finish_chart, new_chart

        chart, axes = new_chart(x, y)
        along = np.linspace(index.min(), index.max(), 60)
        middle, low, high = np.transpose([fit.predict(at, inputs.confidence) for at in along])
        axes.fill_between(along, low, high, alpha=0.2, label="Prediction interval")
        axes.plot(along, middle, label="Fit")
        axes.plot(index, population, "ko", label="Measured")
        return finish_chart(chart)

    names = ("slope", "intercept", "squared", "reciprocal", "r_squared")
    return Result(
        "Index calibration",
        answer,
        {name: getattr(fit, name) for name in names} | {"predictions": predictions},
        ["The relation holds only for the place, season and method that it was measured in."],
        pictures=[Picture("calibration", "The population against the index.", draw)],
    )
