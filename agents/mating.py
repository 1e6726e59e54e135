"""One day's matings among all cohorts."""

from collections.abc import Sequence

import numpy as np

from .cohort import FERTILE, STERILE, Cohort
from .encounters import pair
from .streams import new_key
from .terrain import Walls


def mate(cohorts: Sequence[Cohort], walls: Walls, rng: np.random.Generator) -> tuple[int, int]:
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
    in_turn, partners = np.full(len(females), -1), np.empty(len(females), dtype=int)
    pair(new_key(rng), females[turns], males, walls, in_turn)
    partners[turns] = in_turn

    brides = np.flatnonzero(partners >= 0)
    grooms = partners[brides]
    fertility = np.repeat([cohort.fertility for cohort, _ in seeking], counts)
    lays = np.repeat([cohort.lays for cohort, _ in calling], [len(rows) for _, rows in calling])
    fertile = (rng.random(len(brides)) < fertility[grooms]) & lays[brides]
    outcomes = np.where(fertile, FERTILE, STERILE)
    for side, mated in ((calling, brides), (seeking, grooms)):
        first = 0
        for cohort, rows in side:
            own = (mated >= first) & (mated < first + len(rows))
            paired = rows[mated[own] - first]
            cohort.mating[paired], cohort._takers[paired] = outcomes[own], -1
            first += len(rows)
    return int(fertile.sum()), int(lays[brides].sum() - fertile.sum())
