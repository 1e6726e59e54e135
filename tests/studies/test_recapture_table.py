"""Every way of keeping one trial's records must give the same records."""

import numpy as np
import pyproj
import pytest

from sitscape.population import InputError
from sitscape.studies.dispersal_fit import DispersalFitInput
from sitscape.studies.inputs import resolve
from sitscape.studies.recapture_table import read_trial
from sitscape.studies.runner import collected_notes

OFFSETS = {"A": (30, 40), "B": (-120, 50), "C": (0, -200)}
CHECKS = {1: "2024-03-14", 3: "2024-03-16", 7: "2024-03-20"}
COUNTS = {"A": (9, 5, 1), "B": (2, 0, 3), "C": (0, 1, 0)}
CELLS = [(trap, day, COUNTS[trap][i]) for trap in OFFSETS for i, day in enumerate(CHECKS)]
EXPECTED = sorted(
    (np.hypot(*OFFSETS[trap]), {1: 0, 3: 1, 7: 3}[day], day, count) for trap, day, count in CELLS
)
LOCAL = pyproj.Proj("+proj=aeqd +lon_0=17.5 +lat_0=59 +ellps=WGS84")
LONLAT = {trap: "{:.8f},{:.8f}".format(*LOCAL(*xy, inverse=True)) for trap, xy in OFFSETS.items()}
LAYER = "id,lon,lat\n" + "".join(f"{trap},{place}\n" for trap, place in LONLAT.items())
DATED = {"release_date": "2024-03-13", "released": 500}
JOINED = {"traps": LAYER, "release": "17.5,59", **DATED}


def long(heading, row):
    lines = []
    for i, (trap, day, count) in enumerate(CELLS):
        (east, north), metres = OFFSETS[trap], np.hypot(*OFFSETS[trap])
        place = {"e": east, "no": north, "r": metres, "km": metres / 1000, "ll": LONLAT[trap]}
        time = {"d": day, "date": CHECKS[day], "dd": 13 + day}
        bearing = np.degrees(np.arctan2(east, north))
        lines.append(row.format(i=i, t=trap, n=count, b=bearing, **place, **time))
    return "\n".join([heading, *lines]) + "\n"


def wide(headings):
    rows = [f"{trap},{','.join(map(str, counts))}" for trap, counts in COUNTS.items()]
    return "\n".join([f"trap,{','.join(headings)}", *rows]) + "\n"


BY_ID = long("trap,date,catch", "{t},{date},{n}")


