"""A sweep's answer in words, with its tables and pictures."""

import functools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .result import Picture, ReportTable, Result, figure
from .sweep_answers import Answers, shared_lines
from .sweep_runs import FAILED, NO_ANSWER, OK, Finished

Rows = Sequence[Mapping[str, Any]]

_MOST_LINES = 12
_MOST_NOTES = 6
_UNITS = {
    "m2_per_day": "m²/day",
    "m_per_day": "m/day",
    "per_ha_per_day": "/ha/day",
    "per_ha": "/ha",
    "per_day": "/day",
    "km2": "km²",
    "ha": "ha",
    "m": "m",
}


def name_and_unit(key: str) -> tuple[str, str]:
    """A summary key as people read it.

    >>> name_and_unit("buffer_area_km2")
    ('buffer area', 'km²')
    """
    suffix = next((suffix for suffix in _UNITS if key.endswith(f"_{suffix}")), "")
    name = key.removesuffix(f"_{suffix}")
    return re.sub("[_.]", " ", name).strip(), _UNITS.get(suffix, "")


def describe(answers: Answers, percents: Sequence[float], finished: Finished) -> Result:
    plan = answers.plan
    table, percentiles, drivers = answers.table(), answers.percentiles(percents), answers.drivers()
    lines = _draw_lines(answers, percentiles) if plan.drawn else _grid_lines(answers)
    lines[1:1] = _unanswered_lines(answers)
    lines += _driver_lines(answers, drivers)
    if finished.reused:
        lines.append(f"{finished.reused:,} of the {len(table):,} runs were kept from before.")
    tables = {"percentiles": percentiles, "drivers": drivers, "runs": table}
    captions = {
        "percentiles": f"Percentiles of {answers.key} (low to high: the 95% sampling interval)",
        "drivers": "What drives the answer",
        "runs": "Runs",
    }
    shown = tables | {"runs": [_brief(row) for row in table]}
    answered = [run for run in answers.runs if run.numbers]
    return Result(
        title=f"Sweep of {plan.study.name}: {plan.file.name}",
        answer=lines,
        summary={
            "swept_study": plan.study.name,
            "answer": answers.key,
            "worse": answers.worse,
            "answered": answers.count(OK),
            "no_answer": answers.count(NO_ANSWER),
            "failed": answers.count(FAILED),
            "reused": finished.reused,
            "fixed": plan.fixed,
            **tables,
        },
        assumptions=[*_assumptions(answers), *shared_lines([r.assumptions for r in answered])],
        limits=[
            "Only the parameters listed vary: error in the others, or in the model, is not in it.",
            *shared_lines([run.limits for run in answered]),
        ],
        pictures=_pictures(answers, percents, drivers),
        tables=[ReportTable(captions[name], rows) for name, rows in shown.items()]
        + [ReportTable("Held fixed", [{"key": k, "value": x} for k, x in plan.fixed.items()])],
        files={f"{name}.csv": functools.partial(_write, x) for name, x in tables.items() if x},
        also_read=finished.files,
        notes=[*_sampling_notes(answers, percents), *_no_effect(answers), *_run_notes(answers)],
    )


def _write(rows: Rows, path: Path) -> None:
    from ..gis_io import write_table

    write_table(rows, path)


def _brief(row: Mapping[str, Any]) -> dict[str, Any]:
    """A run as far as its answer: the whole row would not fit a page."""
    return dict(list(row.items())[: list(row).index("status") + 2])


