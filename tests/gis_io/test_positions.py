import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

from sitscape.gis_io import read_points, read_traps
from sitscape.gis_io.coordinates import parse_angle
from sitscape.population.errors import InputError

LON = np.array([150.41, 150.425, 150.4325, 150.44, 150.4475])
LAT = np.array([-27.35, -27.3625, -27.34, -27.355, -27.3475])
EAST, NORTH = Transformer.from_crs(4326, 32756, always_xy=True).transform(LON, LAT)
ROWS = list(zip(LON.tolist(), LAT.tolist(), EAST.tolist(), NORTH.tolist(), strict=True))


def dms(value, form="{} {} {:.2f}"):
    minutes, seconds = divmod(round(abs(value) * 3600, 4), 60)
    return form.format(int(minutes // 60), int(minutes % 60), seconds)


def table(heading, row):
    return heading + "\n" + "".join(row(i, *values) + "\n" for i, values in enumerate(ROWS, 1))


def lonlat(points):
    return np.column_stack(
        Transformer.from_crs(points.crs, 4326, always_xy=True).transform(*points.xy.T)
    )


FORMS = {
    "lon,lat": lambda i, x, y, e, n: f"{x},{y}",
    "LATITUD;LONGITUD": lambda i, x, y, e, n: f"{y};{x}".replace(".", ","),
    "decimalLatitude,decimalLongitude": lambda i, x, y, e, n: f"{y},{x}",
    "X,Y": lambda i, x, y, e, n: f"{x},{y}",
    "POINT_X,POINT_Y": lambda i, x, y, e, n: f"{x},{y}",
    "X,long,lat": lambda i, x, y, e, n: f"{i},{x},{y}",
    "X,x,y": lambda i, x, y, e, n: f"{3 * i},{x},{y}",
    "lat,lon": lambda i, x, y, e, n: f"{x},{y}",
    "lat ,lon": lambda i, x, y, e, n: f"S{-y},E {x}",
    "LAT,LON": lambda i, x, y, e, n: f"{-y}S,{x}E",
    "Y,X,EPSG": lambda i, x, y, e, n: f"{e},{n},32756",
    "Lat,Lon": lambda i, x, y, e, n: f"{dms(y)} S,{dms(x)} E",
    "a,b": lambda i, x, y, e, n: f"{dms(y)} S,{dms(x)} E",
    "lat\tlon": lambda i, x, y, e, n: dms(y, "-{}°{}'{}\"\t") + dms(x, "{}º{}′{}″"),  # noqa: RUF001
    "lat;lon": lambda i, x, y, e, n: f"27°{(-y - 27) * 60:.4f}'S;150°{x % 1 * 60:.4f}'E",
    "Latitude (S),Longitude (E)": lambda i, x, y, e, n: f"{-y},{x}",
    "lat,lon,NS,EW": lambda i, x, y, e, n: f"{-y},{x},S,E",
    "Hemisphere,lat,lon": lambda i, x, y, e, n: f"South,{-y},{x}",
    "lat,lon,aspect": lambda i, x, y, e, n: f"{y},{x},W",
    "wkt_geom": lambda i, x, y, e, n: f"PointZ ({x} {y} 30)",
    "Zone,Easting,Northing": lambda i, x, y, e, n: f"56 J,{e:.3f} m E,{n:.3f} m S",
    "Trap,Coordinates,\n,Lat,Long": lambda i, x, y, e, n: f"{i},{y},{x}",
    "Trap,Lat,,Lon,\n,deg,min,deg,min": lambda i, x, y, e, n: (
        f"{i},-27,{(-y - 27) * 60:.4f},150,{x % 1 * 60:.4f}"
    ),
    "lat,ns,lon,ew": lambda i, x, y, e, n: f"{-y},S,{x},E",
    "lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec": lambda i, x, y, e, n: (
        dms(y, "-{},{},{},") + dms(x, "{},{},{}")
    ),
    "lat_d,lat_m,lat_s,lon_d,lon_m,lon_s": lambda i, x, y, e, n: (
        dms(y, "-{},{},{},") + dms(x, "{},{},{}")
    ),
    "id,coordinates": lambda i, x, y, e, n: f'{i},"{y}, {x}"',
    "id,lat/lon": lambda i, x, y, e, n: f"{i},{y} {x}",
    "id,WKT": lambda i, x, y, e, n: f"{i},POINT Z ({x} {y} 30)",
    "geom": lambda i, x, y, e, n: f"SRID=32756;POINT({e} {n})",
    "easting,northing,zone": lambda i, x, y, e, n: f"{e},{n},56J",
    "UTM_E,UTM_N,UTM zone": lambda i, x, y, e, n: f"{e},{n},56 S",
    "x,y,epsg": lambda i, x, y, e, n: f"{e},{n},32756",
    "id,utm": lambda i, x, y, e, n: f"{i},56J {e:.3f} {n:.3f}",
    "easting,northing,lon,lat": lambda i, x, y, e, n: f"{e},{n},{x},{y}",
    "release_lon,release_lat,trap_lon,trap_lat": lambda i, x, y, e, n: f"150.4,-27.3,{x},{y}",
    "": lambda i, x, y, e, n: f"T{i},{y},{x},{i * 7}",
}


@pytest.mark.parametrize("heading", FORMS)
def test_every_spelling_gives_the_same_places(saved, heading):
    points = read_points(saved(table(heading, FORMS[heading])))
    np.testing.assert_allclose(lonlat(points), np.c_[LON, LAT], rtol=0, atol=2e-6)


@given(st.floats(0, 179.9), st.sampled_from(["{} {} {:.4f} W", "W{}°{}'{:.4f}\"", "-{}:{}:{:.4f}"]))
def test_any_angle_reads_back(value, form):
    assert parse_angle(dms(value, form))[0] == pytest.approx(-value, abs=1e-7)


@pytest.mark.parametrize("heading", ["x,y", "long,lat", "Este,Norte", ""])
def test_metres_need_a_system_whatever_the_heading(saved, heading):
    path = saved(table(heading, lambda i, x, y, e, n: f"{e},{n}"))
    with pytest.raises(InputError, match="--crs"):
        read_points(path)
    np.testing.assert_allclose(read_points(path, crs=32756).xy, np.c_[EAST, NORTH], rtol=1e-14)
    assert read_points(path, crs="local").crs is None


def test_a_given_system_picks_the_columns_that_fit_it(saved):
    path = saved(table("lon,lat,x,y", lambda i, x, y, e, n: f"{x},{y},{e + 50},{n}"))
    np.testing.assert_allclose(read_points(path, crs="UTM 56S").xy[:, 0], EAST + 50)


@pytest.mark.parametrize("text", ["x,y\n0,0\n50,120\n-30.5,8\n", "50\t120\n20\t200\n35\t160\n"])
def test_small_numbers_are_plain_metres_in_their_order(saved, notes, text):
    points = read_points(saved(text))
    assert points.crs is None and [50, 120] in points.xy.tolist() and "plain metres" in notes()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("40.781,13.412\n40.792,13.423\n", r"--x-column 1 --y-column 2 .* --x-column 2 .*Italy"),
        ("x,y\n10.25,40.12\n30.5,55.75\n", "could be degrees or metres"),
        ("start_lon,start_lat,end_lon,end_lat\n1.1,2.1,3.1,4.1\n", "and also in end_lon"),
        ("id,position\nA,40.78 13.41\n", "'lat lon' or 'lon lat'"),
        ("lon,lat\n13.4,40.7\n13.4,40 75 00 N\n", "row 3, lat: '40 75 00 N' is not a coordinate"),
        ("lon,lat\n13.4,40.7\n13.5,40.8\n13.4,4078\n", "row 4: .* nowhere on Earth"),
        ("X,Y\n1,40.7\n2,40.8\n3,40.9\n", "no columns that are clearly coordinates"),
        ("lat,lon\n4047.2241,1324.7462\n", "not degrees. Give --crs"),
        ("lat,lon\n45.1,7.1\n45.11,7.1\n7.1,45.12\n", "row 4: .* swapped columns"),
        ("e,n,zone\n500000,4300000,18S\n", "--crs"),
        ("id,wkt\nA,POINT (1 2)\nB,POINT (1\n", "row 3, wkt"),
    ],
)
def test_two_readings_or_none_is_an_error(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_points(saved(text))


def test_many_swapped_rows_are_not_a_second_site(saved):
    rows = [f"45.{i:02d}1,7.1{i}\n" if i % 3 else f"7.1{i},45.{i:02d}1\n" for i in range(15)]
    with pytest.raises(InputError, match=r"rows 2, 5, 8, 11, 14: .* swapped columns"):
        read_points(saved("lat,lon\n" + "".join(rows)))


def test_degree_signs_of_a_dos_export(saved):
    text = table("lat,lon", lambda i, x, y, e, n: dms(y, "{}°{}'{}S,") + dms(x, "{}°{}'{}E"))
    np.testing.assert_allclose(lonlat(read_points(saved(text, encoding="cp850"))), np.c_[LON, LAT])


@pytest.mark.parametrize(
    ("unit", "metres", "crs"),
    [
        ("ft", 0.3048, "32756"),
        ("km", 1e3, "32756"),
        ("m", 1, "+proj=utm +zone=56 +south +units=ft"),
    ],
)
def test_a_headings_unit_is_converted_to_that_of_the_system(saved, unit, metres, crs):
    text = table(f"x ({unit}),y ({unit})", lambda i, x, y, e, n: f"{e / metres},{n / metres}")
    np.testing.assert_allclose(lonlat(read_points(saved(text), crs=crs)), np.c_[LON, LAT])


def test_feet_stay_feet_under_a_column_that_names_a_system_in_feet(saved):
    points = read_points(saved("x (ft),y (ft),epsg\n6500000,1850000,2229\n"))
    exact = Transformer.from_crs(2229, 4326, always_xy=True).transform(6.5e6, 1.85e6)
    np.testing.assert_allclose(lonlat(points)[0], exact, atol=2e-5)


def test_an_old_datum_is_noted_and_a_remark_is_no_second_heading(saved, notes):
    text = "id,lat,lon,datum,\nA,,,,lost\nB,-27.3,150.4,AGD66,3\n"
    assert read_points(saved(text)).table.columns[:3] == ("id", "lat", "lon")
    assert "row 2 left out" in notes() and "AGD66, which was not applied" in notes()


def test_flags_settle_the_order(saved):
    points = read_points(saved("40.781,13.412\n40.792,13.423\n"), x_column="2", y_column="1")
    np.testing.assert_allclose(lonlat(points)[0], [13.412, 40.781])


def test_degrees_are_not_overruled_into_metres(saved):
    for heading in ("lon,lat", "x,y"):
        with pytest.raises(InputError, match="degrees"):
            read_points(saved(table(heading, FORMS["lon,lat"])), crs=32756)


def test_a_wide_network_in_degrees_is_not_taken_for_a_plot(saved):
    with pytest.raises(InputError, match="looks like degrees"):
        read_points(saved("x,y\n-62.16,45.75\n-57.55,50.27\n"), crs=32620)


def test_a_trap_at_the_origin_of_a_plot_is_kept(saved):
    assert len(read_points(saved("x,y\n0,0\n300,400\n"), crs=32633)) == 2


def test_zones_may_differ_by_row(saved):
    west = Transformer.from_crs(4326, 32755, always_xy=True).transform(149.99, -27.35)
    text = f"easting,northing,zone\n{west[0]},{west[1]},55J\n{EAST[0]},{NORTH[0]},56J\n"
    np.testing.assert_allclose(lonlat(read_points(saved(text)))[:, 0], [149.99, LON[0]])


def test_zeros_blanks_and_strays_are_named(saved, notes):
    good = table("id,lon,lat", lambda i, x, y, e, n: f"T{i},{x},{y}")
    points = read_points(saved(good + "Z,0,0\nB,,\nT1,,\nF,151.4,-27.35\n"))
    assert points.ids.tolist() == ["T1", "T2", "T3", "T4", "T5", "T1", "F"]
    for said in ("row 7 left out", "row 8 left out", "for row 9 the position", "row 10: 9"):
        assert said in notes()
    with pytest.raises(InputError, match=r"row 7: 6,0.. km .* other sign of latitude"):
        read_points(saved(good + "F,150.43,27.35\n"))
    assert len(read_traps(saved(good + "F,150.43,27.35\n"), where="id!=F")) == 5
