"""Move the four least useful traps of a synthetic layout to where they detect most."""

from pathlib import Path

import numpy as np

from sitscape.gis_io import read_area, read_raster, read_traps
from sitscape.spatial import CaptureKernel, Survey, TrapPlan, detect, place_traps

data = Path(__file__).parent / "data" / "traps"
valley = read_area(data / "valley.geojson")
risk = read_raster(data / "risk.tif", to_crs=valley.crs)
traps = read_traps(data / "traps.csv", crs=4326, to_crs=valley.crs).with_defaults(
    attraction_range=25
)
survey = Survey(diffusion=5000, days=14)

before = detect(traps, valley, survey, risk=risk, trap_worth=True)
kept = traps.select(np.argsort(before.trap_worth)[4:])
plan = TrapPlan(CaptureKernel(25), count=4, existing=kept, min_spacing=100, effort=0.1)
after = place_traps(plan, valley, survey, risk=risk)

print(f"Detection in two weeks rises from {before.probability[-1]:.1%} to {after.value:.1%}.")
print(after.to_geodataframe().head(4))