def _amount(answers: Answers, value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "no answer"
    return f"{figure(value)} {name_and_unit(answers.key)[1]}".strip()


def _place(answers: Answers, point: Sequence[Any]) -> str:
    pairs = zip(answers.plan.grid, point, strict=False)
    return ", ".join(f"{each.key.name} {each.key.show(value)}" for each, value in pairs)


def _lacking(no_answer: int, failed: int) -> str:
    counts = ((no_answer, "with no answer"), (failed, "failed"))
    return ", ".join(f"{count:,} {what}" for count, what in counts if count)


def _draw_lines(answers: Answers, rows: Rows) -> list[str]:
    points, name = answers.plan.points(), name_and_unit(answers.key)[0]
    size = len(rows) // len(points)
    groups = [rows[start : start + size] for start in range(0, len(rows), size)]
    lower = answers.worse == "lower"
    safe = [group[0 if lower else -1] for group in groups]
    share = 100 - safe[0]["percentile"] if lower else safe[0]["percentile"]
    draws = f"{share:g}% of {answers.plan.draws:,} draws"
    badness = [math.inf if x["value"] is None else x["value"] * (-1 if lower else 1) for x in safe]
    at = int(np.argmax(badness))
    worst = safe[at]
    lacking = _lacking(worst["no_answer"], worst["failed"])
    aside = f" ({lacking})" if lacking else ""
    if worst["value"] is None:
        headline = f"No value of {name} holds in {draws}{aside}"
        where = f" at {_place(answers, points[at])}"
    else:
        bound = f"{_amount(answers, worst['value'])} or {'more' if lower else 'less'}"
        headline = f"{name[:1].upper()}{name[1:]}: {bound} in {draws}{aside}"
        where = f", at every grid point; the extreme is at {_place(answers, points[at])}"
    lines = [f"{headline}{where if len(points) > 1 else ''}."]
    for point, group in zip(points[:_MOST_LINES], groups, strict=False):
        listed = "; ".join(f"{x['percentile']:g}%: {_amount(answers, x['value'])}" for x in group)
        lacking = _lacking(group[0]["no_answer"], group[0]["failed"])
        label = f"At {_place(answers, point)}" if point else "Percentiles"
        lines.append(f"{label}: {listed}{f' ({lacking})' if lacking else ''}.")
    if len(points) > _MOST_LINES:
        lines.append(f"The other {len(points) - _MOST_LINES:,} points are in percentiles.csv.")
    if len(points) == 1 and worst["value"] is not None and worst["low"] != worst["high"]:
        low, high = (
            f"any {word} value" if worst[end] is None else _amount(answers, worst[end])
            for end, word in (("low", "lower"), ("high", "higher"))
        )
        lines.append(f"With more draws the headline could lie anywhere from {low} to {high}.")
    return lines


def _grid_lines(answers: Answers) -> list[str]:
    name, points = name_and_unit(answers.key)[0], answers.settings
    values = np.where(np.isfinite(answers.values), answers.values, np.nan)
    lacking = _lacking(answers.count(NO_ANSWER), answers.count(FAILED))
    runs = f"{len(points):,} run{'s' * (len(points) > 1)}" + (f" ({lacking})" if lacking else "")
    if np.isnan(values).all():
        return [f"No value of {name} in {runs}."]
    ends = [int(np.nanargmin(values)), int(np.nanargmax(values))]
    span = " to ".join(dict.fromkeys(_amount(answers, values[end]) for end in ends))
    lines = [f"{name[:1].upper()}{name[1:]}: {span} over {runs}."]
    if len(points) > _MOST_LINES:
        pairs = zip(("Lowest", "Highest"), ends, strict=True)
        return lines + [f"{word} at {_place(answers, points[end])}." for word, end in pairs]
    for point, run, value in zip(points, answers.runs, values, strict=True):
        outcome = _amount(answers, value) if run.status == OK else run.status
        lines.append(f"At {_place(answers, point)}: {outcome}.")
    return lines


def _unanswered_lines(answers: Answers) -> list[str]:
    lines = []
    for status, words in ((NO_ANSWER, "had no answer"), (FAILED, "failed")):
        if found := [i for i, run in enumerate(answers.runs) if run.status == status]:
            counted = ""
            if answers.plan.drawn:
                end = answers.worse if status == FAILED else answers.missing_side
                side = {"higher": "the highest", "lower": "the lowest"}.get(end or "")
                counted = f", and the percentiles count them as {side or 'extreme'}"
            lines.append(
                f"{len(found):,} of {len(answers.runs):,} runs {words}{counted}. "
                f"Run {found[0] + 1}: {answers.runs[found[0]].message}"
            )
    return lines


def _driver_lines(answers: Answers, drivers: Rows) -> list[str]:
    if len(drivers) < 2 or not drivers[0]["share"]:
        return []
    first, *others = drivers
    trend = first["rank_correlation"] or 0
    way = f"; a higher one {'raises' if trend > 0 else 'lowers'} it" if abs(trend) > 0.2 else ""
    rest = ", ".join(f"{row['parameter']} ({row['share']:.0%})" for row in others[:4])
    name = name_and_unit(answers.key)[0]
    return [
        f"What drives {name} most is {first['parameter']} ({first['share']:.0%} of the "
        f"variation{way}), then {rest}."
    ]


def _assumptions(answers: Answers) -> list[str]:
    plan = answers.plan
    lines = [f"{each.key.name}: {each.about}." for each in plan.variations]
    if len(plan.drawn) > 1:
        lines.append("The parameters are drawn independently of one another.")
    varied = [each.key.name for each in plan.variations]
    if "seed" in plan.study.model.model_fields and "seed" not in varied:
        lines.append("Every run has the study's own seed; vary seed to add chance to the spread.")
    return [*lines, f"Everything else is as in {plan.file.name}."]


def _sampling_notes(answers: Answers, percents: Sequence[float]) -> list[str]:
    if not answers.plan.drawn:
        return [] if list(percents) == [5, 50, 95] else ["--percentiles is not used for a grid."]
    notes = []
    extreme = max(percents, key=lambda percent: (abs(percent - 50), percent))
    needed = math.ceil(math.log(0.025) / math.log(max(extreme, 100 - extreme) / 100))
    if answers.plan.draws < needed:
        notes.append(
            f"{answers.plan.draws:,} draws are too few to bound the {extreme:g}% percentile. "
            f"Give --draws {needed} or more."
        )
    if answers.worse is None and np.isnan(answers.values).any():
        notes.append(
            f"Runs with no {answers.key} count as low for percentiles under 50% and as high for "
            "the rest. Give --worse higher or --worse lower to say which side they are on."
        )
    return notes


def _no_effect(answers: Answers) -> list[str]:
    values = answers.values
    if len(values) < 2 or not np.isfinite(values).all() or np.ptp(values):
        return []
    names = " or ".join(each.key.name for each in answers.plan.variations)
    return [f"{answers.key} is the same in every run: here it does not depend on {names}."]


def _run_notes(answers: Answers) -> list[str]:
    """The runs' own notes, with those that differ only in their numbers as one."""
    kinds: dict[str, dict[int, str]] = {}
    for index, run in enumerate(answers.runs):
        for text in run.notes:
            kinds.setdefault(re.sub(r"\d[\d.,]*(e[+-]?\d+)?", "", text), {}).setdefault(index, text)
    common = shared_lines([run.notes for run in answers.runs if run.status != FAILED])
    notes = [
        f"In {len(texts):,} of {len(answers.runs):,} runs, such as run {index + 1}: {text}"
        for texts in sorted(kinds.values(), key=len, reverse=True)
        for index, text in list(texts.items())[:1]
        if text not in common
    ]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"{len(notes) - _MOST_NOTES} other notes are in the table of runs."]
    return [*common, *notes]


def _pictures(answers: Answers, percents: Sequence[float], drivers: Rows) -> list[Picture]:
    name, unit = name_and_unit(answers.key)
    label = name[:1].upper() + name[1:] + (f" ({unit})" if unit else "")

    def draw(function: str, *arguments: Any) -> Any:
        from . import sweep_figures

        return getattr(sweep_figures, function)(answers, label, *arguments)

    wanted: list[tuple[str, str, Any]] = []
    if answers.plan.drawn and len(answers.plan.points()) <= 6:
        caption = "The share of all draws that each value covers, with the percentiles marked."
        wanted.append(("distribution", caption, percents))
    if answers.plan.grid:
        spread = ": the median, and the outer percentiles as bars" if answers.plan.drawn else ""
        wanted.append(("grid", f"The answer over the grid{spread}.", percents))
    if len(drivers) > 1:
        wanted.append(("drivers", "The share of the variation that each explains alone.", drivers))
    if answers.plan.drawn or len(answers.plan.grid) > 2:
        wanted.append(("scatter", "Every run's answer against each parameter.", drivers))
    return [
        Picture(x, text, functools.partial(draw, f"draw_{x}", more)) for x, text, more in wanted
    ]
