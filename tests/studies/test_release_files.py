"""One releases file means the same to both simulations."""

from pathlib import Path

import pytest

from sitscape.population.errors import InputError
from sitscape.studies import run_study

POINT = "POINT (500 500)"
LINES = ["LINESTRING (0 200, 2000 200)", "LINESTRING (0 600, 300 600, 300 800)"]  # 2 and 0.5 km
SITE = "wkt\nPOLYGON ((0 0, 2000 0, 2000 1000, 0 1000, 0 0))"


@pytest.fixture(params=["agents", "programme"])
def released(request, tmp_path):
    """The insects that 28 days of a releases file put out."""

    def total(heading, *rows, **flags):
        area, releases = Path(tmp_path, "site.csv"), Path(tmp_path, "releases.csv")
        area.write_text(SITE.replace("\n", '\n"') + '"')
        releases.write_text("\n".join([heading, *rows]))
        flags |= {"area": area, "releases": releases, "crs": "local", "days": 28}
        if request.param == "agents":
            flags |= {"diffusion": 1, "steps_per_day": 1, "replicates": 1}
            return run_study("simulate agents", **flags).summary["entered"]
        flags |= {"diffusion": 1, "birth": 0.1, "death": 0.1, "wild_density": 1, "cell_size": 250}
        return run_study("simulate programme", **flags).summary["insects_released"]

    return total


@pytest.mark.parametrize(
    ("heading", "rows", "total"),
    [
        ("wkt;Insects (thousands);Interval (weeks)", [f"{POINT};1,5;2"], 2 * 1500),
        ("wkt;insects;interval_days", [f"{LINES[0]};100;7", f"{POINT};30;14"], 4 * 100 + 2 * 30),
        ("wkt;insects (per km);interval", [f"{LINES[0]};100;7", f"{LINES[1]};40;14"], 800 + 40),
        ("wkt;insects/m;interval", [f"{LINES[1]};2;28"], 1000),
    ],
)
def test_headings_state_the_units(released, heading, rows, total):
    assert released(heading, *rows) == pytest.approx(total)


def test_flags_replace_the_columns_and_count_a_line_by_the_km(released):
    rows = [f"{place};?;?" for place in (*LINES, POINT)]
    total = released("wkt;insects;interval", *rows, released=100, interval=14)
    assert total == pytest.approx(2 * 100 * (2 + 0.5 + 1))


def test_a_log_of_rounds_is_not_summed(released):
    rows = [f"{POINT};{insects};2027-03-{day}" for insects, day in [(100, 13), (300, 20)]]
    with pytest.raises(InputError, match="--where releases:date=VALUE"):
        released("wkt;insects;date", *rows)
    wandering = ["A;POINT (500 500);100;1", "A;POINT (503 498);100;2"]
    with pytest.raises(InputError, match="one place at different times"):
        released("id;wkt;insects;week", *wandering)
    picked = released("wkt;insects;date", *rows, where=["releases:date=2027-03-20"], interval=7)
    assert picked == pytest.approx(4 * 300)


@pytest.mark.parametrize("heading", ["insects (per ha)", "insects (per 1000 m)"])
def test_an_unknown_rate_is_refused(released, heading):
    with pytest.raises(InputError, match="is a rate"):
        released(f"wkt;{heading}", f"{LINES[0]};100")
