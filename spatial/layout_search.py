"""The search for a layout: greedy, then swaps, then sliding along the gradient, then shaking."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial import KDTree

from .grid import Floats
from .stencil import Indices
from .trap_ground import Ground

_BETTER = 1 + 1e-6


class Layout(NamedTuple):
    """New traps: positions, and indices into the plan's types."""

    xy: Floats
    kind: Indices

    def take(self, which: Indices | slice) -> "Layout":
        return Layout(self.xy[which], self.kind[which])

    def without(self, which: Indices | int) -> "Layout":
        return Layout(np.delete(self.xy, which, axis=0), np.delete(self.kind, which))

    def plus(self, xy: Floats, kind: Indices | int) -> "Layout":
        xy = np.reshape(xy, (-1, 2))
        kinds = np.broadcast_to(kind, len(xy))
        return Layout(np.concatenate([self.xy, xy]), np.concatenate([self.kind, kinds]))


NO_TRAPS = Layout(np.empty((0, 2)), np.empty(0, dtype=np.intp))

Scorer = Callable[[Layout], Floats]


class Objective(Protocol):
    """A positive score to raise. `spent` counts work in nominal seconds, never by the clock, so
    that a seed gives one result on any machine. Traps `footprint` metres apart barely interact."""

    spent: float
    footprint: float

    def score(self, layout: Layout) -> float: ...

    def slope(self, layout: Layout, share_done: float) -> tuple[float, Floats]:
        """The score, and for each trap the direction in which it rises."""

    def scorer(self, xy: Floats) -> Scorer:
        """A function that estimates the gain from one more trap, by type, at each point."""

    def separation(self, placed: int) -> float:
        """How far apart traps must be to be chosen from one estimate of the gains."""


