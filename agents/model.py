"""The Mesa model: one step is one day."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import mesa
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..population.errors import InputError, note
from ..spatial.grid import Floats
from .arena import Arena
from .arrivals import Founders, Immigration, Landing, Release
from .biology import Insect, ReleasedStrain, require_whole
from .brood import Brood
from .cohort import FATES, FERTILE, Cohort
from .mating import mate
from .streams import default_threads

if TYPE_CHECKING:
    import geopandas

MAX_INSECTS = 5_000_000
CENSUS = (
    "day",
    "wild_males",
    "wild_females",
    "juveniles",
    "released",
    "fertile_matings",
    "sterile_matings",
    "entered",
    "alive",
    "dead",
    "trapped",
    "left",
)


class InsectModel(mesa.Model):
    """Individual insects that walk, mate, breed and meet traps, for `days` days.

    The agents are `wild` and `released`, two `Cohort`s of adults, and `brood`. In a day, adults
    emerge; all move, and the older ones may die; others land or are released; traps and lures draw
    some; pairs mate; traps take their catch; and females lay.

    `datacollector` gets a row a day. Its `entered` is every adult so far, and equals `alive +
    dead + trapped + left`; matings are that day's, of wild females. A population that would pass
    `max_insects` stops the run with a warning, and sets `capped`.

    `rng` (or `seed`) fixes the result on any number of `threads`. `tracked` insects of each cohort
    have their paths kept, and `record_fates` keeps the last state of every insect. Without
    `offspring_emerge`, layings are only summed, in `brood.expected_offspring`.

    >>> from sitscape.agents import Walk
    >>> from sitscape.spatial import TrapNetwork
    >>> model = InsectModel(
    ...     Insect(walk=Walk.from_diffusion(500), daily_survival=0.9),
    ...     arena=Arena(traps=TrapNetwork([(50, 0)], attraction_range=20)),
    ...     releases=Release(1000, where=(0, 0)),
    ...     rng=1,
    ... )
    >>> model.run_model()
    >>> last = model.to_dataframe().iloc[-1]
    >>> int(last.day), int(last.alive + last.dead + last.trapped)
    (30, 1000)
    """

    cohort_class: ClassVar[type[Cohort]] = Cohort

    def __init__(
        self,
        insect: Insect,
        *,
        arena: Arena | None = None,
        founders: Founders | None = None,
        releases: Release | Sequence[Release] = (),
        strain: ReleasedStrain | None = None,
        immigration: Immigration | None = None,
        days: int = 30,
        max_insects: int = MAX_INSECTS,
        offspring_emerge: bool = True,
        tracked: int = 0,
        record_fates: bool = False,
        threads: int | None = None,
        rng: Any = None,
        seed: int | None = None,
    ) -> None:
        if rng is not None and seed is not None:
            raise InputError("Give rng or seed, not both.")
        # A generator, so that every version of Mesa draws the same from it before the model does.
        generator = np.random.default_rng(seed if rng is None else rng)
        super().__init__(rng=np.random.default_rng(generator.integers(2**63)))
        self.rng = generator
        self.threads = default_threads() if threads is None else threads
        require_whole(1, days=days, max_insects=max_insects, threads=self.threads)
        require_whole(0, tracked=tracked)
        self.insect, self.arena, self.immigration = insect, arena or Arena(), immigration
        self.days, self.max_insects, self.tracked = days, max_insects, tracked
        self.offspring_emerge = offspring_emerge
        self.day, self.capped, self.matings = 0, False, (0, 0)
        self._next_id = self._next_batch = 0
        self._first_emerged_today = self._first_released_today = 0
        self._batches: list[tuple[int, Floats, NDArray[np.intp]]] = []
        self._paths: dict[int, tuple[str, list[Floats]]] = {}
        self._catches: list[tuple[int, str, NDArray[Any]]] = []
        self._departed: list[pd.DataFrame] | None = [] if record_fates else None

        self.wild = self.cohort_class(self, "wild", insect)
        self.released = self._released_cohort(strain or ReleasedStrain())
        self.brood = Brood(self)
        self._schedule: defaultdict[int, list[tuple[Landing, Floats]]] = defaultdict(list)
        for release in [releases] if isinstance(releases, Release) else releases:
            landing = Landing(release, self.arena)
            insects = np.broadcast_to(np.asarray(release.insects, float), landing.weights.shape)
            for day in release.days:
                self._schedule[day].append((landing, insects))
        self._shore = immigration and Landing(immigration, self.arena)
        self._refuse_too_many(founders)
        if founders is not None:
            self._found(founders)
        self._release()
        self._census = self._count()
        self.datacollector = mesa.DataCollector(
            model_reporters={name: partial(_counted, name) for name in CENSUS}
        )

    def _released_cohort(self, strain: ReleasedStrain) -> Cohort:
        own = ("daily_survival", "search_radius", "walk", "female_share")
        stated = {name: value for name in own if (value := getattr(strain, name)) is not None}
        if strain.daily_survival is not None:
            stated["male_daily_survival"] = None
        self._release_age = strain.age
        return self.cohort_class(
            self,
            "released",
            replace(self.insect, **stated),
            competitiveness=strain.competitiveness,
            fertility=strain.residual_fertility,
            lays=False,
        )

    def _refuse_too_many(self, founders: Founders | None) -> None:
        batches = {day: sum(n.sum() for _, n in due) for day, due in self._schedule.items()}
        batches[0] = batches.get(0, 0) + (founders.insects if founders else 0)
        most = max(n for day, n in batches.items() if day <= self.days)
        most = max(most, self.immigration.per_day if self.immigration else 0)
        if most > self.max_insects:
            raise InputError(
                f"{most:,.0f} insects would enter on one day, and the limit is "
                f"{self.max_insects:,}. Raise --max-insects (a million take about 0.15 GB), or "
                "simulate part of the site."
            )

    @property
    def cohorts(self) -> list[Cohort]:
        """Every cohort of adults, with any that a subclass has added."""
        return [agent for agent in self.agents if isinstance(agent, Cohort)]

    @property
    def eradicated(self) -> bool:
        """Whether no wild insect is left, adult or juvenile."""
        return not (self.capped or self.wild.size or self.brood.size)

    def step(self) -> None:
        self.day += 1
        cohorts = self.cohorts
        self._first_emerged_today = self._next_id
        self.brood.emerge()
        for cohort in cohorts:
            cohort.step()
        self._immigrate()
        self._release()
        self.matings = (0, 0)
        if present := [cohort for cohort in cohorts if cohort.size]:
            self._pass_night(present)
        self._census = self._count()
        self.datacollector.collect(self)
        if self.capped or self.day >= self.days:
            self.running = False

    def _pass_night(self, cohorts: Sequence[Cohort]) -> None:
        self._mates = any(cohort.insect.encounter_radius for cohort in cohorts)
        for cohort in cohorts:
            cohort.smell()
        if self._mates:
            self.matings = mate(cohorts, self.arena, self.rng)
        for cohort in cohorts:
            cohort.enter_traps()
            cohort.lay()
            if self.insect.seasonal and self.day % self.insect.season_days == 0:
                cohort.kill(cohort.alive)
            cohort.tally()

    def _found(self, founders: Founders) -> None:
        landing = Landing(founders, self.arena)
        xy, _ = landing.positions(landing.share(int(founders.insects), self.rng), self.rng)
        if self.insect.seasonal:
            self.brood.add(xy, 0, season=0)
        else:
            self.wild.add(xy)

    def _immigrate(self) -> None:
        if self.immigration is None or not self._shore:
            return
        count = int(self.rng.poisson(self.immigration.per_day))
        if count and self._has_room(count):
            weights = self._shore.weights
            counts = self.rng.multinomial(count, weights / weights.sum())
            xy, _ = self._shore.positions(counts, self.rng)
            female = self.rng.random(count) < self.insect.female_share
            mated = female & (self.rng.random(count) < self.immigration.mated_share)
            age = int(self.insect.maturation_days) + 1
            self.wild.add(xy, female=female, mating=mated * FERTILE, age=age)

    def _release(self) -> None:
        """Each place on each day is one batch, numbered from 0 in order of release."""
        self._first_released_today = self._next_id
        for landing, insects in self._schedule.get(self.day, ()):
            counts = np.floor(insects + self.rng.random(len(insects))).astype(np.intp)
            if self._has_room(int(counts.sum()), releasing=True):
                xy, places = landing.positions(counts, self.rng)
                self.released.add(xy, origin=self._next_batch + places, age=self._release_age)
                self._batches.append((self.day, landing.points, counts))
                self._next_batch += len(counts)

    def _has_room(self, more: int, *, releasing: bool = False) -> bool:
        living = {cohort: int(np.count_nonzero(cohort.alive)) for cohort in self.cohorts}
        total = sum(living.values()) + self.brood.size + more
        if total <= self.max_insects:
            return True
        if living[self.released] + more * releasing > total / 2:
            raise InputError(
                f"On day {self.day} the releases bring the insects to {total:,}, and the limit is "
                f"{self.max_insects:,}. Raise --max-insects (a million take about 0.15 GB), or "
                "simulate part of the site."
            )
        if not self.capped:
            note(
                f"The wild population grew past the cap of {self.max_insects:,} insects, so the "
                "run stopped there. Nothing in this model limits growth: simulate fewer days or "
                "more control, or raise --max-insects."
            )
        self.capped = True
        return False

    def _new_ids(self, count: int) -> NDArray[np.int64]:
        self._next_id += count
        return np.arange(self._next_id - count, self._next_id, dtype=np.int64)

    def _record_catch(self, cohort: Cohort, traps: NDArray[Any], origins: NDArray[Any]) -> None:
        keys, counts = np.unique(traps.astype(np.int64) << 32 | origins, return_counts=True)
        rows = np.column_stack([keys >> 32, keys & 0xFFFFFFFF, counts])
        self._catches.append((self.day, cohort.name, rows))

    def _count(self) -> dict[str, int]:
        cohorts, females = self.cohorts, int(np.count_nonzero(self.wild.female))
        removed = np.sum([cohort.removed for cohort in cohorts], axis=0).tolist()
        return dict(zip(FATES, removed, strict=True)) | {
            "day": self.day,
            "wild_males": self.wild.size - females,
            "wild_females": females,
            "juveniles": self.brood.size,
            "released": self.released.size,
            "fertile_matings": self.matings[0],
            "sterile_matings": self.matings[1],
            "entered": sum(cohort.entered for cohort in cohorts),
            "alive": sum(cohort.size for cohort in cohorts),
        }

    def to_dataframe(self) -> pd.DataFrame:
        """The `datacollector`'s table: one row a day."""
        return self.datacollector.get_model_vars_dataframe()

    def catches(self) -> pd.DataFrame:
        """Each catch above zero by `day`, `cohort`, `trap` (an index) and the insects' `origin`."""
        sizes = [len(rows) for _, _, rows in self._catches]
        table = np.concatenate([np.empty((0, 3), int), *(rows for _, _, rows in self._catches)])
        days = np.repeat(np.array([day for day, _, _ in self._catches], dtype=int), sizes)
        names = np.repeat(np.array([name for _, name, _ in self._catches], dtype=object), sizes)
        columns = dict(zip(("trap", "origin", "catch"), table.T, strict=True))
        return pd.DataFrame({"day": days, "cohort": names, **columns})

    def batches(self) -> pd.DataFrame:
        """Each batch so far by `origin`: its `day`, `insects`, and `x` and `y` if it is a point."""
        rows = [
            (day, count, *xy)
            for day, points, counts in self._batches
            for xy, count in zip(points.tolist(), counts.tolist(), strict=True)
        ]
        return pd.DataFrame(rows, columns=["day", "insects", "x", "y"]).rename_axis("origin")

    def insects(self) -> pd.DataFrame:
        """One row a living adult; with `record_fates`, also one for each on the day it went."""
        tables = [*(self._departed or ()), *(cohort.to_dataframe() for cohort in self.cohorts)]
        tables = [table for table in tables if len(table)] or tables[:1]
        return pd.concat(tables).sort_values("id", ignore_index=True)

    def tracks(self) -> "geopandas.GeoDataFrame":
        """The paths of the `tracked` insects, as lines through the ends of their steps."""
        import geopandas
        import shapely

        lines = [shapely.linestrings(np.concatenate(legs)) for _, legs in self._paths.values()]
        columns = {"id": list(self._paths), "cohort": [name for name, _ in self._paths.values()]}
        return geopandas.GeoDataFrame(columns, geometry=lines, crs=self.arena.crs)


def _counted(name: str, model: InsectModel) -> int:
    return model._census[name]
