"""Dispersal fits and release plans: accuracy on synthetic trials, and speed at full size."""

import json
import tempfile
from pathlib import Path

import numpy as np
import shapely
from direct_summation import places_in, worst_days
from harness import FIELD_DATA, Row, run_command, show, skipped
from synthetic_trials import trial

from sitscape.gis_io import read_area, read_points
from sitscape.spatial.dispersal_fit import fit_dispersal
from sitscape.spatial.release_lattice import ReleaseCycle
from sitscape.spatial.release_plan import ReleasePlan

TRIALS = 200


def accuracy():
    for daily, capture in ((False, "all day"), (True, "once a day")):
        fits = [fit_dispersal(trial(seed, daily=daily)).movement for seed in range(TRIALS)]
        for name, truth in (
            ("diffusion", 2000),
            ("daily_survival", np.exp(-0.15)),
            ("death", 0.15),
        ):
            found = [getattr(fit, name) for fit in fits]
            bias = np.mean([each.value for each in found if each]) / truth - 1
            cover = np.mean([bool(each) and each.low < truth < each.high for each in found])
            yield Row(
                f"Dispersal fit, {TRIALS} synthetic trials, capture {capture}: "
                f"{name.replace('_', ' ')}",
                f"bias {bias:+.1%}; 95% intervals cover {cover:.1%}",
                "under 5%; 90 to 99%",
                abs(bias) < 0.05 and 0.9 <= cover <= 0.99,
            )


def large_fits(folder):
    for side, checks in ((10, range(1, 101)), (25, range(1, 17))):
        traps = (np.mgrid[:side, :side].reshape(2, -1).T - (side - 1) / 2) * 1500 / side
        records = trial(
            0, daily=True, traps=traps, insects=30_000, checks=tuple(checks), death=0.06
        )
        records.to_dataframe().to_csv(file := folder / "records.csv", index=False)
        seconds, _, output = run_command("dispersal", "fit", file, "--json")
        fitted = json.loads(output)["diffusion_m2_per_day"]
        yield Row(
            f"`dispersal fit`, {len(records):,} records of {len(traps)} traps",
            f"{seconds:.1f} s; diffusion {fitted:,.0f} m²/day for 2,000",
            "under 5 s",
            seconds < 5,
        )


def district_plan(folder):
    case = "`release spacing`, the largest Minnesota district"
    target = "under 30 s; at least 500 /ha by direct summation"
    districts = FIELD_DATA / "minnesota-districts" / "facility_boundaries.shp"
    if not districts.exists():
        return skipped(case, target)
    import geopandas

    layer = geopandas.read_file(districts)
    layer.iloc[[layer.to_crs(26915).area.argmax()]].to_file(file := folder / "district.gpkg")
    flags = "--released 100000 --interval 7 --diffusion 10000 --death 0.15 --target-density 500"
    seconds, _, output = run_command(
        "release", "spacing", *flags.split(), "--area", file, "--out", folder / "plan", "--json"
    )
    worst = json.loads(output)["worst_place"]
    points = read_points(folder / "plan" / "releases.gpkg")
    area, insects = read_area(file, to_crs=points.crs), points.table.numbers("insects")
    places = np.vstack([places_in(area.geometry, 130), (worst["x_m"], worst["y_m"])])
    tiles, least = np.unique(places // 4000, axis=0, return_inverse=True), np.inf
    for index, corner in enumerate(tiles[0]):
        # Points over 2.5 km from a tile add next to nothing, and leaving them out errs low.
        near = (np.abs(points.xy - (corner + 0.5) * 4000) < 4500).all(axis=1)
        plan = ReleasePlan(shapely.points(points.xy[near]), insects[near], 7)
        densities = worst_days(plan, ReleaseCycle(1e4, 0.15, 7), places[tiles[1].ravel() == index])
        least = min(least, 1e4 * densities.min())
    measured = (
        f"{seconds:.1f} s for {len(points):,} points on {area.size / 1e6:,.0f} km², with all "
        f"outputs; {least:.1f} /ha at the worst of {len(places):,} places"
    )
    return Row(case, measured, target, seconds < 30 and least >= 500)


def measure():
    yield from accuracy()
    with tempfile.TemporaryDirectory() as folder:
        yield from large_fits(Path(folder))
        yield district_plan(Path(folder))


if __name__ == "__main__":
    show(measure())
