"""The result of `dispersal predict` for known releases: catches by trap and date, and quality."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from ..gis_io import layer_files, write_table
from ..population.errors import InputError, NoAnswerError, note
from ..spatial.grid import Floats
from ..spatial.releases import CatchForecast, Releases
from ..spatial.sterile_quality import estimate_sterile_quality
from ..spatial.traps import TrapNetwork
from .dispersal_forecast_figures import catch_by_date, catch_by_distance, catch_map
from .dispersal_inputs import rounded
from .dispersal_models import MODEL_NAMES, Catches, Models
from .flags import note_unused
from .result import Picture, ReportTable, Result, counted
from .site import Site

if TYPE_CHECKING:
    from .dispersal_predict import DispersalPredictInput

MAX_TRAP_CHECKS = 1_000_000

_TRAPPING_DAYS = 49  # nearly all of a cohort's catch is in by then
_LIMITS = (
    "The intervals hold the chance of counting alone. Weather, and doubt about the parameters, "
    "add to it.",
    "Meats's model is empirical: its traps do not compete and have no direction, and a trap "
    "inside the central radius counts as one on it.",
    "The diffusion model has uniform, open ground, and traps act once a day.",
)


def forecast_result(
    inputs: "DispersalPredictInput",
    site: Site,
    traps: TrapNetwork,
    models: Models,
    releases: Releases,
    start: np.datetime64 | None,
    observed: Catches | None,
) -> Result:
    note_unused(inputs, ["area", "cell_size"], "they are for finding an outbreak, with no release")
    catches = None if observed is None else observed.totals
    days = _checks(inputs, models, releases, len(traps))
    forecasts = {"meats": models.meats.predict(traps, releases, days)}
    if models.diffusion is not None:
        forecasts["diffusion"] = models.diffusion.predict(traps, releases, days)
    _check_competition(inputs, forecasts, releases)
    main = forecasts[inputs.model]
    if releases.day.max() >= days[-1]:
        note(
            f"Releases on or after day {days[-1]:g} count as released but add no catch. Give more "
            "--days."
        )
    low, high = (float(x) for x in main.count_interval(main.total_catch))
    if inputs.clumping:
        low, high = _clumped_total(main, inputs.clumping)
    distance = KDTree(releases.xy).query(traps.xy)[0]
    _note_near_traps(inputs, models, distance)
    columns = _trap_columns(inputs, site, forecasts, distance, catches)
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    dates = [_date(start, day) for day in days]
    checks = [
        {"day": day, "date": date, "expected_catch": new, "accumulated_catch": total}
        for day, date, new, total in zip(
            days, dates, main.by_check.sum(axis=1), main.accumulated.sum(axis=1), strict=True
        )
    ]
    period = "in all" if math.isinf(days[-1]) else f"by day {days[-1]:g}"
    quiet = int((main.expected_catch < 1).sum())
    busiest = rows[int(main.expected_catch.argmax())]
    answer = [
        f"The {len(traps):,} traps should catch {rounded(main.total_catch, 4)} of "
        f"{releases.total:,.0f} insects {period} "
        f"({100 * main.total_catch / releases.total:.3g}%; 95% of counts: {low:,.0f} to "
        f"{high:,.0f}), by {MODEL_NAMES[inputs.model]}.",
        *(
            f"By {MODEL_NAMES[name]}: {rounded(other.total_catch, 4)}."
            for name, other in forecasts.items()
            if other is not main
        ),
        f"Trap {busiest['id']}, {busiest['distance_m']:,.0f} m from a release, should catch most: "
        f"{rounded(busiest['expected_catch'])} "
        f"({busiest['catch_low']:,.0f} to {busiest['catch_high']:,.0f})."
        + f" {quiet:,} traps expect under one."
        * bool(quiet),
    ]
    quality, said = _quality(inputs, models, traps, releases, observed)
    summary = {
        "total_catch": main.total_catch,
        "total_catch_interval": [low, high],
        "recapture_share": main.total_catch / releases.total,
        "released": releases.total,
        "model": inputs.model,
        **{
            f"{name}_total_catch": forecasts[name].total_catch if name in forecasts else None
            for name in MODEL_NAMES
        },
        "quality": quality,
        "checks": checks,
        "traps": rows,
    }
    layer = {key: values for key, values in columns.items() if key not in ("lon", "lat")}
    return Result(
        "Expected trap catches",
        [*said, *answer],
        summary,
        [models.assumption(name) for name in forecasts],
        _LIMITS,
        [
            Picture(
                "catch-map",
                f"Each trap's expected catch {period}.",
                partial(catch_map, main, releases),
            ),
            Picture(
                "catch-by-distance",
                "Catch against distance from the nearest release.",
                partial(catch_by_distance, forecasts, distance, catches),
            ),
            Picture(
                "catch-by-date",
                "The whole network's catch through time.",
                partial(catch_by_date, forecasts),
            ),
        ],
        [
            ReportTable("Checks", [_check_row(check) for check in checks]),
            ReportTable(
                "Traps, the busiest first",
                [_trap_row(row) for row in sorted(rows, key=lambda row: -row["expected_catch"])],
            ),
        ],
        {
            **layer_files(
                "expected-catches",
                lambda: traps.to_geodataframe()[["geometry"]].assign(**layer),
                site.crs,
                ("gpkg", "csv"),
            ),
            "catches-by-date.csv": lambda path: write_table(
                _by_check(inputs, forecasts, dates), path
            ),
        },
    )


def _date(start: np.datetime64 | None, day: float) -> str | None:
    if start is None or math.isinf(day):
        return None
    return str((start + np.timedelta64(round(day * 86400), "s")).astype("datetime64[D]"))


def _checks(
    inputs: "DispersalPredictInput", models: Models, releases: Releases, traps: int
) -> Floats:
    last = inputs.days or releases.day.max() + models.meats.maturation_days + _TRAPPING_DAYS
    count = math.ceil(last / inputs.check_interval - 1e-9)
    if count * traps > MAX_TRAP_CHECKS:
        raise InputError(
            f"{count:,} checks of {traps:,} traps is past the limit of {MAX_TRAP_CHECKS:,}. Give a "
            "longer --check-interval or fewer --days."
        )
    days = inputs.check_interval * np.arange(1, count + 1)
    return np.append(days, np.inf) if inputs.days is None else np.minimum(days, last)


def _check_competition(
    inputs: "DispersalPredictInput", forecasts: dict[str, CatchForecast], releases: Releases
) -> None:
    """Meats's traps each catch as if alone, which a dense grid makes untrue."""
    share = forecasts["meats"].total_catch / releases.total
    remedy = "Use --model diffusion, in which they do."
    if share > 1 and inputs.model == "meats":
        raise NoAnswerError(
            "Meats's model would catch more insects than were released, since its traps do not "
            f"compete. {remedy}"
        )
    if share > 1:
        del forecasts["meats"]
        note("Meats's model is left out: on a grid this dense it catches more than were released.")
    elif share > 0.25 and inputs.model == "meats":
        note(
            f"Meats's model overstates a catch as high as {share:.0%}, since its traps do not "
            f"compete. {remedy}"
        )


