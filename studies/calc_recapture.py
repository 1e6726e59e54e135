"""`calc lincoln`, `calc hypergeometric` and `calc jolly-seber`."""

import math
import re
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field

from ..population import mark_recapture
from ..population.columns import Floats
from ..population.errors import InputError, note
from .column_units import days_in_unit
from .population_flags import (
    ConfidenceInput,
    Insects,
    amounts,
    headed,
    percent,
    refuse_rows,
    rows_of,
    table_file,
)
from .quantities import InputFile, Probability
from .result import ReportTable, Result, figure
from .site_inputs import TableInput

if TYPE_CHECKING:
    from ..gis_io.tables import Table

_MOST_SAMPLES = 1000
_ALIKE = "Marks last, and marked insects mix fully and are caught as easily as the others."


def _note_few(recaptured: float) -> None:
    if recaptured <= 10:
        note(f"With only {recaptured:g} recaptures the estimate is rough; aim for more than 10.")


def _catches(table: "Table") -> Floats:
    """Each sample's whole catch."""
    if len(table) > _MOST_SAMPLES:
        raise InputError(f"{table.source} may list {_MOST_SAMPLES:,} samples, not {len(table):,}.")
    return amounts(table, table.require("caught", "total caught"), whole=True)


class LincolnInput(ConfidenceInput):
    """The size of a closed population from one release of marked insects and one recapture."""

    marked: Insects = Field(description="Marked insects released.")
    caught: Insects = Field(description="Insects in the later sample, marked or not.")
    recaptured: Insects = Field(description="Marked insects in that sample.")


def lincoln(inputs: LincolnInput) -> Result:
    counts = inputs.marked, inputs.caught, inputs.recaptured
    found = mark_recapture.lincoln(*counts)
    interval = mark_recapture.joint_hypergeometric(*counts, confidence=inputs.confidence).interval
    _note_few(inputs.recaptured)
    unmarked = found.corrected_population - inputs.marked
    return Result(
        "Lincoln estimate",
        [
            f"The population is about {found.corrected_population:,.0f} insects, the marked ones "
            f"included ({inputs.span(interval)}).",
            f"If the marked insects were reared and added, the wild ones are {unmarked:,.0f}.",
            f"The standard error is {figure(math.sqrt(found.corrected_variance), 3)}. Without the "
            f"correction for bias the estimate is {found.population:,.0f}.",
        ],
        {
            "population": found.corrected_population,
            "variance": found.corrected_variance,
            "interval": interval,
            "unmarked": unmarked,
            "uncorrected_population": found.population,
            "uncorrected_variance": found.variance,
        },
        [_ALIKE, "No insect was born, died, came or left between the release and the sample."],
    )


class HypergeometricInput(TableInput, ConfidenceInput):
    """The size of a population from several recaptures, by the joint hypergeometric estimator."""

    argument: ClassVar[str] = "file"
    file: InputFile = Field(
        description="A row for each sample: caught, recaptured, and marked (those then at large)."
    )
    marked_survival: Probability | None = Field(
        None,
        description="Marked insects' daily survival, to work out those at large from the columns "
        "day and released. A row's release follows its sample.",
    )


