"""Which release each of a trial's records belongs to, and its size, date and place."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas
from numpy.typing import NDArray

from ..gis_io.tables import Table
from ..population.errors import InputError, note
from ..spatial.grid import Floats
from .column_units import days_of, insects_of, spelled
from .recapture_cells import (
    has_coordinates,
    is_layer,
    match_ids,
    one_spelling,
    table_date_order,
    typed_date,
)
from .site import Site

if TYPE_CHECKING:
    from .dispersal_fit import DispersalFitInput

_DOUBTFUL_LABELS = ("colour", "color", "replicate")
_LABELS = (
    *("release id", "release", "release code", "release name", "batch", "cohort", "mark", "dye"),
    *("trial", *_DOUBTFUL_LABELS),
)
_SIZES = (
    *("released", "number released", "n released", "insects released", "total released"),
    *("release size", "flies released", "males released"),
)


@dataclass(frozen=True)
class ReleaseRows:
    """One entry a row of the records. `by_date` says that the rows' dates name the releases.

    `doubtful` is a column that was taken to name them, when nothing else tells them apart.
    """

    label: NDArray[np.str_]
    size: Floats
    date: NDArray[np.datetime64] | None
    day: Floats
    xy: Floats | None
    by_date: bool
    described: str
    doubtful: str | None


def read_release_rows(
    inputs: "DispersalFitInput", site: Site, table: Table, date_column: str | None
) -> ReleaseRows:
    """From the flags, the records' own columns or --releases; each fact from one of them."""
    labelled = table.find(*_LABELS)
    if inputs.release_column is not None:
        none = inputs.release_column.lower() == "none"
        labelled = (
            None if none else table.require(given=inputs.release_column, flag="--release-column")
        )
    labels = one_spelling(table.texts(labelled)) if labelled else None
    if labels is not None and "" in labels:
        blank = table.rows_named(np.equal(labels, ""))
        raise InputError(f"{table.source} {blank}: {labelled!r} is empty. Name each row's release.")
    sizes, dates, xy = [], [], None
    sized = spelled(table, "nfly") or table.find(*_SIZES) or spelled(table, "nmark")
    if inputs.released_column is not None:
        sized = table.require(given=inputs.released_column, flag="--released-column")
    if sized:
        sizes.append((f"the column {sized!r}", insects_of(table, sized)))
    if inputs.released is not None:
        sizes.append(("--released", np.full(len(table), float(inputs.released))))
    if column := table.find("release date", "released date"):
        dates.append(
            (
                f"the column {column!r}",
                table.dates(column, table_date_order(table, inputs.date_order)),
            )
        )
    if inputs.release_date is not None:
        typed = typed_date(inputs.release_date, inputs.date_order)
        dates.append(("--release-date", np.full(len(table), typed)))
    if inputs.releases is not None:
        listed, xy, index = _listed(inputs, site, table, labels)
        if column := listed.find(*_SIZES, "insects", "count", "number", "n"):
            sizes.append((listed.source, insects_of(listed, column)[index]))
        if column := listed.find("release date", "date"):
            dates.append((listed.source, listed.dates(column, inputs.date_order)[index]))
    size_source, size = _one("the number released", sizes) or ("", np.full(len(table), np.nan))
    date = (_one("the release's date", dates) or ("", None))[1]
    day = days_of(table, column) if (column := table.find("release day")) else np.zeros(len(table))

    # With no other clock, a size that changes with the date means one release a date.
    by_date = (
        date is None
        and date_column is not None
        and _one_size_a_date(table, date_column, size, labels)
    )
    if by_date and labels is None:
        labels = _told_apart(table.texts(str(date_column)), size)
    elif labels is None and date is not None:
        labels = list(np.datetime_as_string(date, unit="auto"))
    label = np.array(labels or [f"{start + 1:g}" for start in day], dtype=str)
    if by_date:
        note(
            f"{table.source}: each {date_column!r} is read as a release with one check, since no "
            "release date is given."
        )
    size = _same_within(table, label, size, "the number released")
    if date is not None:
        date = _same_within(table, label, date, "the release's date").astype("datetime64[s]")
    if (size <= 0).any():
        raise InputError(
            f"{table.source} {table.rows_named(size <= 0)}: no insect was released. Correct the "
            "number."
        )
    if np.isnan(size).all() and len(set(label)) > 1:
        note(
            "The releases' sizes are not given, so they are taken to be equal. Give "
            "--released-column."
        )
    described = (
        f"the number released is from {size_source}"
        if size_source
        else "the number released is unknown"
    )
    guessed = inputs.release_column is None and labelled == table.find(*_DOUBTFUL_LABELS)
    alike = all(pandas.Series(fact).nunique() <= 1 for fact in (size, date, day))
    doubtful = labelled if guessed and alike and not by_date and not inputs.releases else None
    return ReleaseRows(label, size, date, day, xy, by_date, described, doubtful)


