"""Trap networks: where traps stand and how each one catches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..population.errors import InputError, require_finite, require_positive, require_probability
from .area import require_metric, shared_crs
from .grid import Bounds, Floats
from .kernels import KERNEL_SHAPES, CaptureKernel

if TYPE_CHECKING:
    import geopandas

_COLUMNS = ("xy", "ids", "types", "attraction_range", "peak_capture", "kernel")


@dataclass(frozen=True, eq=False, init=False)
class TrapNetwork:
    """Traps at `xy` (metres, one row a trap), each with an ID, a type and capture parameters.

    A parameter is one value for all traps or one a trap. NaN, or "" for `kernel`, means not
    stated: `with_defaults` fills those, and what is still unstated catches with a peak of 1 and
    the `sech` kernel. The range has no default.

    >>> traps = TrapNetwork([(0, 0), (300, 400)], attraction_range=20)
    >>> len(traps), traps.median_spacing
    (2, 500.0)
    """

    xy: Floats
    ids: NDArray[np.object_]
    types: NDArray[np.object_]
    attraction_range: Floats
    peak_capture: Floats
    kernel: NDArray[np.object_]
    crs: Any

    def __init__(
        self,
        xy: ArrayLike,
        *,
        ids: ArrayLike | None = None,
        types: ArrayLike = "",
        attraction_range: ArrayLike = np.nan,
        peak_capture: ArrayLike = np.nan,
        kernel: ArrayLike = "",
        crs: Any = None,
    ) -> None:
        positions = np.array(xy, dtype=float, ndmin=2) if np.size(xy) else np.empty((0, 2))
        if positions.ndim != 2 or positions.shape[1] != 2:
            raise InputError(f"xy needs one (x, y) row a trap, not shape {positions.shape}.")
        require_finite(xy=positions)
        require_metric(crs)
        count = len(positions)
        columns = {
            "xy": positions,
            "ids": _texts("ids", np.arange(1, count + 1) if ids is None else ids, count),
            "types": _texts("types", types, count),
            "attraction_range": _each("attraction_range", attraction_range, count, float),
            "peak_capture": _each("peak_capture", peak_capture, count, float),
            "kernel": _texts("kernel", kernel, count),
        }
        for name, column in columns.items():
            column.flags.writeable = False
            object.__setattr__(self, name, column)
        object.__setattr__(self, "crs", crs)
        require_positive(attraction_range=self.attraction_range[~np.isnan(self.attraction_range)])
        require_probability(peak_capture=self.peak_capture[~np.isnan(self.peak_capture)])
        if unknown := set(self.kernel) - {"", *KERNEL_SHAPES}:
            raise InputError(f"Unknown kernel {min(unknown)!r}. Use {', '.join(KERNEL_SHAPES)}.")

    def __len__(self) -> int:
        return len(self.xy)

    @classmethod
    def combine(cls, networks: Sequence["TrapNetwork"]) -> "TrapNetwork":
        """Several networks as one, in order."""
        crs = shared_crs(**{f"network {i + 1}": part for i, part in enumerate(networks)})
        columns = {name: np.concatenate([getattr(n, name) for n in networks]) for name in _COLUMNS}
        return cls(**columns, crs=crs)

    def select(self, which: ArrayLike) -> "TrapNetwork":
        """The traps at some indices, or under a mask."""
        index = np.atleast_1d(which) if np.size(which) else np.empty(0, dtype=int)
        return replace(self, **{name: getattr(self, name)[index] for name in _COLUMNS})

    def with_defaults(
        self,
        *,
        attraction_range: float | None = None,
        peak_capture: float | None = None,
        kernel: str | None = None,
        by_type: Mapping[str, CaptureKernel] | None = None,
    ) -> "TrapNetwork":
        """Fill what the traps do not state: first from their type's kernel, then from the rest."""
        ranges, peaks = self.attraction_range.copy(), self.peak_capture.copy()
        shapes = self.kernel.copy()
        fills: list[tuple[Any, float | None, float | None, str | None]] = [
            (self.types == name, typed.attraction_range, typed.peak_capture, typed.shape)
            for name, typed in (by_type or {}).items()
        ]
        for chosen, reach, peak, shape in [*fills, (True, attraction_range, peak_capture, kernel)]:
            if reach is not None:
                ranges[chosen & np.isnan(ranges)] = reach
            if peak is not None:
                peaks[chosen & np.isnan(peaks)] = peak
            if shape is not None:
                shapes[chosen & (shapes == "")] = shape
        return replace(self, attraction_range=ranges, peak_capture=peaks, kernel=shapes)

    def by_kernel(self) -> dict[CaptureKernel, NDArray[np.intp]]:
        """Each distinct capture kernel, with the indices of the traps that have it."""
        unstated = np.isnan(self.attraction_range)
        if unstated.any():
            raise InputError(
                f"{unstated.sum()} of {len(self)} traps have no attraction range (the first is "
                f"{self.ids[unstated][0]}). Give --attraction-range, or a column of that name."
            )
        peaks = np.nan_to_num(self.peak_capture, nan=1.0).tolist()
        groups: dict[tuple[float, float, str], list[int]] = {}
        rows = zip(self.attraction_range.tolist(), peaks, self.kernel, strict=True)
        for index, (reach, peak, shape) in enumerate(rows):
            groups.setdefault((reach, peak, shape or "sech"), []).append(index)
        return {CaptureKernel(*key): np.array(indices) for key, indices in groups.items()}

    def escape_probability(self, xy: ArrayLike) -> Floats:
        """The chance that an insect at each point misses every trap on one day."""
        from scipy.spatial import KDTree

        points = KDTree(np.asarray(xy, dtype=float).reshape(-1, 2))
        escape = np.ones(points.n)
        for kernel, indices in self.by_kernel().items():
            # A few traps at a time bound the memory when the lures reach far.
            for batch in np.array_split(indices, -(-len(indices) // 64)):
                pairs = KDTree(self.xy[batch]).sparse_distance_matrix(
                    points, kernel.reach(1e-10), output_type="ndarray"
                )
                np.multiply.at(escape, pairs["j"], 1 - kernel.probability(pairs["v"]))
        return escape

    @property
    def bounds(self) -> Bounds:
        if not len(self):
            raise InputError("The trap network is empty.")
        (west, south), (east, north) = self.xy.min(axis=0), self.xy.max(axis=0)
        return float(west), float(south), float(east), float(north)

    @property
    def median_spacing(self) -> float | None:
        """Median metres from a trap position to the nearest other one; None under two positions."""
        from scipy.spatial import KDTree

        positions = np.unique(self.xy, axis=0)
        if len(positions) < 2:
            return None
        return float(np.median(KDTree(positions).query(positions, k=2)[0][:, 1]))

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        import geopandas

        columns = {
            "id": self.ids,
            "type": self.types,
            "attraction_range_m": self.attraction_range,
            "peak_capture": self.peak_capture,
            "kernel": self.kernel,
        }
        points = geopandas.points_from_xy(*self.xy.T)
        return geopandas.GeoDataFrame(columns, geometry=points, crs=self.crs, copy=True)


def _each(name: str, values: ArrayLike, count: int, dtype: type) -> NDArray[Any]:
    column: NDArray[Any] = np.asarray(values, dtype=dtype)
    if column.shape not in ((), (count,)):
        raise InputError(f"{name} has {column.size} values for {count} traps.")
    return np.broadcast_to(column, (count,)).copy()


def _texts(name: str, values: ArrayLike, count: int) -> NDArray[np.object_]:
    return np.array([str(value) for value in _each(name, values, count, object)], dtype=object)
