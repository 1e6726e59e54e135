"""Founders that arrive together find mates, so far fewer of them establish a population."""

from functools import partial

import shapely

from sitscape.agents import Arena, Founders, Insect, InsectModel, Walk, spatial_threshold
from sitscape.population import MOTH, allee_threshold

# Yamanaka and Liebhold's moth on their 10,000 ha, with an invented rate of spread.
moth = Insect(
    walk=Walk.from_diffusion(10_000),
    daily_survival=0.75,
    search_radius=50,
    offspring=10,
    female_peak_day=50,
    emergence_spread=4,
)
make_model = partial(InsectModel, moth, arena=Arena(area=shapely.box(0, 0, 10_000, 10_000)))

print(f"without space: {allee_threshold(MOTH):,.0f}")
for label, founders in {
    "all over the island": Founders(7000),
    "spread 1,000 m round a point": Founders(1000, where=(5000, 5000), spread=1000),
    "spread 300 m round a point": Founders(150, where=(5000, 5000), spread=300),
}.items():
    found = spatial_threshold(make_model, founders, precision=0.05)
    low, high = found.interval
    print(f"{label}: {found.founders:,.0f} ({low:,.0f} to {high:,.0f})")
