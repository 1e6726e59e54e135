"""The Mesa agent for eggs, larvae and pupae, which wait where they were laid."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import mesa
import numpy as np
from numpy.typing import NDArray

from ..spatial.grid import Floats
from .walk_kernels import scatter

if TYPE_CHECKING:
    from .model import InsectModel

_JUVENILE = np.dtype([("xy", float, 2), ("female", bool), ("origin", np.int32)])


class Brood(mesa.Agent):
    """The wild insects still to emerge; only those that will reach adulthood are held.

    `expected_offspring` sums the mean of every laying, which is less noisy than the count.
    """

    model: "InsectModel"

    def __init__(self, model: "InsectModel") -> None:
        super().__init__(model)
        self.size = 0
        self.expected_offspring = 0.0
        self._due: defaultdict[int, list[NDArray[Any]]] = defaultdict(list)

    def lay(self, xy: Floats, means: Floats, generations: NDArray[np.int32]) -> None:
        """Add a Poisson number of offspring at each point."""
        model = self.model
        self.expected_offspring += float(means.sum())
        if not model.offspring_emerge:
            return
        counts = model.rng.poisson(np.minimum(means, 2.0 * model.max_insects))
        if model._has_room(int(counts.sum())):
            season = (model.day - 1) // model.insect.season_days + 1
            xy = np.repeat(xy, counts, axis=0)
            if spread := model.insect.offspring_spread:
                offsets = model.rng.normal(0, spread, xy.shape)
                scatter(xy, offsets, model.arena._walls, model.arena._ground)
            self.add(xy, np.repeat(generations, counts), season)

    def add(self, xy: Floats, generations: Any, season: int) -> None:
        """Give each a sex and a day of emergence, in the numbered season if there are seasons."""
        insect, rng = self.model.insect, self.model.rng
        young = np.empty(len(xy), dtype=_JUVENILE)
        young["xy"], young["origin"] = xy, generations
        young["female"] = rng.random(len(xy)) < insect.female_share
        delay = rng.normal(0, insect.emergence_spread, len(xy))
        if insect.female_peak_day is None:
            days = self.model.day + np.maximum(np.rint((insect.development_days or 0) + delay), 1)
        else:
            male_peak = insect.male_peak_day or insect.female_peak_day
            times = np.where(young["female"], insect.female_peak_day, male_peak) + delay
            days = season * insect.season_days + np.ceil(times).clip(1, insect.season_days)
        order = np.argsort(days, kind="stable")
        due, firsts = np.unique(days[order], return_index=True)
        for day, rows in zip(due.tolist(), np.split(order, firsts[1:]), strict=False):
            self._due[int(day)].append(young[rows])
        self.size += len(young)

    def emerge(self) -> None:
        """Hand today's new adults to the wild cohort."""
        if batches := self._due.pop(self.model.day, None):
            young = np.concatenate(batches)
            self.size -= len(young)
            self.model.wild.add(young["xy"], female=young["female"], origin=young["origin"])
