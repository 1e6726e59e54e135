"""The releases of `simulate agents`: their places, numbers and days."""

import numpy as np

from ..agents import Insect, Release
from ..population.errors import InputError, note
from .release_files import read_releases, require_one_round
from .simulate_agents import SimulateAgentsInput
from .site import Site

_WEEKS_ROUND_THE_PEAK = (-2, -1, 0, 1, 2)


def planned_releases(
    inputs: SimulateAgentsInput, site: Site, insect: Insect, days: int
) -> list[Release]:
    """One `Release` for each interval that the places have."""
    spread = inputs.release_spread or 0.0
    if inputs.releases is None:
        if inputs.released is None:
            return []
        where = [site.point(point) for point in inputs.release] if inputs.release else None
        due = _days(inputs, inputs.interval, insect, days)
        return [Release(inputs.released, where=where, days=due, spread=spread)]
    listed = read_releases(site, inputs.releases, polygons=True)
    require_one_round(listed, "releases")
    insects = listed.insects_unless(inputs.released)
    intervals = listed.intervals_unless(inputs.interval, least=1)
    if intervals is not None and inputs.release_days is not None:
        note(f"--release-days replaces the intervals in {inputs.releases.name}.")
    if intervals is None and inputs.release_days is None and not insect.seasonal:
        note(
            f"{inputs.releases.name} has no interval_days and there is no --interval: one release."
        )
    if intervals is None or inputs.release_days is not None:
        intervals = np.zeros(len(insects))
    return [
        Release(
            insects[intervals == interval],
            where=listed.geometries[intervals == interval],
            days=_days(inputs, interval, insect, days),
            spread=spread,
        )
        for interval in np.unique(intervals)
    ]


def _days(
    inputs: SimulateAgentsInput, interval: float | None, insect: Insect, days: int
) -> list[int]:
    """The days of release; with seasons, those of one season, repeated."""
    first, last = (1, insect.season_days) if insect.seasonal else (0, days)
    start = first if inputs.first_release is None else inputs.first_release
    if inputs.release_days is not None:
        due = [int(day) for day in inputs.release_days]
        if len(set(due)) < len(due):
            raise InputError("--release-days names a day twice. Name each once.")
    elif interval:
        room = max(int((last - 0.6 - start) // interval) + 1, 1)
        count = min(inputs.release_count or room, room + 1)
        due = np.floor(start + interval * np.arange(count) + 0.5).astype(int).tolist()
    elif (inputs.release_count or 1) > 1:
        raise InputError("--release-count needs --interval, the days between releases.")
    elif insect.female_peak_day and inputs.first_release is None and not inputs.release_count:
        weeks = (round(insect.female_peak_day) + 7 * week for week in _WEEKS_ROUND_THE_PEAK)
        due = [day for day in weeks if first <= day <= last]
        note(f"No schedule was given, so releases are on days {', '.join(map(str, due))}.")
    else:
        due = [int(start)]
    kept = sorted(day for day in due if first <= day <= last)
    span = f"the {'season' if insect.seasonal else 'run'} (days {first} to {last})"
    if not kept:
        raise InputError(f"No release falls within {span}. Change the days of release.")
    if len(kept) < len(due):
        note(f"Only {len(kept)} of the releases fall within {span}; the rest are left out.")
    if not insect.seasonal:
        return kept
    return [season + day for season in range(0, days, last) for day in kept]
