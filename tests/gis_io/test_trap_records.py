import numpy as np
import pytest

from sitscape.gis_io import (
    read_outbreaks,
    read_points,
    read_trapgrid,
    read_traps,
    write_outbreaks,
    write_trapgrid,
)
from sitscape.population.errors import InputError
from sitscape.spatial import TrapNetwork


@pytest.fixture
def traps(saved):
    return lambda text, **options: read_traps(
        saved(text.replace(" ", "\n")), crs="local", **options
    )


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("trap,x,y,week 007,0,0,1 7,90,0,1 007,0,0,2 7,90,0,2", ["007", "7"]),
        ("x,y,week 0,0,1 90,0,1 0,0,2", ["1", "2"]),
        ("id,x,y A,0,0 B,0,0 C,90,0", ["A", "B", "C"]),
        ("id,site,x,y,date 1,N,0,0,2024-01-01 2,N,0,0,2024-01-08 3,S,90,0,2024-01-01", ["N", "S"]),
        ("id,x,y,week 1,0,0,1 2,0,0,2 3,90,0,1 4,90,0,2", ["1", "2"]),
        ("site,trap,x,y N,1,0,0 N,2,0,0 S,1,900,0 S,1,900,0", ["N/1", "N/2", "S/1"]),
        ("trap,x,y 1,0,0 1,900,0 2,50,0", ["1", "1 #2", "2"]),
        ("trap,x,y A,0,0 A,4,-3 B,5,0", ["A", "B"]),
        ("trap,x,y A,0,0 ,0,0 ,70,0", ["A", "row 4"]),
        ("trap,x,y nzi,0,0 nzi,90,0 nzi,0,90", ["nzi", "nzi #2", "nzi #3"]),
        ("x,y,type 0,0,ovitrap 0,0,sticky", ["1", "2"]),
        ("site,x,y N,0,0 N,90,0 S,500,0", ["1", "2", "3"]),
    ],
)
def test_which_records_are_one_trap(traps, text, ids):
    assert traps(text).ids.tolist() == ids


def test_a_trap_that_moves_counts_once_at_its_last_position(traps, notes):
    text = "trap,x,y,date A,200,0,2024-02-01 A,0,0,2024-01-01 B,50,0,2024-01-01 B,50,0,2024-02-01"
    assert traps(text).xy.tolist() == [[200, 0], [50, 0]] and "moved" in notes()
    assert len(traps(text, id_column="none")) == 3
    assert len(traps(text.replace("A,200,0,2024-02", "A,200,0,2024-01"))) == 3


def test_points_keep_every_record_under_its_traps_id(saved):
    points = read_points(saved("site,trap,x,y,n\nN,1,0,0,5\nS,1,900,0,6\nN,1,0,0,7\nN,2,50,0,8\n"))
    assert points.ids.tolist() == ["N/1", "S/1", "N/1", "N/2"]
    assert points.table.numbers("n").tolist() == [5, 6, 7, 8]


def test_traps_keep_their_own_capture(traps):
    read = traps(
        "id,x,y,Tipo,attraction_range_ft,peak_capture_pct,kernel "
        "A,0,0,Jackson,100,50,Half_Normal B,90,0,,2km,, A,0,0,,,,"
    )
    assert read.types.tolist() == ["Jackson", ""] and read.kernel.tolist() == ["half-normal", ""]
    assert read.attraction_range.tolist() == [30.48, 2000]
    np.testing.assert_array_equal(read.peak_capture, [0.5, np.nan])


@pytest.mark.parametrize("column", ["attraction_range,0", "peak_capture,50", "kernel,square"])
def test_bad_capture_values_name_their_row(traps, column):
    name, value = column.split(",")
    with pytest.raises(InputError, match=f"row 2, {name}"):
        traps(f"x,y,{name} 0,0,{value}")


def test_trapgrid_files_read_back(tmp_path):
    xy = [(4e5, 5e6), (4e5 + 30, 5e6 + 70), (4e5 + 30, 5e6 + 70)]
    written = TrapNetwork(xy, attraction_range=[20, 12.5, 40], crs="EPSG:32632")
    origin = write_trapgrid(written, tmp_path / "grid.tsv", (4e5 - 10, 5e6, 4e5 + 50, 5e6 + 80))
    write_outbreaks([(4e5, 5e6 + 20.25)], tmp_path / "outbreaks.tsv", origin)
    assert (tmp_path / "grid.tsv").read_text().startswith("60\t80\n10\t0\t0.05\n")
    read, rectangle = read_trapgrid(tmp_path / "grid.tsv")
    assert read.crs is None and rectangle.bounds == (0, 0, 60, 80)
    assert read.attraction_range.tolist() == [20, 12.5, 40]
    np.testing.assert_array_equal(read.xy + origin, xy)
    assert read_outbreaks(tmp_path / "outbreaks.tsv").tolist() == [[10, 20.25]]
    with pytest.raises(InputError, match="not a TrapGrid grid"):
        read_trapgrid(tmp_path / "outbreaks.tsv")
    with pytest.raises(InputError, match="only the sech"):
        write_trapgrid(written.with_defaults(kernel="disc"), tmp_path / "grid.tsv")


@pytest.mark.parametrize("text", ["300 200\n50 60 0.05\n", "300\t200\t\r\n50\t60\t0,05\r\n"])
def test_a_grid_of_one_trap(saved, text):
    read = read_traps(saved(text, "grid.txt"))
    assert read.xy.tolist() == [[50, 60]] and read.attraction_range.tolist() == [20]
