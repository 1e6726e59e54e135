"""The Allee threshold in space: the founders that just replace themselves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..population.errors import NoAnswerError, note, require_positive
from ..spatial.grid import Floats
from .arrivals import Founders
from .model import InsectModel
from .replicates import MakeModel, Runner, in_turn, passing

MOST_FOUNDERS = 1_000_000

_PAIR = 2
_LONGEST_LIFE = 1000  # days
_STRIDE = 4.0  # the factor between sizes in the first search
_MOST_RUNS = 400  # at one size
_WORK = 2e7  # insect-days at one size
_COST_OF_A_DAY = 300  # in insect-days


@dataclass(frozen=True, eq=False)
class SpatialThreshold:
    """The threshold in `founders`, its 95% sampling `interval`, and the sizes that were `tried`."""

    founders: float
    interval: tuple[float, float]
    tried: pd.DataFrame

    def to_dataframe(self) -> pd.DataFrame:
        """For each number of `founders`: the mean `growth`, `standard_error` and `runs`."""
        return self.tried


def spatial_threshold(
    make_model: MakeModel,
    founders: Founders,
    *,
    precision: float = 0.02,
    seed: int = 0,
    runner: Runner = in_turn,
    progress: Callable[[float], None] | None = None,
) -> SpatialThreshold:
    """How many founders, placed as `founders` are, leave on average as many offspring.

    Every mating comes from an encounter in `make_model`'s runs, with its traps, lures and releases
    but no immigrants. The search starts from `founders.insects`, and adds runs until the standard
    error is `precision` of the answer or a fixed budget is spent. It never goes under one pair.

    >>> import shapely
    >>> from sitscape.agents import Arena, Insect
    >>> moth = Insect(
    ...     daily_survival=0.75, search_radius=50, offspring=10,
    ...     female_peak_day=50, emergence_spread=4,
    ... )
    >>> island = Arena(area=shapely.box(0, 0, 10_000, 10_000), well_mixed=True)
    >>> found = spatial_threshold(partial(InsectModel, moth, arena=island), Founders(5000))
    >>> round(found.founders, -3)
    7000.0
    """
    require_positive(precision=precision)
    with passing(make_model(founders=replace(founders, insects=0), rng=0)) as model:
        insect, most = model.insect, min(MOST_FOUNDERS, model.max_insects // 2)
    if not insect.offspring:
        raise NoAnswerError("No number of founders persists without offspring (--offspring).")
    days = insect.season_days if insect.seasonal else _LONGEST_LIFE
    trials = _Trials(partial(_generation, make_model, founders, days, seed), runner, progress)
    centre = _bracket(trials, min(max(founders.insects, _PAIR), most), most)
    # The last two sizes are this factor either side: near enough for the curve to be straight.
    apart = float(np.clip(1 + 20 * precision, 1.1, 1.25))
    for _ in range(8):
        low = max(_PAIR, math.floor(centre / apart))
        sizes = low, max(low + 1, math.ceil(centre * apart))
        for size in sizes:
            trials.run(size, 6 if size > 1000 else 24)
        root, error = _root(trials, sizes)
        if sizes[0] <= root <= sizes[1] and error > precision:
            for size in sizes:
                trials.run(size, len(trials.growth[size]) * min(error / precision, 100) ** 2)
            root, error = _root(trials, sizes)
        if sizes[0] <= root <= sizes[1] or (root < low == _PAIR):
            break
        centre = min(max(root, centre / 2), centre * 2, most / apart)
    else:
        raise NoAnswerError(
            f"Near {centre:,.0f} founders the growth stays too close to 1 for sampling to find a "
            "threshold: the population barely replaces itself at any size."
        )
    interval = _interval(trials, sizes)
    if error > 3 * precision and root > _PAIR:
        note("The Allee threshold in space is rough, because runs differ widely: see its interval.")
    return SpatialThreshold(max(root, _PAIR), interval, trials.table())


class _Trials:
    """The next generation over the founders, in each run at each number of founders."""

    def __init__(
        self,
        generation: Callable[[tuple[int, int]], tuple[float, int]],
        runner: Runner,
        progress: Callable[[float], None] | None,
    ) -> None:
        self._generation, self._runner, self._progress = generation, runner, progress
        self.growth: dict[int, list[float]] = {}
        self._affordable: dict[int, int] = {}

    def run(self, size: int, runs: float) -> float:
        """Bring the runs at a size up to `runs`, if they are cheap enough; gives the mean."""
        if size not in self.growth:
            first, work = self._generation((size, 0))
            self.growth[size] = [first]
            self._affordable[size] = int(np.clip(_WORK / work, 4, _MOST_RUNS))
        wanted = range(len(self.growth[size]), math.ceil(min(runs, self._affordable[size])))
        done = dict(self._runner(self._generation, [(size, index) for index in wanted]))
        self.growth[size] += [done[index][0] for index in sorted(done)]
        if self._progress:
            self._progress(1 - 0.8 ** len(self.growth))
        return float(np.mean(self.growth[size]))

    def estimate(self, size: int) -> tuple[float, float]:
        runs = self.growth[size]
        error = np.std(runs, ddof=1) / math.sqrt(len(runs)) if len(runs) > 1 else math.nan
        return float(np.mean(runs)), float(error)

    def table(self) -> pd.DataFrame:
        rows = [(n, *self.estimate(n), len(runs)) for n, runs in sorted(self.growth.items())]
        return pd.DataFrame(rows, columns=["founders", "growth", "standard_error", "runs"])


def _generation(
    make_model: MakeModel, founders: Founders, days: int, seed: int, trial: tuple[int, int]
) -> tuple[float, int]:
    """The growth of one run, and the work that it took."""
    size, work = trial[0], _COST_OF_A_DAY
    made: InsectModel = make_model(
        founders=replace(founders, insects=size),
        immigration=None,
        offspring_emerge=False,
        days=days,
        rng=np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, *trial))),
    )
    with passing(made) as model:
        while model.running and (model.brood.size or model.wild.female.any()):
            model.step()
            work += _COST_OF_A_DAY + model.wild.size + model.released.size
        return model.brood.expected_offspring / size, work


def _bracket(trials: _Trials, size: int, most: int) -> float:
    """A rough threshold, from sizes a stride apart."""

    def growth(size: int) -> float:
        return trials.run(size, min(1000 / size, 24))

    rising, last = growth(size) < 1, size
    while (growth(size) < 1) == rising:
        if size == (most if rising else _PAIR):
            if not rising:
                return size
            raise NoAnswerError(
                f"Even {most:,} founders leave only {growth(size):.2g} offspring each, so no "
                "population up to that size persists."
            )
        last, size = size, int(np.clip(size * (_STRIDE if rising else 1 / _STRIDE), _PAIR, most))
    return float(_crossing((last, size), growth(last), growth(size)))


def _crossing(sizes: tuple[int, int], first: ArrayLike, second: ArrayLike) -> Floats:
    """Where growth is 1, on a straight line in logarithms; 0 or infinity if it does not rise."""
    first, second = np.log(np.maximum(first, 0.01)), np.log(np.maximum(second, 0.01))
    slope = np.maximum((second - first) / math.log(sizes[1] / sizes[0]), 1e-12)
    with np.errstate(over="ignore"):
        return math.sqrt(sizes[0] * sizes[1]) * np.exp(-(first + second) / 2 / slope)


def _root(trials: _Trials, sizes: tuple[int, int]) -> tuple[float, float]:
    """The threshold and its relative standard error."""
    low, high = _interval(trials, sizes)
    root = _crossing(sizes, *(trials.estimate(size)[0] for size in sizes))
    return float(root), math.log(high / low) / 4 if math.isfinite(low) else math.inf


def _interval(trials: _Trials, sizes: tuple[int, int]) -> tuple[float, float]:
    """The 95% range of the crossing, as the two means vary by their Student's t."""
    rng, means = np.random.default_rng(0), []
    for size in sizes:
        mean, error = trials.estimate(size)
        means.append(mean + error * rng.standard_t(len(trials.growth[size]) - 1, 4000))
    ends = np.quantile(_crossing(sizes, *means), [0.025, 0.975], method="nearest")
    return max(float(ends[0]), _PAIR), max(float(ends[1]), _PAIR)
