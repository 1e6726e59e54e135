"""A buffer for a pest with an Allee effect, given as your own reaction term. Synthetic data."""

from pathlib import Path

from sitscape.gis_io import read_area
from sitscape.pde import Control, design_buffer

core = read_area(Path(__file__).parent / "data" / "orchards" / "orchards.geojson")


def growth(density):
    """Density is a share of the ambient one; at 5% of that, half the females find a mate."""
    mated = density / (density + 0.05)
    return density * (0.2 * mated - 0.08 - 0.11 * density)


design = design_buffer(core, diffusion=5000, growth=growth, control=Control(mortality=0.1))
print(f"{design.width:,.0f} m wide, {design.uniform.area / 1e6:.1f} km²")
