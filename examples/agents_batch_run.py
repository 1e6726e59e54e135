"""Compare release sizes with Mesa's own batch runner."""

import mesa
import pandas as pd
import shapely

from sitscape.agents import Arena, Founders, Insect, InsectModel, Release, Walk

FLY = Insect(
    walk=Walk.from_diffusion(2000),
    daily_survival=0.85,
    search_radius=25,
    offspring=4,
    development_days=14,
    emergence_spread=2,
)


class Orchard(InsectModel):
    """Plain numbers in, so that they make tidy columns in the table."""

    def __init__(self, weekly_release, replicate, rng=None):  # Mesa 3.5 always passes rng
        super().__init__(
            FLY,
            arena=Arena(area=shapely.box(0, 0, 500, 500)),
            founders=Founders(200),
            releases=Release(weekly_release, days=range(0, 56, 7)),
            days=56,
            rng=replicate if rng is None else rng,
        )


if __name__ == "__main__":
    parameters = {"weekly_release": [0, 100, 1000], "replicate": range(4)}
    table = pd.DataFrame(mesa.batch_run(Orchard, parameters, display_progress=False))
    table["wild"] = table.wild_males + table.wild_females + table.juveniles
    print(table.groupby("weekly_release")["wild"].mean())