def _note_near_traps(inputs: "DispersalPredictInput", models: Models, distance: Floats) -> None:
    walk = models.diffusion
    if inputs.model == "diffusion" and walk and walk.first_day == 1:
        step = math.sqrt(2 * walk.diffusion)
        if near := int((distance < step).sum()):
            note(
                f"Within {rounded(step)} m of a release ({counted(near, 'trap')}), traps that "
                "catch all day take more than this: the model's act at each day's end, when the "
                "insects have spread."
            )


def _clumped_total(forecast: CatchForecast, clumping: float) -> tuple[float, float]:
    """The total of independent clumped counts, as the negative binomial of the same variance."""
    total, squares = forecast.total_catch, float((forecast.expected_catch**2).sum())
    low, high = forecast.count_interval(
        total, clumping=clumping * total**2 / squares if squares else 1
    )
    return float(low), float(high)


def _trap_columns(
    inputs: "DispersalPredictInput",
    site: Site,
    forecasts: Mapping[str, CatchForecast],
    distance: Floats,
    catches: Floats | None,
) -> dict[str, Any]:
    main = forecasts[inputs.model]
    low, high = main.count_interval(main.expected_catch, clumping=inputs.clumping)
    lon, lat = site.lonlat(main.traps.xy).T
    columns = {"id": main.traps.ids, "lon": lon, "lat": lat, "distance_m": distance}
    columns |= {"expected_catch": main.expected_catch, "catch_low": low, "catch_high": high}
    if len(forecasts) > 1:
        columns |= {f"{name}_catch": each.expected_catch for name, each in forecasts.items()}
    return columns if catches is None else columns | {"observed_catch": catches}


