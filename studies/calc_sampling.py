"""`calc sampling` and `calc aggregation`."""

from collections.abc import Hashable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import Field

from ..population.errors import InputError, note
from ..population.sampling import aggregation, sample_mean
from .flags import note_unused
from .population_flags import ConfidenceInput, amounts, filled_rows, optional_column, refuse_rows
from .quantities import InputFile
from .result import Result, figure
from .site_inputs import Lower, TableInput

if TYPE_CHECKING:
    from ..gis_io.tables import Table

_GROUPS = ("group", "stratum", "cluster", "tree", "block", "plot", "zone")


class CountsInput(TableInput, ConfidenceInput):
    argument: ClassVar[str] = "file"
    file: InputFile = Field(description="A table with a row for each sample.")
    count_column: str | None = Field(None, description="The column of counts, by name or number.")

    def counts_in(self, table: "Table") -> str:
        if len(table.columns) == 1 and self.count_column is None:
            return table.columns[0]
        aliases = ("count", "catch", "insects", "larvae", "value", "insects per trap")
        return table.require(*aliases, flag="--count-column", given=self.count_column)


class SamplingInput(CountsInput):
    """The mean of a sample and its precision, by the design under which it was taken.

    Strata cover the whole population and all are sampled. Clusters, such as trees, are themselves
    a sample. Treating clusters as a simple sample gives a false precision.
    """

    design: Annotated[Literal["simple", "stratified", "cluster"], Lower] | None = Field(
        None, description="Needed if the table has groups."
    )
    group_column: str | None = Field(None, description="The column of strata or clusters.")
    size_column: str | None = Field(
        None, description="Each stratum's size, if sampling was not in proportion to it."
    )


def sampling(inputs: SamplingInput) -> Result:
    table = inputs.read_table(inputs.file)
    column = inputs.counts_in(table)
    group = optional_column(table, inputs.group_column, "--group-column", *_GROUPS)
    if group and inputs.design is None:
        raise InputError(
            f"{table.source} is grouped by {group}. Give --design stratified if every {group} was "
            "sampled, cluster if they were picked from many, or simple if they played no part."
        )
    design = inputs.design or "simple"
    if design == "simple":
        note_unused(inputs, ["group_column"], "the design is simple")
        group = None
    elif group is None:
        table.require(*_GROUPS, flag="--group-column")
    table = filled_rows(table, column, group)
    groups = table.texts(group) if group else None
    sizes: dict[Hashable, float] | None = None
    if groups and design == "stratified":
        if size := optional_column(table, inputs.size_column, "--size-column", "stratum size"):
            values = amounts(table, size)
            sizes = dict(zip(groups[::-1], values[::-1], strict=True))
            differs = values != [sizes[name] for name in groups]
            refuse_rows(table, differs, size, "must be the same throughout a stratum")
    else:
        note_unused(inputs, ["size_column"], "the design is not stratified")
    found = sample_mean(
        amounts(table, column), groups, design, stratum_sizes=sizes, confidence=inputs.confidence
    )
    found = replace(found, interval=(max(found.interval[0], 0.0), found.interval[1]))
    assumed = {
        "simple": "Every unit was equally likely to be sampled.",
        "stratified": f"Strata weigh by their {'sizes' if sizes else 'numbers of samples'}.",
        "cluster": "The clusters are of equal size, and were picked at random from many.",
    }
    return Result(
        "Sample mean",
        [
            f"The mean is {figure(found.mean)} {column} a sample ({inputs.span(found.interval)}).",
            f"Its standard error is {figure(found.standard_error)}, from {found.samples:,} samples "
            f"in a {design} design.",
        ],
        asdict(found) | {"standard_error": found.standard_error},
        [assumed[design]],
    )


class AggregationInput(CountsInput):
    """Whether counts from equal traps or quadrats are clumped, random or even.

    The result gives --clumping and --peak-to-mean for `release rate`.
    """

    frequency_column: str | None = Field(
        None, description="The column of how many traps had each count, in a frequency table."
    )


def clumping(inputs: AggregationInput) -> Result:
    table = inputs.read_table(inputs.file)
    column = inputs.counts_in(table)
    # By its exact words: "number of traps" is a frequency, but "trap number" is a name.
    plural = [name for name in table.columns if name.lower() == "number of traps"]
    option = "--frequency-column"
    times = optional_column(table, inputs.frequency_column, option, "frequency", *plural)
    table = filled_rows(table, column, times)
    counts = amounts(table, column, whole=True)
    if not times and counts.size > 4 and (counts[1:] > counts[:-1]).all():
        note(f"Each row was read as one sample. If this is a frequency table, give {option}.")
    found = aggregation(
        counts,
        amounts(table, times, whole=True) if times else 1,
        confidence=inputs.confidence,
    )
    if found.mean < 1:
        note("With under one insect a sample, this test often misses real clumping.")
    verdict = "show no sign of clumping" if found.pattern == "random" else f"are {found.pattern}"
    answer = [
        f"The counts {verdict}: their variance is {figure(found.dispersion, 3)} times their mean "
        f"of {figure(found.mean)}, in {found.samples:,} samples.",
        f"Chi-square is {figure(found.chi_square, 5)}; above "
        f"{figure(found.critical_chi_square, 5)} means clumped (p = {found.p_value:.2g}).",
    ]
    if found.clumping:
        answer.append(
            f"The negative binomial's k is {figure(found.clumping, 3)}, and the highest count is "
            f"{figure(found.peak_to_mean, 3)} times the mean."
        )
    summary = {"dispersion": found.dispersion} | asdict(found)
    assumed = [f"{times} is how many samples had each count."] if times else []
    return Result("Aggregation", answer, summary, [*assumed, "Every sample had the same effort."])
