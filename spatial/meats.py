"""Meats's (1998) actuarial model of trap catches round a release."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..population.errors import (
    InputError,
    require_non_negative,
    require_positive,
    require_probability,
)
from .grid import Floats
from .releases import CatchForecast, Releases, check_days
from .traps import TrapNetwork

LAG_DISTANCE = 1000.0

# Days since release, and the apparent speed in m/day up to then (Fletcher 1974, in Meats 1998).
_IMMATURE_SPEEDS = (14, 21, 28), (198, 319, 345)
_MATURE_SPEEDS = (7, 14), (727, 501)
_PROJECTION_ERROR = 0.005


@dataclass(frozen=True)
class MeatsModel:
    """`C = l ps^D sqrt(p) (1 - pt) (1 - pⁿ)/(1 - p)`, with `p = pm pt ps`, after n trapping days.

    C is the share of a release that a notional trap catches within `central_radius`; a trap at
    distance d beyond catches `C (central_radius / d)^exponent`, or follows Taylor's
    `exp(b d^c)` if `taylor` gives (b, c) for d in metres. D is `maturation_days` (0 for a mature
    release), l `remaining_at_maturity` (0.2, or 1 for a mature release), pm `stay_probability`,
    1 - pt `central_capture_probability` and ps `sterile_survival`. The `daily` form has
    `(1 + p)/2` for `sqrt(p)`. The defaults are those of the Queensland fruit fly and cue-lure.

    Traps do not compete, so the model overstates the catch of a dense grid.

    >>> round(float(MeatsModel(sterile_survival=0.93).central_share()), 6)
    0.006152
    """

    maturation_days: float = 8.0
    sterile_survival: float = 1.0
    remaining_at_maturity: float | None = None
    stay_probability: float = 0.9057
    central_capture_probability: float = 0.01
    central_radius: float = 200.0
    exponent: float = 2.0
    taylor: tuple[float, float] | None = None
    flight_speed: float | None = None
    form: Literal["quick", "daily"] = "quick"

    def __post_init__(self) -> None:
        require_non_negative(maturation_days=self.maturation_days)
        chances = {
            "sterile_survival": self.sterile_survival,
            "remaining_at_maturity": self.remaining,
            "stay_probability": self.stay_probability,
            "central_capture_probability": self.central_capture_probability,
        }
        require_probability(**chances)
        require_positive(**chances, central_radius=self.central_radius, exponent=self.exponent)
        if self.flight_speed is not None:
            require_positive(flight_speed=self.flight_speed)
        if self.taylor is not None and not self.taylor[0] * self.taylor[1] < 0:
            raise InputError("Taylor's curve must fall with distance: b and c need opposite signs.")
        if self.form not in ("quick", "daily"):
            raise InputError(f"Unknown form {self.form!r}. Use quick or daily.")

    @property
    def remaining(self) -> float:
        """The share of a fertile cohort that is within the central radius at maturity."""
        if self.remaining_at_maturity is not None:
            return self.remaining_at_maturity
        return 0.2 if self.maturation_days > 0 else 1.0

    def central_share(self, days: ArrayLike = math.inf) -> Floats:
        """The share of a release that the notional central trap holds `days` after it."""
        caught = self.central_capture_probability
        stays = self.stay_probability * (1 - caught) * self.sterile_survival
        mature = self.remaining * self.sterile_survival**self.maturation_days
        midday = math.sqrt(stays) if self.form == "quick" else (1 + stays) / 2
        trapping = np.maximum(np.asarray(days, dtype=float) - self.maturation_days, 0)
        return mature * midday * caught * (1 - stays**trapping) / (1 - stays)

    def distance_factor(self, distance: ArrayLike) -> Floats:
        """A trap's catch as a share of the central trap's."""
        beyond = np.maximum(distance, self.central_radius)
        if self.taylor is None:
            return (self.central_radius / beyond) ** self.exponent
        slope, power = self.taylor
        return np.exp(slope * (beyond**power - self.central_radius**power))

    def lag(self, days: ArrayLike) -> Floats:
        """Days of flight to 1 km, by which catches there and beyond trail the central trap's."""
        ages, speeds = _IMMATURE_SPEEDS if self.maturation_days > 0 else _MATURE_SPEEDS
        published = np.interp(np.asarray(days, dtype=float), ages, speeds)
        if self.flight_speed is None:
            return LAG_DISTANCE / published
        return np.full_like(published, LAG_DISTANCE / self.flight_speed)

    def trap_share(self, distance: ArrayLike, days: float = math.inf) -> Floats:
        """The share of a release that one trap at each distance holds after `days`."""
        near, far = self.central_share(days - np.array([0, 1]) * self.lag(days))
        return np.where(_lags(distance), far, near) * self.distance_factor(distance)

    def predict(
        self, traps: TrapNetwork, releases: Releases, days: ArrayLike = math.inf
    ) -> CatchForecast:
        """Each trap's accumulated catch on each of `days`; by default, its whole catch.

        >>> model = MeatsModel(maturation_days=15, sterile_survival=0.93)
        >>> forecast = model.predict(TrapNetwork([(1000, 0)]), Releases((0, 0), 470_000))
        >>> round(forecast.total_catch, 2)
        69.59
        """
        from scipy.spatial.distance import cdist

        checks = check_days(days)
        accumulated = np.zeros((len(checks), len(traps)))
        for day in np.unique(releases.day):
            same_day = np.flatnonzero(releases.day == day)
            reached = np.zeros((2, len(traps)))
            for batch in np.array_split(same_day, 1 + len(same_day) * len(traps) // 2_000_000):
                distance = cdist(releases.xy[batch], traps.xy)
                factor, far = self.distance_factor(distance), _lags(distance)
                reached += releases.insects[batch] @ np.array([factor * ~far, factor * far])
            ages = checks - day
            accumulated += self.central_share([ages, ages - self.lag(ages)]).T @ reached
        return CatchForecast(traps, releases.total, checks, accumulated)


def _lags(distance: ArrayLike) -> np.ndarray:
    # A ring laid out at 1 km must not straddle the rule because of the map's scale.
    return np.greater_equal(distance, LAG_DISTANCE * (1 - _PROJECTION_ERROR))
