"""The Mesa agent for adults: many insects, each with its own state, held in arrays."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import mesa
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..spatial.grid import Floats
from .attraction import Plumes, attract
from .biology import Insect
from .streams import new_key, share_out
from .walk import Walk
from .walk_kernels import ALIVE, DEAD, TRAPPED, walk_day

if TYPE_CHECKING:
    from .model import InsectModel

Mask = NDArray[np.bool_]

UNMATED, FERTILE, STERILE = range(3)
FATES = ("alive", "dead", "trapped", "left")
MATINGS = ("unmated", "fertile", "sterile")

_NO_PATHS = np.empty((0, 0, 2))
_NO_EXPOSURES = np.empty(0)
_STAY = Walk(0.0, steps_per_day=1)


class Cohort(mesa.Agent):
    """Adults that share a biology. Each name in `columns` is an array with one value an insect.

    `mating` is the outcome of the last one, as an index of `MATINGS`; `fate` indexes `FATES`.
    `age` is 1 on the day of emergence, and 0 for founders that start as adults.
    `origin` is a wild insect's generation (founders and immigrants are 0), or the number of a
    released one's batch. Insects that are no longer alive leave the arrays at the day's end.

    To add a behaviour, subclass this, extend `columns` if it needs state, override one of the
    day's phases (`move`, `survive`, `smell`, `enter_traps`, `lay`), and name the subclass as the
    model's `cohort_class`. Draw from `self.model.rng`.

    >>> from sitscape.agents import Founders, InsectModel
    >>> wild = InsectModel(Insect(), founders=Founders(10, where=(0, 0))).wild
    >>> wild.kill(wild.id < 3)
    >>> wild.to_dataframe().fate.value_counts()[["alive", "dead"]].tolist()
    [7, 3]
    """

    columns: ClassVar[Mapping[str, np.generic]] = {
        "id": np.int64(0),
        "x": np.float64(0),
        "y": np.float64(0),
        "heading": np.float64(0),
        "age": np.int32(0),
        "female": np.False_,
        "mating": np.int8(UNMATED),
        "fate": np.int8(ALIVE),
        "confused_until": np.int32(0),
        "origin": np.int32(0),
    }

    model: "InsectModel"
    id: NDArray[np.int64]
    x: Floats
    y: Floats
    heading: Floats
    age: NDArray[np.int32]
    female: Mask
    mating: NDArray[np.int8]
    fate: NDArray[np.int8]
    confused_until: NDArray[np.int32]
    origin: NDArray[np.int32]

    def __init__(
        self,
        model: "InsectModel",
        name: str,
        insect: Insect,
        *,
        competitiveness: float = 1.0,
        fertility: float = 1.0,
        lays: bool = True,
    ) -> None:
        super().__init__(model)
        model.arena._require_room(insect.walk)
        self.name, self.insect, self.lays = name, insect, lays
        self.competitiveness, self.fertility = competitiveness, fertility
        self.entered = 0
        self.removed = np.zeros(len(FATES), dtype=np.int64)
        for column, default in self.columns.items():
            setattr(self, column, np.full(0, default))
        self._tracked: list[int] = []
        self._exposures = _NO_EXPOSURES
        self._forget_scents()

    @property
    def size(self) -> int:
        return len(self.id)

    @property
    def xy(self) -> Floats:
        return np.column_stack([self.x, self.y])

    @property
    def alive(self) -> Mask:
        return self.fate == ALIVE

    @property
    def mature(self) -> Mask:
        """Alive, and old enough to mate and to answer traps."""
        waiting = self.insect.maturation_days
        return self.alive & (self.age > waiting) if waiting else self.alive

    def add(self, xy: ArrayLike, **values: ArrayLike) -> None:
        """Bring in insects at `xy`; `values` set their other columns."""
        points = np.asarray(xy, dtype=float).reshape(-1, 2)
        count, model = len(points), self.model
        if unknown := values.keys() - self.columns.keys():
            raise TypeError(f"A cohort has no column {min(unknown)!r}.")
        ids = model._new_ids(count)
        given = {"id": ids, "x": points[:, 0], "y": points[:, 1], **values}
        if "heading" not in given:
            given["heading"] = model.rng.random(count) * (2 * np.pi)
        if "female" not in given:
            given["female"] = model.rng.random(count) < self.insect.female_share
        for column, default in self.columns.items():
            grown = np.empty(len(old := getattr(self, column)) + count, dtype=default.dtype)
            grown[: len(old)], grown[len(old) :] = old, given.get(column, default)
            setattr(self, column, grown)
        self.entered += count
        if wanted := min(count, model.tracked - len(self._tracked)):
            self._tracked += ids[np.linspace(0, count - 1, wanted).astype(int)].tolist()

    def kill(self, which: ArrayLike) -> None:
        """Mark as dead the living among a mask or indices."""
        fates = self.fate[which]  # type: ignore[index]
        self.fate[which] = np.where(fates == ALIVE, DEAD, fates)  # type: ignore[index]

    def step(self) -> None:
        """The daytime: grow older, move, and perhaps die on the way."""
        if self.size:
            self.age += 1
            self._exposures = _NO_EXPOSURES
            self.move()
            self.survive()

    def survive(self) -> None:
        arena, (of_females, of_males) = self.model.arena, self.insect.survivals
        if of_females == of_males == 1:
            return
        survival = (
            of_males if of_females == of_males else np.where(self.female, of_females, of_males)
        )
        exposures: Any = 1
        if len(self._exposures) == self.size:
            exposures = self._exposures
        elif arena.landscape.varies("death_factor"):
            exposures = arena.factor("death_factor", self.xy)
        dying = self.model.rng.random(self.size) >= survival**exposures
        dying[np.searchsorted(self.id, self.model._first_emerged_today) :] = False
        # One that has left was exposed only until then, so it may have died first.
        self.fate[dying] = DEAD

    def move(self) -> None:
        model, arena = self.model, self.model.arena
        if arena.well_mixed:
            places = np.zeros(self.size, dtype=np.intp)
            self.x[:], self.y[:] = arena._anywhere.draw(places, model.rng).T
            return
        if self.insect.walk is None and not any(arena.wind):
            return
        self._exposures = _NO_EXPOSURES
        walk, key = self.insect.walk or _STAY, new_key(model.rng)
        steps, wind = int(walk.steps_per_day), (float(arena.wind[0]), float(arena.wind[1]))
        state = self.id, self.x, self.y, self.heading, self.fate
        setting = steps, walk._tables, wind, arena._walls, arena._ground, arena._danger
        if self._tracked:
            self._record_tracks(key, state, setting)
        if min(self.insect.survivals) < 1 and arena._mortality_follows_path:
            self._exposures = np.zeros(self.size)
        arguments = key, *state, self._exposures, *setting, _NO_PATHS
        share_out(walk_day, self.size, steps, model.threads, *arguments)

    def _record_tracks(self, key: Any, state: tuple[Any, ...], setting: tuple[Any, ...]) -> None:
        """Walk copies of a few insects: their own streams give them the same steps."""
        rows = np.searchsorted(self.id, self._tracked).clip(max=self.size - 1)
        rows = rows[(self.id[rows] == self._tracked) & (self.fate[rows] == ALIVE)]
        paths = np.full((len(rows), setting[0], 2), np.nan)
        copies = [column[rows] for column in state]
        walk_day(0, len(rows), key, *copies, _NO_EXPOSURES, *setting, paths)
        for row, path in zip(rows, paths, strict=True):
            start = np.array([[self.x[row], self.y[row]]])
            _, legs = self.model._paths.setdefault(int(self.id[row]), (self.name, [start]))
            legs.append(path[~np.isnan(path[:, 0])])

    def smell(self) -> None:
        """Find which insects the traps and lures draw today, and which males that diverts."""
        self._forget_scents()
        model, arena, insect = self.model, self.model.arena, self.insect
        if not self.size or not (arena.traps or arena.lures):
            return
        aware, rng = self.mature & (self.confused_until < model.day), model.rng
        males, trap_pull = aware & ~self.female, np.zeros(self.size, dtype=np.float32)
        if arena._trap_plumes is not None:
            sexes = {"both": aware, "males": males, "females": aware & self.female}
            trap_pull, self._takers = self._attract(arena._trap_plumes, sexes[arena.trapped_sex])
            self._takers[self.id >= model._first_released_today] = -1
        drawn = trap_pull > 0 if arena.trapped_sex == "males" else np.zeros(self.size, dtype=bool)
        if arena._lure_plumes is not None:
            lure_pull, _ = self._attract(arena._lure_plumes, males)
            lured = np.flatnonzero(lure_pull)
            drawn[lured] = True
            if arena.trapped_sex == "males":  # one scent: he follows the lure or the trap
                total = lure_pull[lured] + trap_pull[lured]
                self._takers[lured[rng.random(len(lured)) * total < lure_pull[lured]]] = -1
            if insect.confusion:
                confused = lured[rng.random(len(lured)) < insect.confusion]
                self.confused_until[confused] = model.day + insect.confusion_days - 1
                self._takers[confused] = -1
        if model._mates:
            rows = np.flatnonzero(drawn)
            self._diverted[rows] = rng.random(len(rows)) < insect.trap_preference
        if arena.trapped_sex != "males":  # other baits do not compete with mating
            self.enter_traps()

    def _attract(self, plumes: Plumes, responsive: Mask) -> tuple[Any, Any]:
        found = np.zeros(self.size, dtype=np.float32), np.full(self.size, -1, dtype=np.int32)
        inputs = new_key(self.model.rng), self.id, self.x, self.y, responsive, plumes
        share_out(attract, self.size, 3, self.model.threads, *inputs, *found)
        return found

    def _forget_scents(self) -> None:
        self._takers = np.full(self.size, -1, dtype=np.int32)
        self._diverted = np.zeros(self.size, dtype=bool)

    def receptive(self) -> Mask:
        """The females that call today."""
        calling = self.mature & self.female
        return calling if self.insect.remates else calling & (self.mating == UNMATED)

    def searching(self) -> Mask:
        """The males that look for a female today."""
        males = self.mature & ~self.female & ~self._diverted
        males &= self.confused_until < self.model.day
        if self.competitiveness < 1:
            males &= self.model.rng.random(self.size) < self.competitiveness
        return males

    def enter_traps(self) -> None:
        """Traps take those that they drew, unless a female kept them."""
        rows = np.flatnonzero(self._takers >= 0)
        if len(rows := rows[self.fate[rows] == ALIVE]):
            self.fate[rows] = TRAPPED
            self.model._record_catch(self, self._takers[rows], self.origin[rows])

    def lay(self) -> None:
        """Females with a fertile mating leave offspring where they are."""
        if not (self.lays and self.insect.offspring and self.size):
            return
        mated = np.flatnonzero(self.female & (self.mating != UNMATED) & self.alive)
        if len(mothers := mated[self.mating[mated] == FERTILE]):
            xy = np.column_stack([self.x[mothers], self.y[mothers]])
            means = self.insect.offspring * self.model.arena.factor("birth_factor", xy)
            self.model.brood.lay(xy, np.broadcast_to(means, len(xy)), self.origin[mothers] + 1)
        if self.insect.lays_once:
            self.kill(mated)

    def tally(self) -> None:
        """Count out those that died, were trapped or left."""
        if not np.count_nonzero(self.fate):
            return
        gone, kept = np.flatnonzero(self.fate), np.flatnonzero(self.alive)
        self.removed += np.bincount(self.fate[gone], minlength=len(FATES))
        if self.model._departed is not None:
            self.model._departed.append(self.to_dataframe(gone))
        for column in self.columns:
            setattr(self, column, getattr(self, column).take(kept, mode="clip"))

    def to_dataframe(self, rows: Any = slice(None)) -> pd.DataFrame:
        """One row an insect, as of today."""
        columns = {column: getattr(self, column)[rows] for column in self.columns}
        for column, labels in (("fate", FATES), ("mating", MATINGS)):
            columns[column] = pd.Categorical.from_codes(columns[column], labels)
        return pd.DataFrame({"cohort": self.name, "day": self.model.day, **columns})
