"""Sterile releases against larvae and adults with density dependence (Barclay 1980)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .columns import Columns, Floats
from .errors import (
    InputError,
    NoAnswerError,
    require_non_negative,
    require_positive,
    require_probability,
)
from .knipling import require_controllable
from .rates import Values, fertile_share
from .roots import boundary, highest, last_positive


@dataclass(frozen=True)
class SteadyState:
    """Numbers that `release` keeps as they are, and whether they recover from a small push."""

    release: float
    larvae: float
    adults: float
    sterile: float
    stable: bool


@dataclass(frozen=True, eq=False)
class StageNumbers(Columns):
    day: Floats
    larvae: Floats
    adults: Floats
    sterile: Floats


@dataclass(frozen=True)
class TwoStage:
    """Larvae L, fertile adults A and sterile adults N, released at the rate r::

        L' = A (a - b (A + N)) A / (A + N) - L (q + v L)
        A' = L (c - e L) - A (s + u (A + N))
        N' = r - N (s + u (A + N))

    a is `fertility`, c `maturation`, q `larval_loss` (death and maturation together) and s
    `death`; b, e, v and u are the four `..._crowding` terms, in that order.
    A and N count both sexes. Imperfect steriles change A / (A + N) as in `fertile_share`.

    >>> model = TwoStage(10, 1, 1, 1, larval_crowding=0.001)
    >>> [float(rate) for rate in model.rates(9000.0, 9000.0, 0.0)]
    [0.0, 0.0, 0.0]
    >>> round(model.breakpoint().release / 9000, 6)
    0.519494
    """

    fertility: float
    maturation: float
    larval_loss: float
    death: float
    fertility_crowding: float = 0.0
    maturation_crowding: float = 0.0
    larval_crowding: float = 0.0
    adult_crowding: float = 0.0
    competitiveness: float = 1.0
    residual_fertility: float = 0.0

    def __post_init__(self) -> None:
        require_non_negative(**vars(self))
        require_positive(maturation=self.maturation, death=self.death)
        require_probability(residual_fertility=self.residual_fertility)
        if self.larval_loss < self.maturation:
            raise InputError(
                f"larval_loss ({self.larval_loss:g}) counts the larvae that mature as well as "
                f"those that die, so it must be at least maturation ({self.maturation:g})."
            )

    def rates(
        self, larvae: Values, adults: Values, sterile: Values, release: Values = 0.0
    ) -> tuple[Values, Values, Values]:
        """L', A' and N' for numbers or arrays. Crowding can stop recruitment but not reverse it."""
        crowd = adults + sterile
        share = fertile_share(adults, sterile, self.competitiveness, self.residual_fertility)
        eggs = adults * share * np.maximum(self.fertility - self.fertility_crowding * crowd, 0.0)
        emerging = larvae * np.maximum(self.maturation - self.maturation_crowding * larvae, 0.0)
        death = self.death + self.adult_crowding * crowd
        return (
            eggs - larvae * (self.larval_loss + self.larval_crowding * larvae),
            emerging - adults * death,
            release - sterile * death,
        )

    @property
    def net_reproduction(self) -> float:
        """ac / qs: offspring that reach adulthood for each adult, without crowding."""
        return self.fertility * self.maturation / (self.larval_loss * self.death)

    def steady_states(self, release: float = 0.0) -> list[SteadyState]:
        """Every steady state with wild insects in it, smallest first; none past the breakpoint."""
        require_non_negative(release=release)
        if self.net_reproduction <= 1:
            return []
        sizes = self._larval_range
        if release and self._most_larvae < math.inf:
            # Near the breakpoint two states lie closer together than any grid's points.
            sizes = np.union1d(sizes, self._peak[:1])
        rising = self._larval_growth(sizes, release) > 0
        states = []
        for at in np.flatnonzero(rising[:-1] != rising[1:]):
            ends = sizes[at : at + 2] if rising[at] else sizes[at : at + 2][::-1]
            larvae = boundary(lambda size: self._larval_growth(size, release) > 0, *ends)
            numbers = [larvae, *map(float, self._adults(larvae, release))]
            stable = np.linalg.eigvals(self.jacobian(*numbers)).real.max() < 0
            states.append(SteadyState(release, larvae, numbers[1], numbers[2], bool(stable)))
        return states

    def breakpoint(self) -> SteadyState:
        """The largest release under which the population can persist, and its numbers there."""
        require_controllable(self.net_reproduction, self.competitiveness, self.residual_fertility)
        if self._most_larvae == math.inf:
            raise NoAnswerError(
                "With no density dependence a large enough population outgrows any release, so "
                "there is no breakpoint. Give one of the four crowding terms."
            )
        larvae, release = self._peak
        if release == math.inf:
            raise NoAnswerError("The sterile insects compete too poorly for any release to work.")
        adults, sterile = self._adults(larvae, release)
        return SteadyState(release, larvae, float(adults), float(sterile), stable=False)

    def jacobian(self, larvae: float, adults: float, sterile: float) -> Floats:
        """The derivatives of the three rates (rows) by the three numbers (columns)."""
        # A step along the imaginary axis differentiates without rounding error.
        step = 1e-20 * (larvae + adults) or 1e-100
        pushed = np.array([[larvae], [adults], [sterile]]) + 1j * step * np.eye(3)
        return np.array(self.rates(*pushed)).imag / step

    def trajectory(
        self, larvae: float, adults: float, release: float, days: float, sterile: float = 0.0
    ) -> StageNumbers:
        """The three numbers at 401 even times from these starting ones."""
        from scipy.integrate import solve_ivp

        require_non_negative(larvae=larvae, adults=adults, sterile=sterile, release=release)
        require_positive(days=days)

        def overflow(_: float, numbers: Floats) -> float:
            return 1e100 - max(numbers)

        overflow.terminal = True  # type: ignore[attr-defined]
        solution = solve_ivp(
            lambda _, numbers: self.rates(*np.append(np.maximum(numbers, 0.0), release)),
            (0, days),
            [larvae, adults, sterile],
            "LSODA",
            np.linspace(0, days, 401),
            events=overflow,
            rtol=1e-9,
            atol=1e-14 * (larvae + adults or 1.0),
        )
        if solution.status:
            raise NoAnswerError(
                f"The population grows without limit within {days:g} days. Give a crowding term, "
                "a larger release or fewer days."
            )
        return StageNumbers(solution.t, *np.maximum(solution.y, 0.0))

    def _adults(self, larvae: Values, release: Values) -> tuple[Values, Values]:
        """The wild and sterile adults that steady larvae and releases keep up."""
        emerging = larvae * np.maximum(self.maturation - self.maturation_crowding * larvae, 0.0)
        death = (
            self.death + np.sqrt(self.death**2 + 4 * self.adult_crowding * (emerging + release))
        ) / 2
        return emerging / death, release / death

    def _larval_growth(self, larvae: Values, release: Values) -> Values:
        return self.rates(larvae, *self._adults(larvae, release))[0]

    @property
    def _most_larvae(self) -> float:
        """No steady state has more: each kind of crowding sets a bound of its own."""
        a, c, q = self.fertility, self.maturation, self.larval_loss
        bounds = [
            (a * a / (4 * q), self.fertility_crowding),
            (c, self.maturation_crowding),
            (a * c / self.death, self.larval_crowding),
            (c * (a / q) ** 2, self.adult_crowding),
        ]
        felt = (top / crowding for top, crowding in bounds if top < 1e100 * crowding)
        return min(felt, default=math.inf)

    @property
    def _larval_range(self) -> Floats:
        """Larval numbers to search, closest together near both ends."""
        if self._most_larvae == math.inf:
            return np.geomspace(1e-100, 1e100, 201)
        odds = np.append(np.linspace(-200, -21, 180), np.linspace(-20, 20, 2001))
        return np.append(self._most_larvae / (1 + np.exp(-odds)), self._most_larvae * 1.001)

    @cached_property
    def _peak(self) -> tuple[float, float]:
        def holding_release(larvae: Floats) -> Floats:
            scale = larvae * self.maturation
            return last_positive(lambda release: self._larval_growth(larvae, release), scale)

        return highest(holding_release, self._larval_range)
