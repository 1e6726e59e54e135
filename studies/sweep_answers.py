"""A sweep's runs as a table, with the percentiles and drivers of one answer."""

import difflib
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..population.errors import InputError, NoAnswerError
from ..spatial.grid import Floats
from .sweep_plan import Plan
from .sweep_runs import FAILED, NO_ANSWER, OK, Run
from .sweep_statistics import normal_scores, percentile, rank_correlation, variance_shares

# The bad side of the answers for which it is known.
_WORSE = {
    "width_m": "higher",
    "spacing_m": "lower",
    "escape": "higher",
    "mean_days_to_capture": "higher",
    "allee_threshold": "lower",
    "formula_width_m": "higher",
    "buffer_area_km2": "higher",
    "required_mortality_per_day": "higher",
    "required_sterile_ratio": "higher",
    "required_trap_density_per_ha": "higher",
    "cleared_day": "higher",
    "days_to_clear": "higher",
    "insects_per_release": "higher",
    "surviving_area_km2": "higher",
    "eradication_probability": "lower",
    "median_eradication_day": "higher",
    "trapped_share": "lower",
    "required_release": "higher",
    "detection_probability": "lower",
    "worst_detection_probability": "lower",
    "zero_catch_days": "higher",
    "confidence_reached": "lower",
    "trap_count": "higher",
    "worst_density_per_ha": "lower",
    "covered_share": "lower",
}
# With no threshold, a population of any size dies out: that is the best case, not the worst.
_NONE_IS_HIGHEST = {("mating threshold", "allee_threshold")}


@dataclass(frozen=True)
class Answers:
    """`values` has each run's answer: NaN where it failed, NaN or infinity where it had none."""

    plan: Plan
    settings: Sequence[tuple[Any, ...]]
    runs: Sequence[Run]
    key: str
    worse: str | None
    values: Floats

    def count(self, status: str, point: int | None = None) -> int:
        draws = self.plan.draws
        runs = self.runs if point is None else self.runs[point * draws : (point + 1) * draws]
        return sum(run.status == status for run in runs)

    @property
    def missing_side(self) -> str | None:
        """The end at which the runs with no answer are counted."""
        return "higher" if (self.plan.study.name, self.key) in _NONE_IS_HIGHEST else self.worse

    def by_point(self) -> Floats:
        """The answers with a row for each grid point and a column for each draw."""
        return self.values.reshape(-1, self.plan.draws)

    def table(self) -> list[dict[str, Any]]:
        columns = [variation.key.column for variation in self.plan.variations]
        given = (key for run in self.runs for key, x in run.numbers.items() if x is not None)
        own = {"run", "draw", "status", "message", "notes", *columns}
        outputs = {key: f"result.{key}" if key in own else key for key in [self.key, *given]}
        common = set(shared_lines([run.notes for run in self.runs if run.status != FAILED]))
        return [
            {"run": index + 1}
            | ({"draw": index % self.plan.draws + 1} if self.plan.drawn else {})
            | dict(zip(columns, setting, strict=True))
            | {"status": run.status}
            | {column: run.numbers.get(key) for key, column in outputs.items()}
            | {"message": run.message, "notes": " ".join(x for x in run.notes if x not in common)}
            for index, (setting, run) in enumerate(zip(self.settings, self.runs, strict=True))
        ]

    def percentiles(self, percents: Sequence[float]) -> list[dict[str, Any]]:
        """A row for each grid point and percentile. A grid alone is no distribution: no rows."""
        rows = []
        columns = [variation.key.column for variation in self.plan.grid]
        for index, point in enumerate(self.plan.points() if self.plan.drawn else ()):
            counts = {
                "no_answer": self.count(NO_ANSWER, index),
                "failed": self.count(FAILED, index),
            }
            for percent in percents:
                found = percentile(self.by_point()[index], percent, self.worse)
                ends = {"value": found.value, "low": found.low, "high": found.high}
                rows.append(
                    dict(zip(columns, point, strict=True))
                    | {"percentile": percent}
                    | {name: x if math.isfinite(x) else None for name, x in ends.items()}
                    | {"draws": self.plan.draws, **counts}
                )
        return rows

    def drivers(self) -> list[dict[str, Any]]:
        """Each parameter's share of the variation, largest first; no answer ranks as the worst."""
        plan = self.plan
        usable = np.array([run.status != FAILED for run in self.runs])
        if self.worse is None:
            usable &= ~np.isnan(self.values)
        worst = -np.inf if self.worse == "lower" else np.inf
        values = np.where(np.isnan(self.values), worst, self.values)[usable]
        point, draw = np.divmod(np.flatnonzero(usable), plan.draws)
        levels = np.unravel_index(point, [*(len(each.levels) for each in plan.grid), 1])
        finite = np.isfinite(values).all()
        if finite and (not len(values) or np.ptp(values) <= 1e-9 * np.abs(values).max()):
            return []
        drawn = {each.key.name: plan.shares[draw, i] for i, each in enumerate(plan.drawn)}
        drawn.pop("seed", None)  # its effect is chance, which no curve describes
        shares = variance_shares(
            values if finite and not plan.drawn else normal_scores(values),
            {each.key.name: levels[i] for i, each in enumerate(plan.grid) if len(each.levels) > 1},
            drawn,
        )
        rows = []
        for name, share in shares.items():
            setting = self.setting_of(name)[usable]
            trend = rank_correlation(setting, values) if setting.dtype.kind in "if" else None
            rows.append({"parameter": name, "share": share, "rank_correlation": trend})
        return rows

    def setting_of(self, name: str) -> np.ndarray:
        """One parameter's value in each run."""
        at = [variation.key.name for variation in self.plan.variations].index(name)
        return np.array([setting[at] for setting in self.settings])