def hypergeometric(inputs: HypergeometricInput) -> Result:
    table = headed(inputs.read_table(inputs.file), "marked", "caught", "recaptured")
    caught = _catches(table)
    column = table.require("recaptured")
    recaptured = amounts(table, column, whole=True)
    assumed = [_ALIKE, "The population stays the same size from sample to sample."]
    if inputs.marked_survival is not None:
        day = table.require("day")
        days = amounts(table, day) * days_in_unit(day)
        refuse_rows(table, np.diff(days, prepend=0) < 0, day, "must not fall from row to row")
        released = amounts(table, table.require("released"), whole=True, blank=0)
        marked = mark_recapture.marks_at_large(days, released, recaptured, inputs.marked_survival)
        assumed.append(f"{percent(inputs.marked_survival)} of the marked insects survive a day.")
    elif table.find("released") and not table.find("marked"):
        raise InputError(f"{table.source} lists releases, so give --marked-survival.")
    else:
        marked = amounts(table, table.require("marked"), whole=False)
    refuse_rows(table, recaptured > caught, column, "cannot exceed the whole catch")
    refuse_rows(table, recaptured > marked, column, "cannot exceed the marked insects at large")
    found = mark_recapture.joint_hypergeometric(
        marked, caught, recaptured, confidence=inputs.confidence
    )
    _note_few(recaptured.sum())
    samples = {"marked": marked, "caught": caught, "recaptured": recaptured}
    return Result(
        "Joint hypergeometric estimate",
        [
            f"The population is about {found.population:,} insects, the marked ones included "
            f"({inputs.span(found.interval)}).",
            f"That rests on {recaptured.sum():,.0f} recaptures in {len(table):,} samples.",
        ],
        {"population": found.population, "interval": found.interval},
        assumed,
        tables=[ReportTable("The samples", rows_of(samples))],
    )


class JollySeberInput(TableInput):
    """Size, survival and recruits of an open population, from three or more marked samples."""

    argument: ClassVar[str] = "file"
    file: InputFile = Field(
        description="A row for each sample, in order: caught, released, and from_1, from_2 ... "
        "for its marked insects by the sample that last caught them."
    )
    uncorrected: bool = Field(False, description="Leave out Seber's correction for bias.")


def jolly_seber(inputs: JollySeberInput) -> Result:
    table = inputs.read_table(inputs.file)
    table = headed(table, "caught", "released", *(f"from_{n}" for n in range(1, len(table))))
    caught = _catches(table)
    released = amounts(table, table.require("released"), whole=True, blank=0)
    recaptures = np.zeros((len(table), len(table)))
    numbered = {
        int(match[1]): name
        for name in table.columns
        if (match := re.fullmatch(r"(?:from|last|de)?[\W_]*(\d{1,4})", name, re.IGNORECASE))
    }
    for last in range(1, len(table)):
        column = numbered.pop(last, None) or table.require(f"from_{last}")
        recaptures[last - 1] = amounts(table, column, whole=True, blank=0)
        refuse_rows(
            table, recaptures[last - 1, :last], column, f"must be blank up to sample {last}"
        )
    for column in numbered.values():
        refuse_rows(table, amounts(table, column, blank=0), column, "follows no earlier sample")
    found = mark_recapture.jolly_seber(
        caught, released, recaptures, corrected=not inputs.uncorrected
    )
    _note_few(np.minimum(found.recaptured, found.caught_later)[1:-1].min())
    if (found.survival > 1).any() or (found.recruits < 0).any():
        note("A survival above 1 or recruits below 0 are sampling error: read them as 1 and 0.")
    rows = rows_of(found.columns())
    known = [row for row in rows if not math.isnan(row["population"])]
    answer = [
        f"The population was about {known[-1]['population']:,.0f} insects at sample "
        f"{known[-1]['sample']:.0f}, the last that can be estimated."
    ]
    for row in rows[1:-1]:
        words = "too few recaptures for an estimate"
        if not math.isnan(row["population"]):
            words = f"{row['population']:,.0f} (standard error {row['standard_error']:,.0f})"
        if not math.isnan(row["recruits"]):
            words += f"; to the next, {row['survival']:.1%} stay and {row['recruits']:,.0f} join"
        answer.append(f"Sample {row['sample']:.0f}: {words}.")
    return Result(
        "Jolly-Seber estimates",
        answer,
        {"population": known[-1]["population"], "samples": rows},
        [_ALIKE, "An insect that leaves does not return."],
        tables=[ReportTable("Estimates; survival and recruits run to the next sample", rows)],
        files={"estimates.csv": table_file(found.columns())},
    )
