"""Where each row of a trial's records stood: by coordinates, by a trap layer, or by distance."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas

from ..gis_io.headings import folded
from ..gis_io.projection import jacobians
from ..gis_io.tables import Table
from ..population.errors import InputError, note
from ..spatial.grid import Floats
from ..spatial.traps import TrapNetwork
from .column_units import POOLED_COLUMNS, spelled
from .flags import note_unused
from .recapture_cells import (
    TRAP_COLUMNS,
    has_coordinates,
    is_layer,
    match_ids,
    one_spelling,
    trap_names,
)
from .recapture_releases import ReleaseRows
from .site import Site

if TYPE_CHECKING:
    from .dispersal_fit import DispersalFitInput

_DISTANCES = (
    *("distance", "distance from release", "distance to release", "trap distance", "radius"),
    *("distance from release point", "distance to release point"),
)
_COMPASS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
_RELEASE_POINT = re.compile(r"rp|release([ _-]?(point|site))?|origin|source")
_FARTHEST_NEAREST_TRAP = 50_000.0


@dataclass(frozen=True)
class Places:
    """`frame` has, for each row: trap, east, north, distance, x, y, effort, and `marker` for a row
    named as the release point. Offsets run true east and north, turned from the map's by `turn`."""

    frame: pandas.DataFrame
    named: bool
    described: str
    layer: TrapNetwork | None
    turn: Floats

    def unlisted(self, stations: pandas.DataFrame) -> pandas.DataFrame:
        """For each release, the traps of the layer that have no record."""
        if self.layer is None:
            return stations[:0]
        parts = []
        for _, own in stations.groupby("release", sort=False):
            first = own.iloc[0]
            origin = first[["x", "y"]].to_numpy(float) - self.turn @ first[
                ["east", "north"]
            ].to_numpy(float)
            absent = self.layer.select(~np.isin(self.layer.ids, own["trap"].to_numpy(object)))
            part = _frame(list(absent.ids), offset=(absent.xy - origin) @ self.turn, xy=absent.xy)
            parts.append(part[~part["marker"]].assign(**first[["release", "released", "row"]]))
        return pandas.concat(parts)


def read_places(
    inputs: "DispersalFitInput",
    site: Site,
    table: Table,
    layer: TrapNetwork | None,
    releases: ReleaseRows,
) -> Places:
    names = trap_names(table, inputs.id_column, () if layer is None else list(layer.ids))
    typed = _release_columns(table)
    located = inputs.release is not None or releases.xy is not None or typed is not None
    distance = table.find(*_DISTANCES)
    if inputs.distance_column is not None:
        distance = table.require(given=inputs.distance_column, flag="--distance-column")
    mapped = is_layer(inputs.file) or has_coordinates(table, inputs)
    if layer is not None:
        if names is None:
            table.require(*TRAP_COLUMNS, flag="--id-column")
        assert inputs.traps is not None
        index = match_ids(table, names or [], list(layer.ids), "trap", inputs.traps.name)
        return _on_map(inputs, site, table, releases, layer, index, f"{inputs.traps.name}, by ID")
    numbered = inputs.id_column is None and folded(table.find(*TRAP_COLUMNS) or "") in (
        "id",
        "code",
    )
    if (
        names is not None
        and numbered
        and len(set(names)) == len(names)
        and not _markers(names).any()
    ):
        names = None  # the column numbers the rows, and one trap may have many
    names = names and one_spelling(names)
    if (
        inputs.distance_column is None
        and not located
        and (found := _offsets(table, inputs, distance))
    ):
        frame = _frame(names, offset=found[0])
        return Places(frame, names is not None, f"positions are {found[1]}", None, np.eye(2))
    if mapped and inputs.distance_column is None and (located or distance is None):
        points = site.points(inputs.file)
        if list(points.table.rows) != list(table.rows):
            lost = table.rows_named(~np.isin(table.rows, points.table.rows))
            raise InputError(
                f"{table.source} {lost}: a record has no position. Fill it in, or delete the row."
            )
        traps = points.traps()
        index = pandas.Index(traps.ids).get_indexer(points.ids)
        return _on_map(inputs, site, table, releases, traps, index, "the records' coordinates")
    if distance is None:
        raise InputError(
            f"{table.source} does not say where its traps stood. {table.listing()} Give --traps "
            "FILE to join by ID, --x-column and --y-column, or --distance-column."
        )
    note_unused(inputs, ["release", "crs"], "the records give distances")
    metres = _filled(table, distance, table.lengths(distance))
    if (metres < 0).any():
        raise InputError(
            f"{table.source} {table.rows_named(metres < 0)}: a distance is negative. Correct it."
        )
    frame, described = _frame(names, distance=metres), f"distances are from {distance!r}"
    offset = None
    if bearings := _bearings(table, metres > 0):
        angle = np.radians(bearings[1])
        offset = metres[:, None] * np.column_stack([np.sin(angle), np.cos(angle)])
        frame = _frame(names, offset=offset)
        described = f"positions are from {distance!r} and {bearings[0]!r}"
    if pooled := spelled(table, *POOLED_COLUMNS, "effort"):
        frame["effort"] = effort = _filled(table, pooled, table.numbers(pooled))
        if (effort <= 0).any():
            raise InputError(
                f"{table.source} {table.rows_named(effort <= 0)}: {pooled!r} must be above 0."
            )
        if names == table.texts(pooled):
            frame["trap"], names = _frame(None, offset=offset, distance=metres)["trap"], None
        described += f", with {pooled!r} traps in each row"
    return Places(frame, names is not None, described, None, np.eye(2))


