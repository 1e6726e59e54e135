"""Life tables and Leslie matrices (FAO/IAEA 2016, section 6.3)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .columns import Columns, Floats
from .errors import InputError, NoAnswerError, require_non_negative, require_probability
from .roots import boundary

MOST_CLASSES = 2000


@dataclass(frozen=True, eq=False)
class LifeTable(Columns):
    """A cohort's schedule and what follows from it. `survival` is to the next row's age."""

    age: Floats
    survivorship: Floats
    survival: Floats
    fertility: Floats
    life_expectancy: Floats
    net_reproduction: float
    generation_days: float
    intrinsic_rate: float
    mean_daily_fertility: float

    @property
    def daily_growth(self) -> float:
        return math.exp(self.intrinsic_rate)


def life_table(
    age: ArrayLike, alive: ArrayLike, fertility: ArrayLike, hatch: ArrayLike = 1.0
) -> LifeTable:
    """Growth of a population from a cohort followed from the egg, at `age` in days.

    `alive` are numbers or shares. `fertility` (m) is the female eggs that a female alive at one
    age lays before the next, of which `hatch` do. The last row spans as long as the one before.
    The mean daily fertility (eq. 66) is over the ages from the first egg on.

    >>> table = life_table([0, 10, 20], [100, 50, 25], [0, 0, 8])
    >>> table.net_reproduction, table.generation_days, round(table.daily_growth**20, 9)
    (2.0, 20.0, 2.0)
    """
    ages, eggs = np.asarray(age, dtype=float), np.asarray(fertility, dtype=float)
    require_non_negative(age=ages, fertility=eggs)
    require_probability(hatch=hatch)
    share = require_survivorship("alive", alive)
    if ages.size < 2 or not ages.shape == share.shape == eggs.shape:
        raise InputError("A life table needs two or more ages, each with survivors and fertility.")
    if (np.diff(ages) <= 0).any():
        raise InputError("The ages of a life table must rise from row to row.")
    eggs = eggs * np.asarray(hatch, dtype=float)
    births = share * eggs
    if ages[0] == 0 and births[0]:
        raise InputError("No insect lays at age 0: count the ages from the egg.")
    rate = intrinsic_rate(ages, births)
    spans = np.append(np.diff(ages), ages[-1] - ages[-2])
    following = np.append(share[1:], 0.0)
    lived = np.cumsum((spans * (share + following) / 2)[::-1])[::-1]
    divisor = np.where(share > 0, share, 1.0)
    laying = slice(int(np.flatnonzero(eggs)[0]), None)
    return LifeTable(
        ages,
        share,
        following / divisor,
        eggs,
        lived / divisor,
        net_reproduction=float(births.sum()),
        generation_days=float(ages @ births / births.sum()),
        intrinsic_rate=rate,
        mean_daily_fertility=float(births.sum() / (share * spans)[laying].sum()),
    )


def intrinsic_rate(ages: Floats, births: Floats) -> float:
    """The r of the Euler-Lotka equation, `sum(births exp(-r ages)) = 1`."""
    if not births.any():
        raise NoAnswerError(
            "No female lives to leave offspring, so the population dies out and has no growth rate."
        )
    ages, logs = ages[births > 0], np.log(births[births > 0])
    bounds = math.log(births.sum()) / ages
    return boundary(
        lambda rate: np.logaddexp.reduce(logs - rate * ages) > 0, bounds.min(), bounds.max()
    )


def require_survivorship(name: str, alive: ArrayLike) -> Floats:
    """Survivors at each age as shares of the first."""
    numbers = np.asarray(alive, dtype=float)
    require_non_negative(**{name: numbers})
    if numbers.ndim != 1 or not numbers.size or not numbers[0]:
        raise InputError(f"{name} must list the survivors at each age, starting above 0.")
    if (rises := np.flatnonzero(np.diff(numbers) > 0)).size:
        before, after = numbers[rises[0] : rises[0] + 2]
        raise InputError(f"{name} rises from {before:g} to {after:g}, but survivors can only fall.")
    return numbers / numbers[0]


@dataclass(frozen=True, eq=False)
class Leslie:
    """Classes that each last one step: the `fertility` of each, and the `survival` to the next.

    >>> insect = Leslie([0, 0, 73], [0.04, 0.39])
    >>> round(insect.growth**3, 4), insect.project([1000, 20, 5], 3)[-1].round(3)
    (1.1388, array([1138.8  ,   22.776,    5.694]))
    """

    fertility: ArrayLike
    survival: ArrayLike

    def __post_init__(self) -> None:
        require_non_negative(fertility=self.fertility)
        require_probability(survival=self.survival)
        classes, steps = np.size(self.fertility), np.size(self.survival)
        if steps != classes - 1:
            raise InputError(
                f"{classes} classes need {classes - 1} survivals, one from each class to the "
                f"next, not {steps}."
            )
        if classes > MOST_CLASSES:
            raise InputError(f"A Leslie matrix may have {MOST_CLASSES:,} classes, not {classes:,}.")

    @property
    def matrix(self) -> Floats:
        matrix = np.diag(np.asarray(self.survival, dtype=float), -1)
        matrix[0] = self.fertility
        return matrix

    @property
    def _survivorship(self) -> Floats:
        return np.cumprod(np.append(1.0, self.survival))

    @property
    def _births(self) -> Floats:
        return self._survivorship * np.asarray(self.fertility, dtype=float)

    @property
    def net_reproduction(self) -> float:
        return float(self._births.sum())

    @property
    def growth(self) -> float:
        """The long-run multiplication a step: the matrix's dominant eigenvalue."""
        return math.exp(intrinsic_rate(np.arange(1.0, self._births.size + 1), self._births))

    @property
    def period(self) -> int:
        """Steps in the cycle that the classes' shares keep up; 1 if they settle."""
        return int(np.gcd.reduce(np.flatnonzero(self._births) + 1))

    @property
    def stable_distribution(self) -> Floats:
        """The shares of the classes that a step leaves unchanged."""
        alive = self._survivorship
        with np.errstate(divide="ignore"):
            logs = np.log(alive) - np.arange(alive.size) * math.log(self.growth)
        return np.exp(logs - np.logaddexp.reduce(logs))

    def project(self, initial: ArrayLike, steps: int) -> Floats:
        """The number in each class (columns) at steps 0 to `steps` (rows)."""
        require_non_negative(initial=initial, steps=steps)
        rows = [np.asarray(initial, dtype=float)]
        if rows[0].size != np.size(self.fertility):
            raise InputError(f"Give a first number for each of {np.size(self.fertility)} classes.")
        fertility = np.asarray(self.fertility, dtype=float)
        for _ in range(steps):
            if rows[-1].max() > 1e200:
                raise InputError(f"The population passes 1e200 by step {len(rows)}: take fewer.")
            rows.append(np.append(fertility @ rows[-1], rows[-1][:-1] * np.asarray(self.survival)))
        return np.array(rows)