def _by_check(
    inputs: "DispersalPredictInput", forecasts: Mapping[str, CatchForecast], dates: list[str | None]
) -> dict[str, Any]:
    main = forecasts[inputs.model]
    low, high = main.count_interval(main.by_check.ravel(), clumping=inputs.clumping)
    days = [day if math.isfinite(day) else "later" for day in main.days.tolist()]
    columns: dict[str, Any] = {
        "trap": np.tile(main.traps.ids, len(days)),
        "day": np.repeat(np.array(days, dtype=object), len(main.traps)),
    }
    if any(dates):
        columns["date"] = np.repeat(np.array(dates, dtype=object), len(main.traps))
    columns |= {
        "expected_catch": main.by_check.ravel(),
        "catch_low": low,
        "catch_high": high,
        "accumulated_catch": main.accumulated.ravel(),
    }
    if len(forecasts) > 1:
        columns |= {f"{name}_catch": each.by_check.ravel() for name, each in forecasts.items()}
    return columns


def _quality(
    inputs: "DispersalPredictInput",
    models: Models,
    traps: TrapNetwork,
    releases: Releases,
    catches: Catches | None,
) -> tuple[dict[str, Any] | None, list[str]]:
    recaptured: float | None = inputs.recaptured
    days = inputs.days or math.inf
    if catches is not None:
        if recaptured is not None:
            raise InputError("Give --recaptured or the traps' catches, not both.")
        traps = traps.select(~np.isnan(catches.totals))
        recaptured, days = float(np.nansum(catches.totals)), catches.last_day or days
        if days != inputs.days and catches.last_day:
            note(
                f"The catches run to day {days:g}, and the insects are rated on that period. Give "
                f"--days {days:g} to set them beside a forecast of the same."
            )
    if recaptured is None:
        return None, []
    try:
        found = estimate_sterile_quality(models.fertile, traps, releases, recaptured, days=days)
    except NoAnswerError as reason:
        if catches is None:
            raise
        note(f"The insects' quality has no estimate. {reason}")
        return None, []
    low, high = found.interval
    if found.sterile_survival is None:
        said = (
            f"None was recaptured: the sterile insects' daily survival is under {high:.3f} of a "
            "fertile one's."
        )
    else:
        said = (
            f"The sterile insects' daily survival is {found.sterile_survival:.3f} of a fertile "
            f"one's ({low:.3f} to {high:.3f}): "
            f"{recaptured:,.0f} were recaptured, {found.relative_recapture:.0%} of what "
            f"{MODEL_NAMES[inputs.model]} expects of fertile insects."
        )
    if math.isinf(days):
        note("The recaptures are taken as complete. Give --days if trapping stopped early.")
    return {"recaptured": recaptured, **vars(found)}, [said]


def _check_row(check: Mapping[str, Any]) -> dict[str, Any]:
    dated = {"Date": check["date"]} if check["date"] else {}
    day = f"{check['day']:g}" if math.isfinite(check["day"]) else "later"
    return {
        "Day": day,
        **dated,
        "Expected catch": check["expected_catch"],
        "So far": check["accumulated_catch"],
    }


def _trap_row(row: Mapping[str, Any]) -> dict[str, Any]:
    others = {"meats_catch": "Meats", "diffusion_catch": "Diffusion", "observed_catch": "Caught"}
    return {
        "Trap": row["id"],
        "Distance (m)": round(row["distance_m"]),
        "Expected catch": row["expected_catch"],
        "95% of counts": f"{row['catch_low']:,.0f} to {row['catch_high']:,.0f}",
    } | {heading: row[key] for key, heading in others.items() if key in row}
