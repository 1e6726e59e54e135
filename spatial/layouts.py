"""Regular layouts of points, for traps and for releases."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError, require_non_negative, require_positive
from .area import Area, as_area
from .grid import Floats

Lattice = Literal["square", "hexagonal"]

MAX_LAYOUT_POINTS = 5_000_000


def row_spacing(lattice: Lattice) -> float:
    """The distance between a lattice's rows, as a share of its spacing."""
    if lattice not in ("square", "hexagonal"):
        raise InputError(f"Unknown lattice {lattice!r}. Use square or hexagonal.")
    return 1.0 if lattice == "square" else math.sqrt(3) / 2


def lattice_layout(
    area: Area | BaseGeometry,
    spacing: float,
    *,
    lattice: Lattice = "square",
    offset: tuple[float, float] = (0.0, 0.0),
    angle: float = 0.0,
) -> Floats:
    """The points of a lattice that fall in an area, as (x, y) rows.

    The lattice is centred on the area's bounds, moved by `offset` metres and turned `angle`
    degrees anticlockwise. `spacing` is the distance between nearest neighbours.

    >>> import shapely
    >>> lattice_layout(shapely.box(0, 0, 800, 400), 400).tolist()
    [[200.0, 200.0], [600.0, 200.0]]
    """
    require_positive(spacing=spacing)
    area = as_area(area)
    west, south, east, north = area.bounds
    steps = spacing * np.array([1.0, row_spacing(lattice)])
    spans = np.array([east - west, north - south])
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    turn = np.array([[cos, sin], [-sin, cos]])
    counts = np.maximum(np.round(np.abs(turn) @ spans / steps), 1) + 4
    if counts.prod() > MAX_LAYOUT_POINTS:
        raise InputError(
            f"A spacing of {spacing:g} m makes about {counts.prod():,.0f} points, and the limit "
            f"is {MAX_LAYOUT_POINTS:,}. Use a wider spacing or a smaller area."
        )
    column, row = np.meshgrid(np.arange(counts[0]), np.arange(counts[1]))
    if lattice == "hexagonal":
        column = column + 0.5 * (row % 2) - 0.25
    period = steps * (1, 2)
    shift = (turn @ offset + period / 2) % period - period / 2
    local = (np.column_stack([column.ravel(), row.ravel()]) - (counts - 1) / 2) * steps + shift
    points = local @ turn + ((west + east) / 2, (south + north) / 2)
    return points[area.contains(points)]


def density_layout(
    area: Area | BaseGeometry, density: float, *, lattice: Lattice = "square"
) -> Floats:
    """A lattice in an area at `density` points per square metre.

    >>> import shapely
    >>> len(density_layout(shapely.box(0, 0, 1000, 1000), 25e-6))
    25
    """
    require_positive(density=density)
    return lattice_layout(area, (density * row_spacing(lattice)) ** -0.5, lattice=lattice)


def ring_layout(
    centre: tuple[float, float], radii: Sequence[float], counts: int | Sequence[int]
) -> Floats:
    """Points evenly spread on rings, each starting due north. A radius of 0 is one point.

    >>> ring_layout((0, 0), [0, 100, 200], 8).shape
    (17, 2)
    """
    require_non_negative(radii=radii)
    require_positive(counts=counts, rings=len(radii))
    if np.ndim(counts) and np.size(counts) != len(radii):
        raise InputError(f"counts has {np.size(counts)} values for {len(radii)} rings.")
    rings = []
    for radius, count in zip(radii, np.broadcast_to(counts, len(radii)), strict=True):
        bearings = np.linspace(0, 2 * np.pi, count if radius else 1, endpoint=False)
        rings.append(radius * np.column_stack([np.sin(bearings), np.cos(bearings)]))
    return np.concatenate(rings) + centre
