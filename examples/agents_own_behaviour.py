"""Add a behaviour to the agent model: insects rest until they have the energy to fly."""

import numpy as np

from sitscape.agents import Arena, Cohort, Insect, InsectModel, Release, Walk
from sitscape.spatial import TrapNetwork, ring_layout


class TiringCohort(Cohort):
    """A day's flight costs one unit of energy, and each insect feeds with its own luck."""

    columns = Cohort.columns | {"energy": np.float32(1)}

    def move(self):
        resting = self.energy < 1
        perches = self.xy[resting]
        super().move()
        self.x[resting], self.y[resting] = perches.T
        self.energy += self.model.rng.exponential(0.3, self.size) - ~resting


class TiringModel(InsectModel):
    cohort_class = TiringCohort


for kind in (InsectModel, TiringModel):
    model = kind(
        Insect(walk=Walk.from_diffusion(2000, mean_cosine=0.5), daily_survival=0.92),
        arena=Arena(traps=TrapNetwork(ring_layout((0, 0), [400], 16), attraction_range=20)),
        releases=Release(10_000, where=(0, 0)),
        days=30,
        rng=1,
    )
    model.run_model()
    caught = model.datacollector.get_model_vars_dataframe().trapped.iloc[-1]
    print(f"{kind.__name__}: {caught} of 10,000 reach the traps at 400 m")
