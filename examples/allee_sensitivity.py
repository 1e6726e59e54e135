"""How the Allee threshold answers to each tactic: Yamanaka and Liebhold's Figures 6 to 8."""

import numpy as np
from matplotlib.figure import Figure

from sitscape.population import BEETLE, MOTH, MatingControl, allee_threshold

TACTICS = [
    ("traps", 5000, "Traps", "trap_efficiency"),
    ("lures", 20_000, "Lures", "trap_preference"),
    ("released", 100_000, "Sterile males a release", "sterile_preference"),
]

figure = Figure(figsize=(11, 6.5), layout="constrained")
for row, name, insect in zip(
    figure.subplots(2, 3), ("Moth", "Beetle"), (MOTH, BEETLE), strict=True
):
    for axes, (tactic, most, label, quality) in zip(row, TACTICS, strict=True):
        amounts = np.linspace(0, most, 11).tolist()
        for level in (0.25, 0.5, 0.75):
            controls = [MatingControl(**{tactic: amount, quality: level}) for amount in amounts]
            thresholds = [allee_threshold(insect, control) for control in controls]
            axes.plot(amounts, thresholds, label=f"{quality.replace('_', ' ')} {level}")
        axes.set(xlabel=label, ylabel="Allee threshold (adults)", title=name, ylim=(0, None))
        axes.legend()
figure.savefig("allee-sensitivity.png")
print("Wrote allee-sensitivity.png")
