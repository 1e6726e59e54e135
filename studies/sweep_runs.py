"""Run a sweep's studies on workers, and keep each as it finishes."""

import functools
import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..population.errors import InputError, NoAnswerError
from .input_bundle import Bundle, Shipment, name_files
from .inputs import StudyInput, resolve
from .parallel import run_tasks
from .progress import progress
from .registry import load_study
from .run_journal import Journal
from .runner import collected_notes
from .version import VERSION
from .worker import WorkerDiedError

if TYPE_CHECKING:  # workers load this module, and need no scipy for it
    from .sweep_plan import Plan

OK, NO_ANSWER, FAILED = "ok", "no answer", "failed"

_MOST_ITEMS = 12  # a longer list in a summary is a table of its own, not a set of answers


@dataclass(frozen=True)
class Run:
    """What one run gave. `numbers` are its summary's, with None for a missing one."""

    status: str
    message: str = ""
    numbers: dict[str, float | None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Finished:
    runs: list[Run]
    reused: int
    files: list[Path]


def run_plan(
    plan: "Plan",
    folder: Path | None,
    check: Callable[[Run], None],
    *,
    scheduler: str | None,
    workers: int | None,
) -> Finished:
    """Every run, in the plan's order. Those kept in `folder` are not run again.

    `check` sees each as it finishes, and may stop the sweep.
    """
    with progress("Checking the runs' inputs"):
        prepared = [_prepare(plan, setting) for setting in plan.settings()]
    runs = [run for _, run in prepared]
    valid = {index: inputs for index, (inputs, _) in enumerate(prepared) if inputs is not None}
    if not valid:
        raise InputError(f"{plan.file}: {runs[0].message}")
    bundle, waiting, reused = Bundle(), dict[str, list[int]](), 0
    for index, inputs in valid.items():
        described = json.dumps([inputs.model_dump(), bundle.add(inputs)], default=str)
        waiting.setdefault(hashlib.sha256(described.encode()).hexdigest(), []).append(index)

    def finish(key: str, run: Run) -> None:
        for index in waiting.pop(key):
            runs[index] = replace(run, notes=list(dict.fromkeys(runs[index].notes + run.notes)))
        check(run)

    code = f"{plan.study.name} {VERSION} {_source_digest(Path(__file__).parents[1])}"
    with closing(Journal(folder, hashlib.sha256(code.encode()).hexdigest()[:16])) as journal:
        for key, record in journal.read():
            if key in waiting and bundle.holds(record["also_read"]):
                reused += len(waiting[key])
                finish(key, Run(**record["run"]))
        if keys := list(waiting):
            shipped = Shipment() if scheduler is None else bundle.ship()
            task = functools.partial(_run_study, plan.study.name, shipped)
            items = [name_files(valid[waiting[key][0]]) for key in keys]
            outcomes = run_tasks(task, items, scheduler=scheduler, workers=workers)
            with closing(outcomes), progress(f"{len(keys):,} runs") as show:
                for index, outcome in outcomes:
                    failed = isinstance(outcome, Exception)
                    run, also_read = (_failure(outcome), []) if failed else outcome
                    hashes = bundle.add([Path(path) for path in also_read])
                    bundle.require_unchanged()
                    if run.status != FAILED:  # a failure may be the machine's, so try it again
                        journal.add(keys[index], {"run": asdict(run), "also_read": hashes})
                    finish(keys[index], run)
                    show(1 - len(waiting) / len(keys))
    return Finished(runs, reused, bundle.files)


def _prepare(plan: "Plan", setting: tuple[Any, ...]) -> tuple[StudyInput | None, Run]:
    """A run's validated inputs, with their notes; or its failure."""
    values = plan.values_for(setting)
    with collected_notes() as notes:
        try:
            return resolve(plan.study.model, values, plan.file.parent), Run(FAILED, notes=notes)
        except InputError as error:
            return None, _failure(error)


def _failure(error: Exception) -> Run:
    plain = isinstance(error, InputError | WorkerDiedError)
    return Run(FAILED, str(error) if plain else f"{type(error).__name__}: {error}")


def _source_digest(root: Path) -> str:
    """Installs from a repository share a version number, so the source counts too."""
    digest = hashlib.sha256()
    for package in ("population", "spatial", "pde", "agents", "gis_io", "studies"):
        for path in sorted((root / package).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _run_study(name: str, place: Shipment, named: StudyInput) -> tuple[Run, list[str]]:
    """In a worker: one run, and the files that it read beyond those its inputs name."""
    with collected_notes() as notes:
        try:
            result = load_study(name).function(place.locate(named))
        except Exception as error:
            status = NO_ANSWER if isinstance(error, NoAnswerError) else FAILED
            message = str(error) if status == NO_ANSWER else _failure(error).message
            return Run(status, place.as_at_home(message), notes=place.all_at_home(notes)), []
    run = Run(
        OK,
        numbers=dict(_numbers("", result.summary)),
        notes=place.all_at_home([*notes, *result.notes]),
        assumptions=place.all_at_home(result.assumptions),
        limits=place.all_at_home(result.limits),
    )
    return run, place.all_at_home(map(str, result.also_read))


def _numbers(name: str, value: Any) -> Iterator[tuple[str, float | None]]:
    """A summary's numbers by their dotted names, as in `zones.north.cleared_day`."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple) and len(value) <= _MOST_ITEMS:
        value = dict(zip(_labels(value), value, strict=True))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _numbers(f"{name}.{key}" if name else str(key), item)
    elif value is None or isinstance(value, int | float):
        yield name, None if value is None or math.isnan(value) else value + 0  # True becomes 1


def _labels(items: Sequence[Any]) -> Sequence[Any]:
    """Items go by their names where they have them, since their order may differ between runs."""
    for key in ("name", "id", "kernel", "model"):
        labels = [item.get(key) if isinstance(item, Mapping) else None for item in items]
        if all(isinstance(label, str) for label in labels) and len(set(labels)) == len(items):
            return labels
    return range(1, len(items) + 1)
