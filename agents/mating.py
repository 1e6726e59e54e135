"""One day's matings among all cohorts."""

import math
from collections.abc import Sequence

import numpy as np

from ..spatial.grid import Floats
from .arena import Arena
from .cell_lists import Indices
from .cohort import FERTILE, STERILE, Cohort
from .encounters import pair
from .streams import new_key

# Well mixed, a round's females search at most this share of the area before all are stirred again.
_SEARCHED_A_ROUND = 0.1
_MOST_ROUNDS = 24


def mate(cohorts: Sequence[Cohort], arena: Arena, rng: np.random.Generator) -> tuple[int, int]:
    """Pair off females and males; gives the fertile and the sterile matings of laying females."""
    calling = [(c, np.flatnonzero(c.receptive())) for c in cohorts if c.size]
    if not any(len(rows) for _, rows in calling):
        return 0, 0
    seeking = [
        (c, np.flatnonzero(c.searching())) for c in cohorts if c.size and c.insect.encounter_radius
    ]
    counts = [len(rows) for _, rows in seeking]
    if not sum(counts):
        return 0, 0
    males, first = np.empty((sum(counts), 4)), 0
    for cohort, rows in seeking:
        own, first = males[first : first + len(rows)], first + len(rows)
        own[:, 0], own[:, 1] = cohort.x[rows], cohort.y[rows]
        own[:, 2:] = cohort.insect.encounter_radius, max(cohort.competitiveness, 1)
    females = np.concatenate([np.column_stack([c.x[rows], c.y[rows]]) for c, rows in calling])
    turns = rng.permutation(len(females))
    partners = np.empty(len(females), dtype=int)
    partners[turns] = _partners(females.take(turns, axis=0), males, arena, rng)

    brides = np.flatnonzero(partners >= 0)
    grooms = partners[brides]
    fertility = np.repeat([cohort.fertility for cohort, _ in seeking], counts)
    lays = np.repeat([cohort.lays for cohort, _ in calling], [len(rows) for _, rows in calling])
    fertile = (rng.random(len(brides)) < fertility[grooms]) & lays[brides]
    outcomes = np.where(fertile, FERTILE, STERILE)
    for side, mated in ((calling, brides), (seeking, grooms)):
        first = 0
        for cohort, rows in side:
            theirs = (mated >= first) & (mated < first + len(rows))
            paired = rows[mated[theirs] - first]
            cohort.mating[paired], cohort._takers[paired] = outcomes[theirs], -1
            first += len(rows)
    return int(fertile.sum()), int(lays[brides].sum() - fertile.sum())


def _partners(females: Floats, males: Floats, arena: Arena, rng: np.random.Generator) -> Indices:
    """Each female's male, or -1.

    Pairs that form use up their own neighbourhood, which is then no longer well mixed; so on a
    well-mixed site the females search in rounds, and the free males are scattered between them.
    """
    partners, rounds = np.full(len(females), -1), 1
    if arena.well_mixed:
        searched = len(females) * np.pi * males[:, 2].max() ** 2 / arena.open_ground.area
        rounds = min(math.ceil(searched / _SEARCHED_A_ROUND), _MOST_ROUNDS, len(females))
    if rounds <= 1:
        pair(new_key(rng), females, males, arena._walls, partners)
        return partners
    free = np.arange(len(males))
    for own, found in zip(*(np.array_split(a, rounds) for a in (females, partners)), strict=True):
        stirred = males[free]
        stirred[:, :2] = arena._anywhere.draw(np.zeros_like(free), rng)
        pair(new_key(rng), own, stirred, arena._walls, found)
        taken = found[found >= 0]
        found[found >= 0] = free[taken]
        if not len(free := np.delete(free, taken)):
            break
    return partners
