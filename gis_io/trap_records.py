"""Which records are of one trap, and what each trap says of its own capture."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from ..population.errors import InputError, note
from ..spatial.grid import Floats
from ..spatial.kernels import KERNEL_SHAPES
from .dates import ORDERS, is_date
from .headings import METRES_IN, folded, matching, words
from .numbers import is_blank, parse_number
from .tables import Table

Codes = NDArray[np.intp]

SAME_SPOT = 15.0  # metres: two GPS fixes of one trap

_TRAP_IDS = ("trap id", "trap code", "trap number", "trap name", "trap")
_OTHER_IDS = ("id", "code", "name", "number")
_PLACES = ("station", "site", "point", "location", "block", "plot", "farm")
_PLACE_IDS = tuple(
    f"{p} {w}".strip() for p in _PLACES for w in ("id", "code", "number", "", "name")
)
_NAMING = {"id", "code", "name", "trap", "trp", *_PLACES}
_TIMES = {"date", "day", "week", "month", "year", "time", "visit"}
_TYPES = ("trap type", "type", "lure type", "lure")
_RANGES = ("attraction range", "attraction radius", "attractive range", "trap range", "lure range")
_LENGTH = re.compile(rf"[\d.,\s]+({'|'.join(METRES_IN)})?", re.IGNORECASE)
_PEAKS = ("peak capture", "peak capture probability", "capture probability")
_KERNELS = {
    "halfnormal": "half-normal",
    "gaussian": "half-normal",
    "disk": "disc",
    "exp": "exponential",
}


@dataclass(frozen=True, eq=False)
class Identity:
    """The trap of each record as a number and a name, and remarks on how they were found."""

    codes: Codes
    names: NDArray[np.object_]
    column: str | None
    remarks: tuple[str, ...] = ()
    latest: Floats | None = None


def codes_of(keys: Iterable[Hashable]) -> Codes:
    """Equal keys get equal numbers, from 0 in order of appearance."""
    seen: dict[Hashable, int] = {}
    return np.array([seen.setdefault(key, len(seen)) for key in keys], dtype=np.intp)


def _joint(*codes: Codes) -> Codes:
    return codes_of(zip(*(part.tolist() for part in codes), strict=True))


def _count(codes: Codes) -> int:
    return int(codes.max(initial=-1)) + 1


def position_codes(xy: Floats) -> Codes:
    return codes_of((np.round(xy[:, 0], 3) + 1j * np.round(xy[:, 1], 3)).tolist())


def chosen_column(table: Table, given: str | None, flag: str, *aliases: str) -> str | None:
    if given is None:
        return table.find(*aliases)
    if str(given).lower() == "none" and "none" not in table.columns:
        return None
    return table.require(given=given, flag=flag)


def type_column(table: Table, given: str | None) -> str | None:
    return chosen_column(table, given, "--type-column", *_TYPES)


def filled_positions(table: Table, geometries: Any, given: str | None) -> Any:
    """A record with no position has that of its trap, if other records give the trap just one."""
    column = table.find(*_TRAP_IDS, *_OTHER_IDS) if given is None else table.named(given)
    missing = shapely.is_missing(geometries)
    if column is None or not missing.any():
        return geometries
    labels, known = table.cells[column], defaultdict(set)
    for label, geometry in zip(labels, geometries, strict=True):
        if label and geometry is not None:
            known[label].add(geometry)
    filled = [i for i in np.flatnonzero(missing).tolist() if len(known[labels[i]]) == 1]
    if filled:
        geometries = geometries.copy()
        geometries[filled] = [next(iter(known[labels[i]])) for i in filled]
        note(
            f"{table.source}: for {table.rows_named(filled)} the position is that of other records "
            f"with the same {column}."
        )
    return geometries


def _id_column(table: Table, spots: Codes, taken: Sequence[str]) -> str | None:
    """A column headed as a trap's name; else the likeliest whose values go with the positions."""
    free = [name for name in table.columns if name not in taken and any(table.cells[name])]
    named = [name for alias in _TRAP_IDS for name in matching(free, alias)]
    others = [name for alias in (*_OTHER_IDS, *_PLACE_IDS) for name in matching(free, alias)]
    others += [name for name in free if _NAMING & set(words(name)) and "type" not in words(name)]
    if not table.has_header:
        others += [name for name in free if not is_date(table.cells[name][0])][:1]
    distinct = {name: codes_of(table.cells[name]) for name in dict.fromkeys(named + others)}
    fits = [n for n, ids in distinct.items() if _count(ids) == _count(_joint(ids, spots))]
    exact = [name for name in fits if _count(distinct[name]) == _count(spots)]
    if named:
        # "Trap" may also head the model of trap.
        vague = words(named[0]) == ("trap",) and _count(distinct[named[0]]) == 1
        return exact[0] if vague and exact else next((n for n in named if n in fits), named[0])
    timed = [codes_of(table.cells[name]) for name in free if _TIMES & set(words(name))]
    in_time = any(_count(_joint(times, spots)) > _count(spots) for times in timed)
    for name, ids in distinct.items():
        every_row = _count(ids) == len(table) > _count(spots)
        if every_row and (in_time or len(table) > 3 * _count(spots) or not table.has_header):
            continue  # it numbers the records
        generic = any(matching([name], alias) for alias in _OTHER_IDS)
        if name in fits and _count(ids) >= _count(spots):
            return name
        if generic and not exact and (_count(ids) > 1 or len(table) == 1):
            return name
        if not exact and _count(ids) == _count(_merged(ids, spots, None)):
            return name
    return None