class AnswerCheck:
    """Refuses a mistyped --answer after the first run, not after the last."""

    def __init__(self, plan: Plan, key: str | None) -> None:
        # A choice of method or file may change which keys a run gives.
        numeric = all(variation.key.number_type for variation in plan.variations)
        self._key, self._study = key if numeric else None, plan.study.name

    def __call__(self, run: Run) -> None:
        if self._key is not None and run.status == OK:
            _require_key(self._key, run.numbers, self._study)
            self._key = None


def tabulate(plan: Plan, runs: Sequence[Run], key: str | None, worse: str | None) -> Answers:
    if not any(run.status == OK for run in runs):
        raise _nothing_answered(runs)
    known = dict.fromkeys(name for run in runs for name in run.numbers)
    if key is None:
        key = next(iter(known), "")  # a study's summary starts with its headline
    _require_key(key, known, plan.study.name)
    values = np.array([run.numbers.get(key) for run in runs], dtype=float)
    runs = [
        replace(run, status=NO_ANSWER, message=f"It gives no finite {key}.")
        if run.status == OK and not math.isfinite(value)
        else run
        for run, value in zip(runs, values, strict=True)
    ]
    if (plan.study.name, key) in _NONE_IS_HIGHEST:
        values[[run.status == NO_ANSWER for run in runs]] = np.inf
    worse = worse or _WORSE.get(key.rpartition(".")[2])
    return Answers(plan, list(plan.settings()), runs, key, worse, values)


def shared_lines(lists: Sequence[Sequence[str]]) -> list[str]:
    """The lines that every list holds."""
    common = set(lists[0]).intersection(*lists) if lists else set()
    return [line for line in dict.fromkeys(lists[0] if lists else ()) if line in common]


def _require_key(key: str, known: Collection[str], study: str) -> None:
    if key not in known:
        close = difflib.get_close_matches(key, list(known), n=1)
        hint = f"Did you mean {close[0]}? " if close else ""
        listed = ", ".join(list(known)[:30]) or "none"
        raise InputError(f"--answer: {study} gives no number {key!r}. {hint}It gives: {listed}.")


def _nothing_answered(runs: Sequence[Run]) -> Exception:
    failed = [run for run in runs if run.status == FAILED]
    if len(failed) == len(runs):
        return InputError(f"All {len(runs):,} runs failed. The first: {failed[0].message}")
    reason = next(run.message for run in runs if run.status == NO_ANSWER)
    also = f" {len(failed):,} of them failed; the first: {failed[0].message}" if failed else ""
    return NoAnswerError(f"None of the {len(runs):,} runs has an answer. The first: {reason}{also}")
