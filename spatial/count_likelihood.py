"""Maximum likelihood for counts, with profile intervals that show what the data cannot fix."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from ..population.errors import InputError
from .grid import Floats

Likelihood = Literal["poisson", "negative-binomial"]

Z_95 = 1.959964
# A parameter is identified if its 95% interval lies within this factor of the estimate.
IDENTIFIED_WITHIN = 10.0

_MOST_CLUMPING = 1e6


@dataclass(frozen=True)
class Estimate:
    """A fitted value and its 95% interval."""

    value: float
    low: float
    high: float

    def map(self, function: Callable[[float], float]) -> "Estimate":
        """The estimate of a rising or falling function of the parameter."""
        low, high = sorted((function(self.low), function(self.high)))
        return Estimate(function(self.value), low, high)


@dataclass(frozen=True, eq=False)
class CountModel:
    """`log_mean(parameters)` gives each count's log mean, and its gradient as one row a count.

    A parameter whose bounds are equal is fixed. `clumping` is the negative binomial's k, and
    infinite for the Poisson. `clusters` label counts that may err together, as a trap's do.
    """

    counts: Floats
    log_mean: Callable[[Floats], tuple[Floats, Floats]]
    lower: Floats
    upper: Floats
    clumping: float = math.inf
    clusters: tuple[NDArray[np.intp], ...] = ()

    def loss(self, log_mean: Floats) -> float:
        """The negative log-likelihood, less the terms that hold no mean."""
        mean, k = np.exp(log_mean), self.clumping
        spread = mean if math.isinf(k) else (self.counts + k) * np.log1p(mean / k)
        return float(spread.sum() - self.counts @ log_mean)

    def constant(self) -> float:
        y, k = self.counts[self.counts > 0], self.clumping
        mixing = 0 if math.isinf(k) else gammaln(k) + y * math.log(k) - gammaln(y + k)
        return float((gammaln(y + 1) + mixing).sum())

    def held(self, index: int, value: float) -> "CountModel":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[index] = upper[index] = value
        return replace(self, lower=lower, upper=upper)

    def climb(self, start: Floats, tolerance: float = 1e-9) -> tuple[Floats, float]:
        """Damped Fisher scoring within the bounds: the best parameters and their loss."""
        point, damping = np.clip(start, self.lower, self.upper), 1e-6
        log_mean, slopes = self.log_mean(point)
        loss = self.loss(log_mean)
        for _ in range(200):
            score, information = self.score(log_mean, slopes)
            blocked = np.where(score > 0, point >= self.upper, point <= self.lower)
            free = ~blocked & (np.diag(information) > 1e-200)
            scale = np.sqrt(np.diag(information)[free])
            curvature = information[np.ix_(free, free)] / np.outer(scale, scale)
            while True:
                step = np.zeros(len(point))
                damped = curvature + damping * np.eye(len(scale))
                step[free] = np.linalg.solve(damped, score[free] / scale) / scale
                if score @ step < tolerance or damping > 1e30:
                    return point, loss
                trial = np.clip(point + step, self.lower, self.upper)
                with np.errstate(over="ignore", invalid="ignore"):
                    log_mean, slopes = self.log_mean(trial)
                    gain = loss - self.loss(log_mean)
                if gain > 0:
                    break
                damping = max(damping * 10, 1e-4)
            overshot = gain < 0.125 * (score @ step)
            damping = max(damping * 4, 1e-4) if overshot else max(damping / 10, 1e-9)
            point, loss = trial, loss - gain
        return point, loss

    def score(self, log_mean: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(log_mean)
        weight = 1 / (1 + mean / self.clumping)
        return ((self.counts - mean) * weight) @ slopes, (slopes.T * (mean * weight)) @ slopes

    def fit(self, start: Floats, likelihood: Likelihood = "poisson") -> "CountFit":
        if likelihood not in ("poisson", "negative-binomial"):
            raise InputError(
                f"Unknown likelihood {likelihood!r}. Use poisson or negative-binomial."
            )
        model = replace(self, clumping=math.inf)
        point, loss = model.climb(start)
        for _ in range(30 if likelihood == "negative-binomial" else 0):
            earlier = loss + model.constant()
            model = replace(model, clumping=model.best_clumping(model.log_mean(point)[0]))
            point, loss = model.climb(point)
            if earlier - loss - model.constant() < 1e-6:
                break
        return CountFit(model, point, loss)

    def best_clumping(self, log_mean: Floats) -> float:
        def total(log_k: float) -> float:
            model = replace(self, clumping=math.exp(log_k))
            return model.loss(log_mean) + model.constant()

        bounds = math.log(1e-3), math.log(_MOST_CLUMPING)
        return math.exp(minimize_scalar(total, bounds=bounds, method="bounded").x)


@dataclass(frozen=True, eq=False)
class CountFit:
    """A `CountModel` at its best parameters."""

    model: CountModel
    point: Floats
    loss: float

    @property
    def negative_log_likelihood(self) -> float:
        return self.loss + self.model.constant()

    @property
    def parameter_count(self) -> int:
        return int((self.model.lower < self.model.upper).sum()) + math.isfinite(self.model.clumping)

    @property
    def aic(self) -> float:
        return 2 * (self.negative_log_likelihood + self.parameter_count)

    @property
    def clumping(self) -> float | None:
        """The negative binomial's k; None if the counts are no more scattered than Poisson."""
        return self.model.clumping if self.model.clumping < _MOST_CLUMPING / 100 else None

    @cached_property
    def expected(self) -> Floats:
        return np.exp(self.model.log_mean(self.point)[0])

    @cached_property
    def overdispersion(self) -> float:
        """How many times more the counts, or the traps' totals, vary than the likelihood allows.

        It is at least 1, and widens every interval (quasi-likelihood).
        """
        model, mean = self.model, self.expected
        errors, variances = model.counts - mean, mean * (1 + mean / model.clumping)
        levels: list[tuple[np.ndarray, np.ndarray]] = [(errors, variances)]
        levels += [(np.bincount(c, errors), np.bincount(c, variances)) for c in model.clusters]
        ratios = [1.0]
        for error, variance in levels:
            # Pearson's statistic, with the means near zero that would swamp it weighted down.
            weight = 1 / (variance + 1)
            freedom = float(variance @ weight) - self.parameter_count / 2
            if freedom >= 2:
                ratios.append(float(error**2 @ weight) / freedom)
        return max(ratios)

    @cached_property
    def covariance(self) -> Floats:
        information = self.model.score(*self.model.log_mean(self.point))[1]
        free = (self.model.lower < self.model.upper) & (np.diag(information) > 1e-200)
        scales = np.outer(*[np.sqrt(np.diag(information)[free])] * 2)
        block = np.ix_(free, free)
        covariance = np.zeros_like(information)
        covariance[block] = np.linalg.inv(information[block] / scales + 1e-10 * np.eye(free.sum()))
        covariance[block] *= self.overdispersion / scales
        return covariance

    def profile(self, index: int, least: float, most: float) -> Estimate | None:
        """A parameter's profile-likelihood interval; None unless it lies within the limits."""
        least, most = max(least, self.model.lower[index]), min(most, self.model.upper[index])
        if not least < self.point[index] < most or self.covariance[index, index] <= 0:
            return None
        if (low := self._end(index, least)) is None or (high := self._end(index, most)) is None:
            return None
        return Estimate(float(self.point[index]), low, high)

    def profile_log(self, index: int) -> Estimate | None:
        """The estimate of a positive quantity whose logarithm is the parameter."""
        span = math.log(IDENTIFIED_WITHIN)
        found = self.profile(index, self.point[index] - span, self.point[index] + span)
        return found and found.map(math.exp)

    def profile_positive(self, index: int) -> Estimate | None:
        value = self.point[index]
        return self.profile(index, value / IDENTIFIED_WITHIN, value * IDENTIFIED_WITHIN)

    def derived(self, log_value: Callable[[Floats], float]) -> Estimate | None:
        """A positive function of the parameters, by the delta method on its logarithm."""
        steps = 1e-5 * np.eye(len(self.point))
        slope = np.array([log_value(self.point + h) - log_value(self.point - h) for h in steps])
        span = Z_95 * math.sqrt(max(slope @ self.covariance @ slope, 0)) / 2e-5
        centre = log_value(self.point)
        if not (span < math.log(IDENTIFIED_WITHIN) and abs(centre) < 600):
            return None
        return Estimate(centre, centre - span, centre + span).map(math.exp)

    def _end(self, index: int, limit: float) -> float | None:
        """Secant steps on the root of the deviance, which is nearly straight in the parameter."""
        centre, variance = self.point[index], self.covariance[index, index]
        sign, room = math.copysign(1, limit - centre), abs(limit - centre)
        direction = sign * self.covariance[index] / variance
        inside, outside = (0.0, 0.0), None
        distance = min(Z_95 * math.sqrt(variance), room)
        for _ in range(40):
            held = self.model.held(index, centre + sign * distance)
            with np.errstate(over="ignore", invalid="ignore"):
                starts = [self.point + distance * direction, self.point]
                starts = [np.clip(start, held.lower, held.upper) for start in starts]
                losses = [held.loss(held.log_mean(start)[0]) for start in starts]
                point, loss = held.climb(starts[not losses[0] < losses[1]], 1e-4)
            direction = (point - self.point) / distance
            root = math.sqrt(max(2 * (loss - self.loss) / self.overdispersion, 0))
            if abs(root - Z_95) < 0.03:
                return float(centre + sign * min(distance * Z_95 / root, room))
            if root < Z_95 and distance >= room:
                return None
            if root < Z_95:
                inside = distance, root
            else:
                outside = distance, root
            if outside is None:
                distance = min(distance * 1.01 * Z_95 / max(root, 0.4), room)
            else:
                share = (Z_95 - inside[1]) / (outside[1] - inside[1])
                distance = inside[0] + min(max(share, 0.1), 0.97) * (outside[0] - inside[0])
        return None if outside is None else float(centre + sign * outside[0])