def _one(what: str, found: list[tuple[str, Any]]) -> tuple[str, Any] | None:
    for source, values in found[1:]:
        stated = ~(pandas.isna(values) | pandas.isna(found[0][1]))
        if (values != found[0][1])[stated].any():
            raise InputError(f"{found[0][0]} and {source} differ on {what}. Keep one of them.")
    return found[0] if found else None


def _listed(
    inputs: "DispersalFitInput", site: Site, table: Table, labels: list[str] | None
) -> tuple[Table, Floats | None, NDArray[np.intp]]:
    """The table of --releases, and the position and entry of each record's release."""
    assert inputs.releases is not None
    xy, listed = None, None if is_layer(inputs.releases) else site.table(inputs.releases)
    if listed is None or has_coordinates(listed, inputs):
        points = site.points(inputs.releases)
        xy, listed = points.xy, points.table
    if labels is None and len(listed) == 1:
        index = np.zeros(len(table), dtype=np.intp)
    elif labels is None:
        raise InputError(
            f"{listed.source} lists {len(listed)} releases, but {table.source} does not say which "
            "one each count is of. Name that column with --release-column."
        )
    else:
        names = listed.texts(listed.require(*_LABELS, "id", "name"))
        if (twice := pandas.Series(names).duplicated(keep=False).to_numpy()).any():
            raise InputError(
                f"{listed.source} {listed.rows_named(twice)} share an ID. A fit needs one point "
                "and date for each mark."
            )
        index = match_ids(table, labels, names, "release", listed.source)
    return listed, None if xy is None else xy[index], index


def _one_size_a_date(table: Table, column: str, size: Floats, labels: list[str] | None) -> bool:
    dates = pandas.Series(table.texts(column))
    if labels is not None:
        return bool(dates.groupby(np.array(labels)).nunique().max() == 1)
    return dates.nunique() == 1 or pandas.Series(size).nunique() > 1


def _told_apart(dates: list[str], size: Floats) -> list[str]:
    """Two sizes on one date are two releases."""
    shared = pandas.Series(size).groupby(np.array(dates)).transform("nunique") > 1
    return [
        f"{date} ({count:g})" if both else date
        for date, count, both in zip(dates, size, shared, strict=True)
    ]


def _same_within(table: Table, label: NDArray[np.str_], values: Any, what: str) -> Any:
    """A release's one value in all its rows: it need be typed only once."""
    first = pandas.Series(values).groupby(label).transform("first").to_numpy()
    if (differs := ~pandas.isna(values) & (values != first)).any():
        raise InputError(
            f"{table.source} {table.rows_named(differs)}: {what} changes within release "
            f"{label[differs][0]}. Correct it, or name the column of releases, or none, with "
            "--release-column."
        )
    if (unknown := pandas.isna(first)).any() and not unknown.all():
        raise InputError(
            f"{table.source} {table.rows_named(unknown)}: {what} is empty. Fill it in."
        )
    return first
