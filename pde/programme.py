"""What a control programme is: the pest, and a calendar of zones, releases, traps and sprays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ..population.errors import (
    InputError,
    require_finite,
    require_non_negative,
    require_positive,
    require_probability,
)
from ..spatial.area import Area, as_area
from ..spatial.traps import TrapNetwork

YEAR = 365.25


@dataclass(frozen=True)
class Pest:
    """The wild and sterile insects' rates per day; densities are per m² and count the same sex.

    Births swing through the year by `birth_swing` times their mean, highest on `birth_peak_day`.
    `seasons` are (day, birth factor, death factor), each in force from its day until the next.
    `sterile_death` defaults to `death`.

    >>> Pest(0.2, 0.1, birth_swing=0.5, birth_peak_day=100).birth_wave(100)
    1.5
    """

    birth: float
    death: float
    capacity: float = math.inf
    sterile_death: float | None = None
    competitiveness: float = 1.0
    residual_fertility: float = 0.0
    mate_finding_density: float = 0.0
    birth_swing: float = 0.0
    birth_peak_day: float = 0.0
    seasons: Sequence[tuple[float, float, float]] = ()

    def __post_init__(self) -> None:
        require_non_negative(
            birth=self.birth,
            death=self.death,
            sterile_death=self.sterile_death or 0.0,
            competitiveness=self.competitiveness,
            mate_finding_density=self.mate_finding_density,
            seasons=[season[1:] for season in self.seasons],
        )
        require_finite(birth_peak_day=self.birth_peak_day, seasons=self.seasons)
        require_positive(capacity=min(self.capacity, 1.0))
        require_probability(
            residual_fertility=self.residual_fertility, birth_swing=self.birth_swing
        )

    def birth_wave(self, day: float) -> float:
        """The smooth yearly factor on births."""
        return 1 + self.birth_swing * math.cos(2 * math.pi * (day - self.birth_peak_day) / YEAR)

    def season(self, day: float) -> tuple[float, float]:
        """The factors on birth and death that `seasons` set from a day on."""
        begun = [season for season in self.seasons if season[0] <= day]
        return max(begun)[1:] if begun else (1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Zone:
    """Ground under control from day `start` until day `stop`.

    `control_mortality` (per day) kills wild and sterile insects. `release_density` sterile insects
    per m² are spread evenly every `interval` days. A zone that is not `treated` is only watched,
    and one that is no `target`, such as a buffer, need not be cleared.

    >>> Zone("north", shapely.box(0, 0, 100, 100), start=30, stop=60).is_active(60)
    False
    """

    name: str
    area: Area
    start: float = 0.0
    stop: float = math.inf
    control_mortality: float = 0.0
    release_density: float = 0.0
    interval: float = 7.0
    treated: bool = True
    target: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "area", as_area(self.area))
        require_non_negative(
            start=self.start,
            control_mortality=self.control_mortality,
            release_density=self.release_density,
        )
        require_positive(interval=self.interval)
        if not self.stop > self.start:
            raise InputError(
                f"Zone {self.name} stops on day {self.stop:g}, which is not after its start on "
                f"day {self.start:g}."
            )
        if not self.treated and (self.control_mortality or self.release_density):
            raise InputError(f"Zone {self.name} is not treated, so it cannot have any control.")

    def is_active(self, day: float) -> bool:
        return self.treated and self.start <= day < self.stop


@dataclass(frozen=True, eq=False, init=False)
class ReleaseSites:
    """`insects` at each point, or along each whole line, every `interval` days.

    `sites` are shapely points and lines, or rows of (x, y), in metres.

    >>> ReleaseSites([(0, 0), (500, 0)], insects=1e4).insects.tolist()
    [10000.0, 10000.0]
    """

    sites: np.ndarray
    insects: np.ndarray
    interval: np.ndarray

    def __init__(self, sites: ArrayLike, insects: ArrayLike, interval: ArrayLike = 7.0) -> None:
        shapes = np.atleast_1d(sites)
        if shapes.dtype != object:
            require_finite(sites=shapes)
            shapes = shapely.points(shapes.reshape(-1, 2))
        if not len(shapes) or not np.isin(shapely.get_dimensions(shapes), (0, 1)).all():
            raise InputError("Releases need points or lines.")
        require_non_negative(insects=insects)
        require_positive(interval=interval)
        object.__setattr__(self, "sites", shapes)
        for name, values in (("insects", insects), ("interval", interval)):
            if np.shape(values) not in ((), shapes.shape):
                raise InputError(f"{name} has {np.size(values)} values for {len(shapes)} sites.")
            object.__setattr__(self, name, np.full(shapes.shape, values, dtype=float))


@dataclass(frozen=True)
class Spray:
    """On `day`, kills the share `kill` of wild and sterile insects, before any release that day.

    It covers the zone of that name, or with None every treated zone.

    >>> Spray(day=0, kill=0.9).zone is None
    True
    """

    day: float
    kill: float
    zone: str | None = None

    def __post_init__(self) -> None:
        require_non_negative(day=self.day)
        require_probability(kill=self.kill)


@dataclass(frozen=True, eq=False)
class Programme:
    """A calendar of control. Releases and traps keep the dates of the treated zone they stand in.

    That is the first listed where zones overlap, and the nearest for a site outside them all.

    >>> Programme([Zone("all", shapely.box(0, 0, 100, 100), stop=90)]).stop
    90
    """

    zones: Sequence[Zone]
    releases: ReleaseSites | None = None
    traps: TrapNetwork | None = None
    sprays: Sequence[Spray] = ()

    def __post_init__(self) -> None:
        names = [zone.name for zone in self.zones]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(f"Two zones are named {min(repeated)}. Give each its own name.")
        for quality in ("treated", "target"):
            if not any(getattr(zone, quality) for zone in self.zones):
                raise InputError(f"A programme needs at least one {quality} zone.")
        for spray in self.sprays:
            if spray.zone is not None and spray.zone not in names:
                raise InputError(
                    f"A spray names the zone {spray.zone}, but the zones are {', '.join(names)}."
                )

    @property
    def stop(self) -> float:
        """The day on which the last zone's control stops."""
        return max(zone.stop for zone in self.zones if zone.treated)
