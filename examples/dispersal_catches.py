"""Catches round a sterile release by two models, and what a poor recapture says of the flies."""

from sitscape.spatial import (
    DiffusionModel,
    MeatsModel,
    Releases,
    TrapNetwork,
    estimate_sterile_quality,
    ring_layout,
)

traps = TrapNetwork(ring_layout((0, 0), [400, 1000, 2000], 8), attraction_range=15)
flies = Releases((0, 0), 100_000)

for model in (MeatsModel(sterile_survival=0.93), DiffusionModel(20_000, death=0.12)):
    rings = model.predict(traps, flies, days=49).expected_catch.reshape(3, 8).sum(axis=1)
    print(f"{type(model).__name__}: {rings.round(1).tolist()} in the three rings")

quality = estimate_sterile_quality(MeatsModel(), traps, flies, recaptured=700)
print(f"700 recaptures: daily survival {quality.sterile_survival:.3f} of a fertile fly's")