class Search:
    """Finds layouts whose `prices` sum to no more than an allowance."""

    def __init__(
        self, objective: Objective, ground: Ground, prices: Floats, rng: np.random.Generator
    ) -> None:
        self.objective, self.ground, self.prices, self.rng = objective, ground, prices, rng
        self._gains = objective.scorer(ground.spots)
        self._deadline = math.inf

    def cost(self, layout: Layout) -> float:
        return float(self.prices[layout.kind].sum())

    def fill(self, layout: Layout, allowance: float, only: int | None = None) -> Layout:
        """Add the traps that gain most for their price, until the money or the room runs out."""
        ground, free = self.ground, self.ground.free(layout.xy)
        prices = self.prices.copy()
        if only is not None:
            prices[np.arange(len(prices)) != only] = np.inf
        left = allowance * (1 + 1e-12) - self.cost(layout)
        while left >= prices.min() and free.any():
            worth = np.fmax(self._gains(layout), 0) / prices[:, None]
            worth[prices > left] = -1
            kinds, worth = worth.argmax(axis=0), worth.max(axis=0)
            apart = self.objective.separation(len(layout.xy))
            open_now = free & (worth >= 0.8 * worth[free].max())
            if not worth[free].max() > 0:  # nothing is left to gain, so any spots will do
                apart = 0.0
            chosen = []
            for spot in np.flatnonzero(open_now)[np.argsort(-worth[open_now], kind="stable")]:
                if not open_now[spot]:
                    continue
                if prices[kinds[spot]] > left:
                    break
                chosen.append(spot)
                left -= prices[kinds[spot]]
                free[ground.tree.query_ball_point(ground.spots[spot], ground.spacing)] = False
                if apart == math.inf:
                    break
                near = ground.tree.query_ball_point(ground.spots[spot], max(apart, ground.spacing))
                open_now[near] = False
            layout = layout.plus(ground.spots[chosen], kinds[chosen])
        return layout

    def regular(self, allowance: float, seconds: float) -> Layout | None:
        """The best regular grid, of one type, that the allowance buys."""
        grids, most = [], 40 if seconds > 0.1 else 10
        for kind, price in enumerate(self.prices):
            deadline = self.objective.spent + seconds / len(self.prices)
            count = int(allowance / price + 1e-9)
            for xy in self.ground.regular_grids(count, most, self.rng) if count else ():
                layout = NO_TRAPS.plus(xy, kind)
                grids.append((self.objective.score(layout), layout))
                if self.objective.spent > deadline and len(grids) >= 4:
                    break
        return max(grids, key=_score)[1] if grids else None

    def best(
        self,
        allowance: float,
        seconds: float,
        starts: list[Layout],
        progress: Callable[[float], None],
    ) -> Layout:
        """The best layout found from a greedy start and from `starts`."""
        objective, began = self.objective, self.objective.spent
        kinds = range(len(self.prices)) if len(self.prices) > 1 else ()
        starts = [self.fill(start, allowance) for start in (NO_TRAPS, *starts)]
        starts += [self.fill(self.fill(NO_TRAPS, allowance, kind), allowance) for kind in kinds]
        cheapest = int(self.prices.argmin())
        room = int(allowance / self.prices[cheapest] + 1e-9)
        if len(starts[0].xy) < room and not self.ground.free(starts[0].xy).any():
            # Greedy choices leave gaps too narrow for another trap.
            tight = self.by_priority(NO_TRAPS.plus(self.ground.tightest, cheapest))
            starts.append(tight.take(slice(room)))
        if not np.ptp(self.prices):
            most = max(len(start.xy) for start in starts)
            starts = [start for start in starts if len(start.xy) == most]
        before = objective.spent
        scored = sorted(((objective.score(s), s) for s in starts), key=_score, reverse=True)
        self._deadline = max(began + seconds, objective.spent + seconds / 2)
        affordable = seconds * len(starts) / (objective.spent - before)
        count = len(starts[0].xy)
        if not kinds and _choices(len(self.ground.spots), count) <= affordable:
            scored.insert(0, max([scored[0], *self._every_choice(count)], key=_score))
            if self.ground.discrete:
                return scored[0][1]
        best = self._slide(*scored[0], 40)
        for start in scored[1:3]:
            if objective.spent < began + 2 * seconds:
                best = max(best, self._slide(*start, 40), key=_score)
        best = self._improve(*best, allowance)
        failures = 0
        while objective.spent < self._deadline and failures < 15 + 15 * seconds and count > 1:
            progress((objective.spent - began) / (self._deadline - began))
            shaken = self._shake(best[1], allowance)
            trial = self._improve(objective.score(shaken), shaken, allowance)
            failures = 0 if trial[0] > best[0] * (1 + 1e-4) else failures + 1
            if len(trial[1].xy) >= count or np.ptp(self.prices):
                best = max(best, trial, key=_score)
        if objective.spent < began + 3 * seconds:
            best = self._slide(*best, 30, first_step=0.05)
        return best[1]

    def by_priority(self, layout: Layout) -> Layout:
        """The same traps, each the one that adds most for its price to those before it."""
        gains, tree = self.objective.scorer(layout.xy), KDTree(layout.xy)
        order: list[int] = []
        waiting, each = np.ones(len(layout.xy), dtype=bool), np.arange(len(layout.xy))
        while waiting.any():
            worth = gains(layout.take(np.array(order, dtype=np.intp)))[layout.kind, each]
            worth = np.fmax(worth, 0) / self.prices[layout.kind]
            open_now = waiting & (worth >= 0.8 * worth[waiting].max())
            apart = self.objective.separation(len(order))
            for trap in np.argsort(-worth, kind="stable"):
                if open_now[trap]:
                    order.append(int(trap))
                    waiting[trap] = False
                    open_now[tree.query_ball_point(layout.xy[trap], apart)] = False
        return layout.take(np.array(order))

    def _every_choice(self, count: int) -> list[tuple[float, Layout]]:
        spots, found = self.ground.spots, []
        for choice in itertools.combinations(range(len(spots)), count):
            layout = NO_TRAPS.plus(spots[list(choice)], 0)
            if not KDTree(layout.xy).query_pairs(self.ground.spacing):
                found.append((self.objective.score(layout), layout))
        return found

    def _improve(self, score: float, layout: Layout, allowance: float) -> tuple[float, Layout]:
        """Swap traps until none gains, then slide them."""
        waiting = self.rng.permutation(len(layout.xy)).tolist()
        changed = swapped = False
        while waiting and self.objective.spent < self._deadline:
            if (trap := waiting.pop()) < len(layout.xy):
                trial = self._swap(layout, trap, allowance)
                if trial[0] > score * _BETTER:
                    (score, layout), changed, swapped = trial, True, True
            if changed and not waiting:
                waiting, changed = self.rng.permutation(len(layout.xy)).tolist(), False
        if self.ground.discrete or not (swapped or self.objective.spent < self._deadline):
            return score, layout
        return self._slide(score, layout, 20)

    def _swap(self, layout: Layout, trap: int, allowance: float) -> tuple[float, Layout]:
        """The best of the few likeliest replacements for one trap."""
        ground, rest = self.ground, layout.without(trap)
        gains, free = self._gains(rest), ground.free(rest.xy)
        trials = [(0.0, layout)]
        for kind in np.flatnonzero(self.prices <= allowance * (1 + 1e-12) - self.cost(rest)):
            spots = np.flatnonzero(free)
            for _ in range(2 if ground.is_even else 5):
                if not len(spots):
                    break
                xy = ground.spots[spots[gains[kind, spots].argmax()]]
                if kind != layout.kind[trap] or (xy != layout.xy[trap]).any():
                    trial = Layout(layout.xy.copy(), layout.kind.copy())
                    trial.xy[trap], trial.kind[trap] = xy, kind
                    trial = self.fill(trial, allowance)
                    trials.append((self.objective.score(trial), trial))
                apart = self.objective.footprint / 8 if ground.is_even else 0
                spots = spots[np.hypot(*(ground.spots[spots] - xy).T) > apart]
        return max(trials, key=_score)

    def _shake(self, layout: Layout, allowance: float) -> Layout:
        """Take out a few neighbours, put one trap anywhere, and fill up again."""
        count = min(len(layout.xy), int(self.rng.integers(2, 5)))
        centre = layout.xy[self.rng.integers(len(layout.xy))]
        rest = layout.without(np.argsort(np.hypot(*(layout.xy - centre).T))[:count])
        kind = self.rng.choice(np.flatnonzero(self.prices <= allowance * (1 + 1e-12)))
        while self.cost(rest) + self.prices[kind] > allowance * (1 + 1e-12):
            rest = rest.without(int(self.rng.integers(len(rest.xy))))
        if len(free := np.flatnonzero(self.ground.free(rest.xy))):
            rest = rest.plus(self.ground.spots[self.rng.choice(free)], kind)
        return self.fill(rest, allowance)

    def _slide(
        self, score: float, layout: Layout, rounds: int, first_step: float = 0.2
    ) -> tuple[float, Layout]:
        """Move each trap uphill by its own step, which grows until the slope turns against it.

        Unlike a quasi-Newton method, this is not upset by kinks, outlines or a least spacing.
        """
        best, objective = (score, layout), self.objective
        nearest = KDTree(layout.xy).query(layout.xy, k=2)[0][:, 1]
        scale = np.clip(nearest, objective.footprint / 50, objective.footprint)
        steps, before, wanted = first_step * scale, np.zeros_like(layout.xy), layout.xy
        for done in range(rounds + 1):
            score, slope = objective.slope(layout, 1.0 if first_step < 0.1 else done / rounds)
            best = max(best, (score, layout), key=_score)
            heading = slope / np.maximum(np.hypot(*slope.T), 1e-300)[:, None]
            turn = (heading * before).sum(axis=1)
            steps = np.minimum(steps * np.where(turn < 0, 0.5, 1 + 0.25 * turn), scale / 2)
            if (steps < scale / 2000).all():
                break
            # Between candidates a trap's true aim is remembered, so that small steps add up.
            wanted = (wanted if self.ground.discrete else layout.xy) + steps[:, None] * heading
            layout, before = Layout(self.ground.settle(wanted, layout.xy), layout.kind), heading
        return best


def _score(scored: tuple[float, Layout]) -> float:
    return scored[0]


def _choices(spots: int, count: int) -> float:
    return math.comb(spots, count) if min(count, spots - count) < 12 else math.inf
