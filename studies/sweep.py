"""`sitscape sweep`: any study over a grid or distributions of its parameters."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from ..population.errors import InputError
from .inputs import SpeciesInput
from .outputs import destination
from .parallel import ParallelInput
from .quantities import CommaSeparated, Count, InputFile, Number
from .result import Result


def _as_flags(value: Any) -> Any:
    """A study file may give one text, or a `[vary]` table, in place of a list of NAME=VALUES."""
    if not isinstance(value, Mapping):
        return [value] if isinstance(value, str) else value
    flags = []
    for name, item in value.items():
        item = item.tolist() if hasattr(item, "tolist") else item
        if isinstance(item, Mapping):
            flags += [f"{name}.{inner}" for inner in _as_flags(item)]
        elif isinstance(item, list | tuple | range):
            texts = (",".join(map(str, x)) if isinstance(x, list | tuple) else x for x in item)
            flags.append(f"{name}=" + " ".join(f"{text};" for text in texts))
        else:
            flags.append(f"{name}={item}")
    return flags


Percent = Annotated[
    Number,
    BeforeValidator(lambda x: x.rstrip("% ") if isinstance(x, str) else x),
    Field(gt=0, lt=100),
]


class SweepInput(ParallelInput, SpeciesInput):
    """Run a study many times, over a grid of values or distributions of its parameters.

    It gives a table of the runs, percentiles of the answer, and the parameter that drives it.
    With --out, finished runs are kept, and the same command resumes where it was stopped.

    \b
    Grids:          --vary diffusion=5000,10000,20000
                    --vary "diffusion=geomspace(0.01, 1, 5) km^2/day"   (or linspace)
    Distributions:  --vary "death=uniform(0.05, 0.2)"
                    loguniform(LOW, HIGH), triangular(LOW, MODE, HIGH), normal(MEAN, SD),
                    lognormal(MEAN, SD), interval(LOW, BEST, HIGH) for a 95% interval
    A fitted trial: --species fit/species.toml
    """

    argument: ClassVar[str] = "file"
    filled_by_species: ClassVar[bool] = False  # the species is for the study that is swept

    file: InputFile = Field(description="A study file, such as the study.toml that --out writes.")
    vary: Annotated[list[str], BeforeValidator(_as_flags)] = Field(
        default_factory=list, description="NAME=VALUES: a key of the study, and what it takes."
    )
    species: Annotated[Any, *SpeciesInput.model_fields["species"].metadata] = Field(
        None, description="A species file or preset: each parameter with an interval is drawn."
    )
    draws: Count | None = Field(
        None,
        ge=2,
        description="Draws from the distributions, at each grid point; 200 if not given.",
    )
    answer: str | None = Field(
        None, description="The summary key to analyse; by default the study's headline number."
    )
    worse: Literal["higher", "lower"] | None = Field(
        None, description="The bad side of the answer, where runs with no answer are counted."
    )
    percentiles: Annotated[tuple[Percent, ...], CommaSeparated] = Field(
        (5, 50, 95), min_length=1, description="Percentiles of the answer over the draws."
    )
    seed: Count = Field(0, ge=0, description="Seed of the draws.")


def run(inputs: SweepInput) -> Result:
    from .sweep_answers import AnswerCheck, tabulate
    from .sweep_plan import plan_sweep
    from .sweep_report import describe
    from .sweep_runs import run_plan

    folder = target.folder if (target := destination()) else None
    if folder is not None and inputs.file == folder / "study.toml":
        raise InputError(f"The sweep would overwrite {inputs.file}. Give another folder to --out.")
    if max(inputs.percentiles) < 1:
        raise InputError("--percentiles run from 0 to 100: write 95, not 0.95.")
    plan = plan_sweep(inputs.file, inputs.vary, inputs.species, inputs.draws, inputs.seed)
    check = AnswerCheck(plan, inputs.answer)
    finished = run_plan(plan, folder, check, scheduler=inputs.scheduler, workers=inputs.workers)
    answers = tabulate(plan, finished.runs, inputs.answer, inputs.worse)
    return describe(answers, sorted(set(inputs.percentiles)), finished)
