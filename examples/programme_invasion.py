"""An invasion front meets a band of sterile releases: a run with the solver's own pieces."""

import numpy as np

from sitscape.pde import SterileMaleGrowth, solve_transient, transport_operator
from sitscape.spatial import Grid

grid = Grid(0, 0, cell_size=100, rows=1, columns=200)
transport = transport_operator(grid, diffusion=1e4)
x = grid.centres()[0]
capacity = 0.01  # per m²

for per_hectare in (0, 1, 20):
    band = np.where((x > 8000) & (x < 11_000), per_hectare / 1e4, 0.0)
    growth = SterileMaleGrowth(0.2, 0.1, sterile_death=0.15, release=band, capacity=capacity)
    start = [capacity * (x < 2000), 0.0]
    run = solve_transient([transport, transport], start, growth, days=365, tolerance=0.01)
    front = x[run.density[0, 0] > capacity / 2].max()
    print(f"{per_hectare:>2} sterile insects per ha a day: the front reaches {front / 1e3:.1f} km")