def _bearings(table: Table, away: np.ndarray) -> tuple[str, Floats] | None:
    """A column of degrees east of north, or of points of the compass, and its degrees."""
    points = {name: 22.5 * index for index, name in enumerate(_COMPASS.split())}
    for column in filter(None, map(table.find, ("bearing", "azimuth", "direction", "transect"))):
        letters = [
            re.sub(r"(?<=n)orth|(?<=s)outh|(?<=e)ast|(?<=w)est|\W", "", folded(text))
            for text in table.texts(column)
        ]
        if "e" in letters:  # beside an E, an O is the west of Spanish and French
            letters = [text.replace("o", "w") for text in letters]
        degrees = np.where(away, [points.get(text, np.nan) for text in letters], 0)
        if not np.isnan(degrees).any():
            return column, degrees
    # Numbers under any other heading may only count the transects.
    if angle := table.find("bearing", "azimuth"):
        return angle, _filled(table, angle, np.where(away, table.numbers(angle), 0))
    return None


def _filled(table: Table, column: str, values: Floats) -> Floats:
    if (blank := np.isnan(values)).any():
        raise InputError(
            f"{table.source} {table.rows_named(blank)}: {column!r} is empty. Fill it in."
        )
    return values


def _release_columns(table: Table) -> Floats | None:
    x = table.find("release x", "release longitude", "release easting")
    y = table.find("release y", "release latitude", "release northing")
    return (
        np.column_stack([_filled(table, c, table.numbers(c)) for c in (x, y)]) if x and y else None
    )


def _offsets(
    table: Table, inputs: "DispersalFitInput", distance: str | None
) -> tuple[Floats, str] | None:
    """Metres from the release point: under names that say so, or as x and y that surround 0,0."""
    east, north = (
        spelled(table, "eastm", "dx", "dxm", "offsetx"),
        spelled(table, "northm", "dy", "dym", "offsety"),
    )
    said = bool(east and north)
    if not said and (inputs.crs or "local").lower() == "local":
        east, north = spelled(table, "x", "xm"), spelled(table, "y", "ym")
        if inputs.x_column and inputs.y_column:
            east, north = table.named(inputs.x_column), table.named(inputs.y_column)
    if not (east and north):
        return None
    try:
        xy = np.column_stack([_filled(table, c, table.lengths(c)) for c in (east, north)])
    except InputError:
        if said:
            raise
        return None
    if np.hypot(*xy.T).min() > _FARTHEST_NEAREST_TRAP:
        return None
    if not said:
        if (xy.min(axis=0) > 0).any() or (xy.max(axis=0) < 0).any():
            return None
        if distance and not np.allclose(
            np.hypot(*xy.T), table.lengths(distance), rtol=0.02, atol=1
        ):
            return None
        note(
            f"No release point is given, so {east!r} and {north!r} were read as metres from it. "
            "If not, give --release X,Y."
        )
    return xy, f"metres from the release, in {east!r} and {north!r}"


def _on_map(
    inputs: "DispersalFitInput",
    site: Site,
    table: Table,
    releases: ReleaseRows,
    traps: TrapNetwork,
    index: np.ndarray,
    source: str,
) -> Places:
    typed, marked = _release_columns(table), _markers(list(traps.ids))
    if inputs.release is not None and (releases.xy is not None or typed is not None):
        raise InputError("The release point is given twice: by --release and in a file. Keep one.")
    if inputs.release is not None:
        origin = np.array(site.point(inputs.release))
    elif releases.xy is not None:
        origin = releases.xy
    elif typed is not None:
        distinct, which = np.unique(typed, axis=0, return_inverse=True)
        origin = np.array([site.point(tuple(point)) for point in distinct])[which.ravel()]
    elif marked.sum() == 1:
        origin = traps.xy[marked]
        note(f"The point {traps.ids[marked][0]} was taken as the release point.")
    else:
        raise InputError(
            "The release point is needed. Give --release X,Y in the traps' own coordinates, "
            "columns release_x and release_y, or --releases FILE."
        )
    turn = np.eye(2)
    if site.crs is not None:
        north = jacobians(site.crs, site.lonlat(traps.xy.mean(axis=0)))[0][:, 1]
        turn = np.array([[north[1], north[0]], [-north[0], north[1]]]) / np.hypot(*north)
    if len(kinds := set(traps.types[index])) > 1:
        note(f"The traps are of {len(kinds)} types, fitted with one efficiency. --where picks one.")
    frame = _frame(
        list(traps.ids[index]), offset=(traps.xy[index] - origin) @ turn, xy=traps.xy[index]
    )
    nearest = frame["distance"].min()
    if nearest > 2 * np.hypot(*np.ptp(traps.xy, axis=0)) > 0:
        note(f"The nearest trap is {nearest:,.0f} m from the release point. Check its position.")
    return Places(
        frame, True, f"positions are from {source}", traps if inputs.traps else None, turn
    )


def _markers(names: list[str]) -> np.ndarray:
    marked = [name for name in set(names) if _RELEASE_POINT.fullmatch(folded(name))]
    return np.isin(np.array(names, dtype=object), marked)


def _frame(
    names: list[str] | None,
    *,
    offset: Floats | None = None,
    distance: Floats | None = None,
    xy: Floats | None = None,
) -> pandas.DataFrame:
    if offset is not None:
        distance = np.hypot(*offset.T)
    assert distance is not None
    if names is None:
        places = distance[:, None] if offset is None else offset
        names = [",".join(f"{value:g}" for value in place) for place in places]
    east, north = (np.nan, np.nan) if offset is None else offset.T
    x, y = (np.nan, np.nan) if xy is None else xy.T
    columns = {"east": east, "north": north, "distance": distance, "x": x, "y": y, "effort": 1.0}
    return pandas.DataFrame({"trap": names, **columns, "marker": _markers(names)})
