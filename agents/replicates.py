"""Many runs of one model, and what they show together."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import mesa
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betaincinv

from ..population.errors import InputError
from ..spatial.grid import Floats, Grid, Raster
from .biology import require_whole
from .cohort import Cohort
from .model import InsectModel

if TYPE_CHECKING:
    import geopandas

MakeModel = Callable[..., InsectModel]
# Yields (index, function(item)) in any order.
Runner = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[tuple[int, Any]]]

MAX_REPLICATE_DAYS = 2_000_000

_LAYERS = ("wild_mean", "released_mean", "wild_last_day", "released_last_day")
_MOST_FRAMES = 40
_MOST_DOTS = 1500
_CATCH_KEYS = ["day", "cohort", "trap"]


@dataclass(frozen=True, eq=False)
class Frame:
    """Where a sample of the wild and the released insects were on a day, and how many in all."""

    day: int
    wild: Floats
    released: Floats
    totals: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Sample:
    """The first replicate in detail."""

    catches: pd.DataFrame
    batches: pd.DataFrame
    tracks: "geopandas.GeoDataFrame | None"
    frames: list[Frame]


@dataclass(frozen=True, eq=False)
class Replicates:
    """The runs of `run_replicates`.

    `outcomes` has a row a replicate and `census` one a replicate and day. `catches` is the mean by
    day, cohort and trap, and stops, like `mean_census`, before any run reached the cap. `density`
    holds mean insects per m², over all days and on the last, if a grid was given.
    """

    outcomes: pd.DataFrame
    census: pd.DataFrame
    catches: pd.DataFrame
    density: dict[str, Raster]
    sample: Sample

    @property
    def eradication_probability(self) -> float:
        """The share of runs that end with no wild insect; one that reached the cap is a failure."""
        return float(self.outcomes.eradicated.mean())

    @property
    def eradication_interval(self) -> tuple[float, float]:
        """The exact (Clopper-Pearson) 95% interval of that share."""
        runs, hits = len(self.outcomes), int(self.outcomes.eradicated.sum())
        low = betaincinv(hits, runs - hits + 1, 0.025) if hits else 0.0
        high = betaincinv(hits + 1, runs - hits, 0.975) if hits < runs else 1.0
        return float(low), float(high)

    @property
    def common_days(self) -> int:
        """The days that every run reached."""
        return int(self.outcomes.days.min())

    def mean_census(self) -> pd.DataFrame:
        common = self.census[self.census.day <= self.common_days]
        return common.drop(columns="replicate").groupby("day", as_index=False).mean()

    def to_dataframe(self) -> pd.DataFrame:
        return self.census


@dataclass(frozen=True, eq=False)
class _Run:
    outcome: dict[str, Any]
    census: pd.DataFrame
    catches: pd.DataFrame
    counts: NDArray[np.int64] | None
    sample: Sample | None


def in_turn(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
    return enumerate(map(function, items))


@contextmanager
def passing(model: InsectModel) -> Iterator[InsectModel]:
    """Let go of a model after use: Mesa 3.3 keeps every one in a table of its own for ever."""
    try:
        yield model
    finally:
        getattr(mesa.Agent, "_ids", {}).pop(model, None)
        model.remove_all_agents()
        model.__dict__.clear()


def run_replicates(
    make_model: MakeModel,
    replicates: int,
    *,
    seed: int = 0,
    grid: Grid | None = None,
    tracked: int = 0,
    runner: Runner = in_turn,
    progress: Callable[[float], None] | None = None,
) -> Replicates:
    """Run `make_model(rng=...)` to its end many times, each with its own stream of `seed`.

    `make_model` is usually a `functools.partial` of `InsectModel` or a subclass. With a `grid`,
    densities are mapped and the first run is filmed; `tracked` of its insects are followed.
    `runner` may spread the runs over processes, which changes no result.

    >>> from sitscape.agents import Founders, Insect
    >>> make = partial(InsectModel, Insect(daily_survival=0.5), founders=Founders(5, where=(0, 0)))
    >>> runs = run_replicates(make, 10)
    >>> runs.eradication_probability, round(runs.eradication_interval[0], 2)
    (1.0, 0.69)
    """
    require_whole(1, replicates=replicates)
    require_whole(0, seed=seed)
    with passing(make_model(rng=0)) as model:  # bad input is refused before any process starts
        if replicates * model.days > MAX_REPLICATE_DAYS:
            raise InputError(
                f"{replicates:,} replicates of {model.days:,} days are over the limit of "
                f"{MAX_REPLICATE_DAYS:,} days in all. Use fewer --replicates or --days."
            )
    outcomes, censuses, catches, sample = {}, {}, [], None
    counts: Any = 0
    function = partial(_run, make_model, seed, grid, tracked)
    for done, (index, run) in enumerate(runner(function, range(replicates)), start=1):
        outcomes[index], censuses[index] = run.outcome, run.census
        sample = sample or run.sample
        counts += 0 if run.counts is None else run.counts
        catches.append(run.catches)
        if len(catches) > 30:
            catches = [_summed(catches)]
        if progress:
            progress(done / replicates)
    table = pd.DataFrame([outcomes[index] for index in range(replicates)])
    census = pd.concat([censuses[index] for index in range(replicates)], ignore_index=True)
    total = _summed(catches)
    total = total[total.day <= table.days.min()].reset_index(drop=True)
    density = {}
    if grid is not None:
        samples = (table.days.sum(), table.days.sum(), replicates, replicates)
        for name, layer, taken in zip(_LAYERS, counts, samples, strict=True):
            density[name] = Raster(grid, layer.reshape(grid.shape) / (taken * grid.cell_area))
    assert sample is not None
    return Replicates(table, census, total.assign(catch=total.catch / replicates), density, sample)


def _summed(catches: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(catches).groupby(_CATCH_KEYS, as_index=False)["catch"].sum()


def _run(make_model: MakeModel, seed: int, grid: Grid | None, tracked: int, index: int) -> _Run:
    stream = np.random.SeedSequence(seed, spawn_key=(0, index))
    following = {"tracked": tracked} if tracked and not index else {}
    with passing(make_model(rng=np.random.default_rng(stream), **following)) as model:
        counts = None if grid is None else np.zeros((len(_LAYERS), grid.size), dtype=np.int64)
        film, last_wild_day = _Film(), 0
        while model.running:
            model.step()
            last_wild_day = last_wild_day if model.eradicated else model.day
            if grid is None or counts is None:
                continue
            for row, cohort in enumerate((model.wild, model.released)):
                if cohort.size:
                    today = _count_on(grid, cohort)
                    counts[row] += today
                    if not model.running:
                        counts[row + 2] = today
            if not index:
                film.shoot(model)
        outcome = {
            "replicate": index + 1,
            "days": model.day,
            "eradicated": model.eradicated,
            "eradication_day": last_wild_day + 1 if model.eradicated else np.nan,
            "capped": model.capped,
        }
        census, catches = model.to_dataframe(), model.catches()
        census.insert(0, "replicate", index + 1)
        tracks = model.tracks() if following else None
        sample = None if index else Sample(catches, model.batches(), tracks, film.frames)
        return _Run(outcome, census, catches, counts, sample)


def _count_on(grid: Grid, cohort: Cohort) -> NDArray[np.intp]:
    across, up = (cohort.x - grid.west) / grid.cell_size, (cohort.y - grid.south) / grid.cell_size
    inside = (across >= 0) & (across < grid.columns) & (up >= 0) & (up < grid.rows)
    cells = up.astype(np.intp) * grid.columns + across.astype(np.intp)
    return np.bincount(cells[inside], minlength=grid.size)


class _Film:
    """Frames of the days that have adults, thinned as they pile up."""

    def __init__(self) -> None:
        self.frames: list[Frame] = []
        self._seen, self._every = 0, 1

    def shoot(self, model: InsectModel) -> None:
        if not (model.wild.size or model.released.size):
            return
        if self._seen % self._every == 0:
            totals = model.wild.size, model.released.size
            self.frames.append(Frame(model.day, _dots(model.wild), _dots(model.released), totals))
        self._seen += 1
        if len(self.frames) > _MOST_FRAMES:
            self.frames, self._every = self.frames[::2], 2 * self._every


def _dots(cohort: Cohort) -> Floats:
    """The same insects from day to day, as far as their numbers allow."""
    shown = (cohort.id * 0.6180339887498949) % 1 * cohort.size < _MOST_DOTS
    return np.column_stack([cohort.x[shown], cohort.y[shown]])