@pytest.fixture
def read(tmp_path):
    def run(text, **flags):
        for name, content in {"file": text, **flags}.items():
            if name in ("file", "traps", "releases"):
                (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
                flags[name] = tmp_path / f"{name}.csv"
        with collected_notes() as notes:
            records = read_trial(resolve(DispersalFitInput, flags)).records
        run.notes = " ".join(notes)
        return records

    return run


def rows(records):
    return np.array(
        sorted(
            zip(records.distance.round(), records.start, records.end, records.catch, strict=True)
        )
    )


@pytest.mark.parametrize(
    ("text", "flags", "placed"),
    [
        (
            long("release,released,trap,east_m,north_m,day,catch", "1,500,{t},{e},{no},{d},{n}"),
            {},
            True,
        ),
        (long("trap,x,y,day,count", "{t},{e},{no},{d},{n}"), {"released": 500}, True),
        (long("id,x,y,day,count", "{i},{e},{no},{d},{n}"), {"released": 500}, True),
        (
            long("id,lon,lat,date,catch", "{i},{ll},{date},{n}"),
            {"release": "17.5,59", **DATED},
            True,
        ),
        (
            long(
                "trap,lon,lat,release_lon,release_lat,release_date,date,released,catch",
                "{t},{ll},17.5,59,2024-03-13,{date},500,{n}",
            ),
            {},
            True,
        ),
        (long("trap,distance,bearing,day,catch", "{t},{r},{b},{d},{n}"), {"released": 500}, True),
        (BY_ID, JOINED, True),
        (BY_ID.replace("trap,", "Falle Nr. im Feld,"), JOINED, True),
        (
            long("mark,trap,dist,day,catch", "red,{t},{r},{d},{n}").replace("red,A", "Red,a", 1),
            {"released": 500},
            False,
        ),
        (BY_ID.replace("A,", "a,"), JOINED, True),
        (BY_ID, {"traps": LAYER + "RP,17.5,59\n", **DATED}, True),
        (
            BY_ID,
            {
                "traps": LAYER,
                "releases": "release,lon,lat,date,released\nred,17.5,59,2024-03-13,500\n",
            },
            True,
        ),
        (wide(CHECKS.values()), JOINED, True),
        (wide(["day 1", "day 3", "day 7"]), JOINED, True),
        (
            long("Trampa;Fecha;Distancia (km);Capturas", "{t};{dd}/03/2024;{km};{n}").replace(
                ".", ","
            ),
            DATED,
            False,
        ),
        (long("dist,day,recaptured", "{r},{d},{n}"), {"released": 500}, False),
    ],
)
def test_forms(read, text, flags, placed):
    records = read(text, **flags)
    assert rows(records) == pytest.approx(np.array(EXPECTED))
    assert records.total_released == 500
    assert (records.offset is not None) == placed
    if placed:  # towards true north, though the map's north is two degrees off
        assert records.offset[records.distance.argmax()] == pytest.approx((0, -200), abs=0.3)


def test_a_blank_is_not_a_zero(read):
    text = wide(CHECKS.values()).replace("A,9,5,1", "A,9,,6")
    assert rows(read(text, **JOINED))[:2].tolist() == [[50, 0, 1, 9], [50, 1, 7, 6]]
    assert "not zeros" in read.notes
    assert rows(read(text, blank="lost", **JOINED))[:2].tolist() == [[50, 0, 1, 9], [50, 3, 7, 6]]


def test_a_file_of_catches_alone_must_say_what_is_missing(read):
    text = "".join(line for line in BY_ID.splitlines(True) if not line.endswith(",0\n"))
    with pytest.raises(InputError, match="--missing zero"):
        read(text, **JOINED)
    assert rows(read(text, missing="zero", **JOINED)) == pytest.approx(np.array(EXPECTED))
    wider = read(text, missing="zero", **JOINED | {"traps": LAYER + "D,17.5,59.01\n"})
    assert wider.offset[wider.trap == "D"] == pytest.approx(np.tile((0, 1114), (3, 1)), abs=1)
    assert len(read(text, missing="unchecked", **JOINED)) == 6


def test_releases_keep_their_own_dates_places_and_sizes(read):
    text = "mark,trap,date,catch\nred,A,2024-03-14,4\nblue,A,2024-03-14,0\n"
    text += "red,A,2024-03-20,0\nblue,A,2024-03-20,7\n"
    listed = "mark,lon,lat,date,released\nred,17.5,59,2024-03-13,500\n"
    listed += f"blue,{LONLAT['B']},2024-03-18,900\n"
    records = read(text, traps=LAYER, releases=listed)
    assert rows(records).tolist() == [[50, 0, 1, 4], [50, 1, 7, 0], [150, 0, 2, 7]]
    assert records.released.tolist() == [500, 500, 900]


def test_one_date_settles_the_order_of_the_whole_table(read):
    text = "dist,release_date,date,catch\n50,04/03/2024,05/03/2024,3\n50,04/03/2024,14/03/2024,0\n"
    assert read(text).end.tolist() == [1, 10]


def test_running_totals_are_noticed(read):
    cells = [
        f"{metres},{day},{day * 600 // metres}" for metres in (50, 99, 150) for day in range(1, 7)
    ]
    read("\n".join(["distance,day,catch", *cells]))
    assert "running totals" in read.notes


def test_rings_of_pooled_traps(read):
    records = read("distance,n_traps,catch\n50,4,30\n100,8,21\n200,16,0\n")
    assert records.exposure.tolist() == [4, 8, 16]


def test_repeats_are_added_only_on_request(read):
    text = BY_ID + "A,2024-03-14,2\n"
    with pytest.raises(InputError, match=r"rows 2, 11.*--sum-repeats"):
        read(text, **JOINED)
    assert read(text, sum_repeats=True, **JOINED).recaptured == 23


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("B,2024-03-14", "B,2024-03-12", "row 5: a catch is dated before its release"),
        ("B,2024-03-14", "Z,2024-03-14", "row 5: unknown trap 'Z'"),
        ("B,2024-03-14,2", "B,2024-03-14,-2", "row 5: a count is negative"),
        ("B,2024-03-14,2", "B,2024-03-14,2.5", "row 5: a count is not a whole number"),
        ("B,2024-03-14", "B,", "row 5: a count has no date"),
        ("B,2024-03-14", "B,04/05/2024", r"row 5.*--date-order"),
        ("catch", "beasts", "--catch-column"),
    ],
)
def test_faults_name_their_rows(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(BY_ID.replace(old, new), **JOINED)


@pytest.mark.parametrize(
    ("lacking", "message"),
    [("release", "--release X,Y"), ("release_date", "--release-date"), ("traps", "--traps")],
)
def test_what_is_lacking_is_named(read, lacking, message):
    with pytest.raises(InputError, match=message):
        read(BY_ID, **{key: value for key, value in JOINED.items() if key != lacking})


@pytest.mark.parametrize(
    ("text", "flags", "unit"),
    [
        (long("trap,week,catch", "{t},{d},{n}"), {}, 7),
        (long("trap,Time (h),catch", "{t},{d},{n}"), {"day_column": "Time (h)"}, 1 / 24),
        (wide(["Week 1", "Week 3", "Week 7"]), {}, 7),
        (wide(["1 h", "3 h", "7 h"]), {}, 1 / 24),
        (long("trap,week,date,catch", "{t},11,{date},{n}"), {}, 1),
    ],
)
def test_times_take_their_headings_unit(read, text, flags, unit):
    assert rows(read(text, **JOINED, **flags)) == pytest.approx(
        np.multiply(EXPECTED, (1, unit, unit, 1))
    )


@pytest.mark.parametrize(("heading", "value"), [("days", 1), ("Exposure (h)", 24)])
def test_traps_that_ran_for_a_day_before_each_check(read, heading, value):
    records = read(long(f"trap,date,{heading},catch", f"{{t}},{{date}},{value},{{n}}"), **JOINED)
    assert set(zip(records.start, records.end, strict=True)) == {(0, 1), (2, 3), (6, 7)}
    since = read(long("trap,date,days,catch", "{t},{date},{d},{n}"), **JOINED)
    assert rows(since) == pytest.approx(np.array(EXPECTED))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("catch,marked", "40,{n}"),
        ("marked,unmarked", "{n},40"),
        ("count,sterile,wild", "50,{n},40"),
        ("marked,catch", "50{i},{n}"),
        ("sterile,catch", "yes,{n}"),
    ],
)
def test_only_the_released_insects_are_counted(read, heading, cells):
    assert read(long(f"trap,date,{heading}", "{t},{date}," + cells), **JOINED).recaptured == 21


def test_points_of_the_compass(read):
    records = read("direction,distance,n_traps,catch\nnorth,50,2,3\nE,20,1,0\nO,10,1,1\n")
    assert records.offset == pytest.approx(np.array([(0, 50), (20, 0), (-10, 0)]))
    assert records.effort.tolist() == [2, 1, 1]


def test_a_replicate_of_traps_does_not_multiply_the_release(read):
    text = long("trap,replicate,date,catch", "{t},r{t},{date},{n}")
    with pytest.raises(InputError, match="--release-column none"):
        read(text, **JOINED)
    assert read(text, release_column="none", **JOINED).total_released == 500


def test_doubtful_times_and_places_are_noted(read):
    read(BY_ID, **JOINED)
    assert not read.notes
    read(BY_ID, **JOINED | {"release_date": "2024-02-13"})
    assert "first check is 30 days after" in read.notes
    read(BY_ID, **JOINED | {"release": "17.6,59"})
    assert "from the release point" in read.notes
    read(BY_ID.replace("B,2024-03-16,0\n", ""), **JOINED)
    assert "--missing zero" in read.notes