def _merged(ids: Codes, spots: Codes, xy: Floats | None) -> Codes:
    """A number for each ID at each place, where fixes a few metres apart are one place."""
    pairs = _joint(ids, spots)
    if xy is None or _count(pairs) == _count(ids):
        return pairs
    first = np.unique(pairs, return_index=True)[1]
    anchors: dict[tuple[int, int, int], list[tuple[complex, int]]] = defaultdict(list)
    merged = np.arange(len(first))
    for pair, (own, (x, y)) in enumerate(zip(ids[first].tolist(), xy[first].tolist(), strict=True)):
        i, j, here = int(x // SAME_SPOT), int(y // SAME_SPOT), complex(x, y)
        near = (
            a
            for di in (-1, 0, 1)
            for dj in (-1, 0, 1)
            for a in anchors.get((own, i + di, j + dj), ())
        )
        merged[pair] = next((n for spot, n in near if abs(spot - here) <= SAME_SPOT), pair)
        if merged[pair] == pair:
            anchors[own, i, j].append((here, pair))
    return codes_of(merged[pairs].tolist())


def identify(
    table: Table, xy: Floats, taken: Sequence[str], given: str | None, types: str | None
) -> Identity:
    """Records of one ID at one place are a trap. `taken` columns hold the coordinates."""
    spots = position_codes(xy)
    if given is None:
        column = _id_column(table, spots, [*taken, types or ""])
    else:
        column = chosen_column(table, given, "--id-column")
    if column is None:
        if types and given is None:
            typed = _joint(spots, codes_of(table.cells[types]))
            spots = typed if _count(typed) == len(table) or "trap" in words(types) else spots
        return Identity(spots, (spots + 1).astype(str).astype(object), None)
    labels = _labels(table, column, spots)
    ids = codes_of(labels)
    traps = _merged(ids, spots, xy)
    remarks = []
    if _count(traps) < _count(_joint(ids, spots)):
        remarks.append(
            f"records with one {column} within {SAME_SPOT:g} m of each other are one trap, at its "
            "last recorded position"
        )
    if _count(traps) > _count(ids) and (site := _site_column(table, column, ids, traps)):
        labels = [
            f"{place}/{label}" for place, label in zip(table.cells[site], labels, strict=True)
        ]
        ids = codes_of(labels)
        traps = _joint(ids, traps)
        remarks.append(f"{column} repeats from one {site} to another, so IDs are {site}/{column}")
    times = None
    if _count(traps) > _count(ids):
        first = np.unique(traps, return_index=True)[1]
        repeated = labels[first[np.bincount(ids[first])[ids[first]] > 1][0]]
        times = _times(table)
        moved = _moved(ids, traps, times)
        if moved.any():
            traps = _joint(ids, np.where(moved, -1, traps))
            remarks.append(
                f"{len(set(ids[moved].tolist()))} of the traps moved between dates, such as "
                f"{labels[moved.argmax()]}. Each counts once, at its last position; --where keeps "
                "one period, and --id-column none counts every position"
            )
        if _count(traps) > _count(ids):
            labels = _numbered(labels, traps)
            remarks.append(
                f"one {column}, such as {repeated}, stands at several positions. Each counts as a "
                "trap, with #2 and so on after its ID; --id-column names a better column"
            )
    return Identity(
        traps, np.array([str(x) for x in labels], dtype=object), column, tuple(remarks), times
    )


def _labels(table: Table, column: str, spots: Codes) -> list[str]:
    """A blank ID is that of another record at its position, as under a merged cell."""
    labels = table.texts(column)
    if all(labels):
        return labels
    known = {spot: label for spot, label in zip(spots.tolist(), labels, strict=True) if label}
    return [
        label or known.setdefault(spot, f"{table.row_word} {row}")
        for label, spot, row in zip(labels, spots.tolist(), table.rows, strict=True)
    ]


def _site_column(table: Table, column: str, ids: Codes, traps: Codes) -> str | None:
    """The column that best tells apart the traps that share an ID."""
    names = [
        n for alias in (*_PLACE_IDS, "folder", "region") for n in matching(table.columns, alias)
    ]
    counts = {}
    for name in dict.fromkeys(names):
        places = codes_of(table.cells[name])
        if name != column and _count(_joint(traps, places)) <= 1.1 * _count(traps):
            counts[name] = _count(_joint(ids, places))
    best = max(counts, key=counts.__getitem__, default=None)
    return best if best and counts[best] > _count(ids) else None


def _times(table: Table) -> Floats | None:
    """Numbers that put the records in order of time, if a column does."""
    dated = [name for name in table.columns if "date" in words(name)]
    for name in dated:
        readings = []
        for order in ORDERS:
            with contextlib.suppress(InputError):
                dates = table.dates(name, order, year=2000)
                readings.append(np.where(np.isnat(dates), np.nan, dates.astype(float)))
        ranks = [np.unique(reading, return_inverse=True)[1] for reading in readings]
        if readings and (ranks[0] == ranks[-1]).all():
            return readings[0]
    parts = list(filter(None, map(table.find, ("year", "month", "week", "day"))))
    if parts and all(parse_number(x) is not None for name in parts for x in set(table.cells[name])):
        return sum(table.numbers(name) * 1000.0**-place for place, name in enumerate(parts))  # type: ignore[return-value]
    return None


def _moved(ids: Codes, traps: Codes, times: Floats | None) -> NDArray[np.bool_]:
    """The records of IDs that stand at several places, but never at two in the same period."""
    if times is None:
        return np.zeros(len(ids), dtype=bool)
    start, end = np.full(_count(traps), np.inf), np.full(_count(traps), -np.inf)
    with np.errstate(invalid="ignore"):
        np.minimum.at(start, traps, times)
        np.maximum.at(end, traps, times)
    owner = ids[np.unique(traps, return_index=True)[1]]
    order = np.lexsort((start, owner))
    follows = owner[order][1:] == owner[order][:-1]
    overlaps = follows & ~(start[order][1:] > end[order][:-1])
    return np.isin(ids, np.setdiff1d(owner[order][1:][follows], owner[order][1:][overlaps]))


def _numbered(labels: Sequence[str], traps: Codes) -> list[str]:
    used, repeats, names = set(labels), defaultdict(int), {}  # type: ignore[var-annotated]
    for trap, label in zip(traps.tolist(), labels, strict=True):
        if trap not in names:
            repeats[label] += 1
            while repeats[label] > 1 and f"{label} #{repeats[label]}" in used:
                repeats[label] += 1
            names[trap] = label if repeats[label] == 1 else f"{label} #{repeats[label]}"
    return [names[trap] for trap in traps.tolist()]


def capture_columns(table: Table) -> dict[str, str]:
    """The columns in which traps state their own capture."""
    found = {
        "attraction_range": table.find(*_RANGES, "attr range", "attraction", "range", "lambda"),
        "peak_capture": table.find(*_PEAKS),
        "kernel": table.find("kernel", "capture kernel"),
    }
    reach = found["attraction_range"]
    if reach and words(reach) == ("range",) and not any(map(_LENGTH.fullmatch, table.cells[reach])):
        del found["attraction_range"]  # a township's range, or a mountain's
    return {name: column for name, column in found.items() if column}


def capture_values(table: Table) -> dict[str, NDArray[Any]]:
    """Each record's own range, peak and kernel, checked, with NaN or "" where it states none."""
    values: dict[str, NDArray[Any]] = {}
    for name, column in capture_columns(table).items():
        if name == "kernel":
            shapes = {text: _kernel(text) for text in set(table.cells[column])}
            values[name] = np.array([shapes[text] for text in table.cells[column]], dtype=object)
            wrong, wanted = ~np.isin(values[name], ["", *KERNEL_SHAPES]), ", ".join(KERNEL_SHAPES)
        elif name == "peak_capture":
            values[name] = table.fractions(column)
            wrong, wanted = (
                (values[name] < 0) | (values[name] > 1),
                "from 0 to 1, or a % with its sign",
            )
        else:
            inverse = words(column) == ("lambda",)
            typed = table.numbers(column) if inverse else table.lengths(column)
            wrong, wanted = typed <= 0, "above 0"
            values[name] = 1 / np.where(wrong, np.nan, typed) if inverse else typed
        if wrong.any():
            index = int(wrong.argmax())
            raise InputError(
                f"{table.at(index)}, {column}: {table.cells[column][index]!r} must be {wanted}. "
                f"If the column is not the traps' {name.replace('_', ' ')}, rename it."
            )
        if words(column) in (("range",), ("attraction",)):
            note(f"{table.source}: {column!r} was read as each trap's {name.replace('_', ' ')}.")
    return values


def _kernel(text: str) -> str:
    letters = "".join(filter(str.isalpha, folded(text)))
    return "" if is_blank(text) else _KERNELS.get(letters, letters or text)
