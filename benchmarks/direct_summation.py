"""A plan's density from the formula alone, as a check. It shares no code with the planner."""

import numpy as np
import shapely


def places_in(area, step):
    """A grid of places in an area, and places along its outline."""
    west, south, east, north = area.bounds
    xy = np.mgrid[west:east:step, south:north:step].reshape(2, -1).T
    rim = shapely.get_coordinates(shapely.segmentize(area.boundary, step))
    return np.vstack([xy[shapely.contains_xy(area, xy)], rim])


def worst_days(plan, cycle, places, phases=40):
    """The least density at each place over the cycle: every release point, every living cohort."""
    sources, insects = [], []
    for shape, load in zip(plan.geometries, plan.insects, strict=True):
        count = max(1, int(np.ceil(shape.length / min(cycle.spread, cycle.range) * 5)))
        if shape.length:
            shape = shapely.line_interpolate_point(
                shape, (np.arange(count) + 0.5) / count, normalized=True
            )
        sources.append(shapely.get_coordinates(shape))
        insects += [load / count] * count
    sources, insects = np.vstack(sources), np.array(insects)
    least = np.full(len(places), np.inf)
    _, column, counts = np.unique(places[:, 0], return_inverse=True, return_counts=True)
    for gridded in (True, False):
        chosen = (counts[column] > 5) == gridded
        least[chosen] = _least(sources, insects, cycle, places[chosen], phases, gridded)
    return least


def _least(sources, insects, cycle, places, phases, gridded):
    # A Gaussian is a product of one for each axis, so places on a grid share their factors.
    (xs, column), (ys, row) = (np.unique(axis, return_inverse=True) for axis in places.T)
    across, up = (xs[:, None] - sources[:, 0]) ** 2, (ys[:, None] - sources[:, 1]) ** 2
    squared = None if gridded else across[column] + up[row]
    least = np.full(len(places), np.inf)
    for day in cycle.interval * (np.arange(1, phases + 1) / phases) ** 1.5:
        density = np.zeros(len(places))
        for age in np.arange(day, cycle.interval + 9 / cycle.death, cycle.interval):
            width = 4 * cycle.diffusion * age
            if gridded:
                east, north = (np.exp(np.maximum(part / -width, -200)) for part in (across, up))
                summed = ((east * insects) @ north.T)[column, row]
            else:
                summed = np.exp(np.maximum(squared / -width, -200)) @ insects
            density += np.exp(-cycle.death * age) / (np.pi * width) * summed
        least = np.minimum(least, density)
    return least
