import datetime
import subprocess
import sys
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sitscape.gis_io import read_table, text_files, write_table
from sitscape.gis_io.numbers import parse_number
from sitscape.population.errors import InputError

PLAIN = "trap,site,catch\n007,Peña,1.5\n008,Château,\n009,Peña,1234.25\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
FORMS = {
    "plain": PLAIN.encode(),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{name: PLAIN.encode(name) for name in ("cp1252", "mac_roman", "cp850")},
    "decomposed accents": unicodedata.normalize("NFD", PLAIN),
    "windows lines": PLAIN.replace("\n", "\r\n"),
    "doubled returns": PLAIN.replace("\n", "\r\r\n"),
    "old mac lines": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", " | "),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1234", "1.234"),
    "spaced thousands": EUROPEAN.replace("1234", "1\N{NO-BREAK SPACE}234"),
    "quoted thousands": PLAIN.replace("1234.25", '"1,234.25"'),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Catches, north farm\nYear:,2024\n,,\n" + PLAIN,
    "comments": "# exported 2024-03-01\n" + PLAIN + "# end\n",
    "total": PLAIN + ",,\nTOTAL,,1235.75\nChecked by the field office,,\n",
    "repeated heading": PLAIN.replace("009", "trap,site,catch\n009"),
    "units row": PLAIN.replace("007", ",,(flies)\n007"),
    "trailing delimiter": PLAIN.replace("\n", ",\n"),
    "semicolons in remarks": "note," + PLAIN.replace("\n0", "\ndry; windy,0"),
    "NA": PLAIN.replace("Château,", "Château,NA"),
    "guarded zeros": PLAIN.replace("007", '="007"').replace("008", "'008"),
    "spanish": PLAIN.replace("trap,site,catch", "TRAMPA,Sitio,Capturas"),
    "french": PLAIN.replace("trap,site,catch", "Piège,Lieu,Captures"),
    "portuguese": PLAIN.replace("trap,site,catch", "armadilha,local,captura"),
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_same_table(saved, form):
    table = read_table(saved(FORMS[form]))
    assert table.texts(table.find("trap")) == ["007", "008", "009"]
    assert table.texts(table.find("site")) == ["Peña", "Château", "Peña"]
    np.testing.assert_array_equal(table.numbers(table.find("catch")), [1.5, np.nan, 1234.25])


def test_rows_keep_their_numbers_and_none_goes_unmentioned(saved, notes):
    table = read_table(saved("Report\n\n" + PLAIN + "Total,,9\n"))
    assert list(table.rows) == [4, 5, 6]
    assert "row 1 above" in notes() and "row 7 ('Total')" in notes()


@pytest.mark.parametrize("title", ["", "North farm,\n\n", "# made 2024-01-02\n"])
def test_a_table_with_no_heading_keeps_its_first_row(saved, title):
    table = read_table(saved(title + "1.5,2\n3.5,4\n5.5,6\n"))
    assert not table.has_header
    assert table.numbers(table.named(1)).tolist() == [1.5, 3.5, 5.5]


def test_a_typo_in_the_first_row_does_not_make_it_a_heading(saved):
    assert len(read_table(saved("T1,12.5x,45.2\nT2,12.6,45.3\nT3,12.7,45.4\n"))) == 3


@pytest.mark.parametrize("heading", ["trap,1,2,3", "trap,2021,2022,2023", "Distance,10,20,30"])
def test_numbers_can_head_columns(saved, heading):
    table = read_table(saved(heading + "\nA,5,0,1\nB,2,7,0\n"))
    assert table.columns == tuple(heading.split(",")) and len(table) == 2


def test_single_columns_and_spaces(saved):
    assert read_table(saved("catch\n1,5\n2\n")).numbers("catch").tolist() == [1.5, 2]
    assert read_table(saved("trap site\nA\nB\n")).columns == ("trap site",)
    assert read_table(saved("x   y\n1.5   2\n 3  4\n")).numbers("y").tolist() == [2, 4]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('a,n\nx,"1,234"\ny,"2,5"\n', {}, 1.234),
        ('a,n\n0.5,"1,234"\n', {}, 1234),
        ("a;n\nx;1,234\n", {}, 1.234),
        ("a;n\n0,5;1.234\n", {}, 1234),
        ("a,n\nx,1.234\ny,850\n", {}, 1.234),
        ('a,n\nx,"1,234"\n', {"decimal_mark": "point"}, 1234),
        ("a,n\nx,1.234\n", {"decimal_mark": "comma"}, 1234),
        ("a;n\n0,5;7\nx;1.234\n", {"where": "a=x"}, 1234),
    ],
)
def test_what_settles_1234(saved, text, options, expected):
    assert read_table(saved(text), **options).numbers("n")[0] == expected


@pytest.mark.parametrize("text", ['a,n\nx,"1,234"\n', "a;n\nx;1.234\n", "a\tn\nx\t1.234\ny\t850\n"])
def test_1234_is_not_guessed_unless_it_is_a_count(saved, text):
    table = read_table(saved(text))
    with pytest.raises(InputError, match=r"row 2, n: .* 1.234 or 1234.*--decimal-mark"):
        table.numbers("n")
    assert table.numbers("n", whole=True)[0] == 1234


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_grouping_reads_back(value, marks):
    text = f"{value:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text) == round(value, 2)


def test_units_in_headings_and_cells(saved):
    table = read_table(saved("Range (ft),dist_km,peak (%),p\n100,1.5,50,5%\n2 m,300 m,1,0.5\n"))
    assert table.lengths(table.find("range")).tolist() == [30.48, 2]
    assert table.lengths(table.find("distance")).tolist() == [1500, 300]
    assert table.fractions(table.find("peak")).tolist() == [0.5, 0.01]
    assert table.numbers("p").tolist() == [0.05, 0.5]


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-15", "2024/3/15", "15/03/2024", "3/15/24", "15.03.2024", "15-Mar-24", "45366"),
        *("March 15th, 2024", "Fri 15 Mar 2024", "15 de marzo de 2024", "15 mars 2024"),
        *("15 março 2024", "20240315", "2024-03-15T00:00:00Z", "15.III.2024", "3/15/2024 12:00 AM"),
    ],
)
def test_date_spellings(saved, text):
    dates = read_table(saved(f'trap,date\nA,"{text}"\nB,\n')).dates("date")
    assert dates[0] == np.datetime64("2024-03-15") and np.isnat(dates[1])


def test_day_and_month_are_never_guessed(saved):
    table = read_table(saved("trap,date\nA,01/01/2024\nB,01/02/2024\n"))
    with pytest.raises(InputError, match=r"row 3.*01 February 2024 or 02 January.*--date-order"):
        table.dates("date")
    assert table.dates("date", "month-first")[1] == np.datetime64("2024-01-02")
    with pytest.raises(InputError, match=r"row 2.*day first.*row 3.*month first"):
        read_table(saved("trap,date\nA,13/01/2024\nB,01/14/2024\n")).dates("date")
    with pytest.raises(InputError, match=r"row 2.*is not a date"):
        read_table(saved("trap,date\nA,12\n")).dates("date")


def test_dates_with_no_year_are_noted(saved, notes):
    dates = read_table(saved("trap,date\nA,28-Feb\nB,2-Mar\n")).dates("date")
    assert np.diff(dates)[0] == np.timedelta64(2, "D") and "no year" in notes()


def test_workbook_sheets_and_dates_as_headings(tmp_path, notes):
    days = [datetime.date(2024, 3, day) for day in (1, 8)]
    wide = [["Weekly catches"], [], ["Trap", *days, "Total"], ["007", 1.234, None, 3], [8, 0, 2, 2]]
    path = workbook(tmp_path / "a.xlsx", Cover=[["Trial"]], Counts=wide, Other=[["n"], [5]])
    table = read_table(path)
    assert table.sheet == "Counts" and "'Counts' was read" in notes()
    assert list(table.rows) == [4, 5] and table.texts("trap") == ["007", "8"]
    first, second = columns = table.date_columns()
    assert columns[second] == np.datetime64("2024-03-08")
    assert table.numbers(first, whole=True).tolist() == [1.234, 0]
    assert np.isnan(table.numbers(second)[0])
    assert read_table(path, layer="other").numbers("n").tolist() == [5]
    with pytest.raises(InputError, match="Cover, Counts, Other"):
        read_table(path, layer="Night")


def test_where(saved):
    path = saved(PLAIN)
    assert read_table(path, where="SITE=pena").texts("trap") == ["007", "009"]
    assert read_table(path, where={"trap": [7, "008"]}).texts("trap") == ["007", "008"]
    assert read_table(path, where=["site=Peña", "trap!=007"]).texts("trap") == ["009"]
    with pytest.raises(InputError, match="Peña, Château"):
        read_table(path, where="site=Elm")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        ("trap,catch\n", "no records"),
        ("trap,catch\nA,1\nB,2,5\n", "row 3 has 3 cells"),
        ('trap,catch\nA,1\n"B,2\nC,3\n', "row 3 opens a quotation"),
        ("trap,catch\nA,1\nB,#DIV/0!\n", "row 3, catch: '#DIV/0!' is not a number"),
        ("trap,catch\nA,1\nB,1e999\n", "row 3, catch"),
        ("trap,n\nA,1\n", "no column 'catch'. Its columns are: trap, n"),
        (b"%PDF-1.4\0\0\1\2", "not text"),
        (b"PK\3\4 broken", "cannot be unpacked"),
        (b"\xd0\xcf\x11\xe0 broken", "cannot be read as a workbook"),
    ],
)
def test_bad_tables_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content)).numbers("catch")


def test_limits(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="too large"):
        read_table(saved("a,b\n" + "1,2\n" * 300))
    assert len(read_table(saved("a,b\n1,2\n" + ",\n" * 300))) == 1
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(InputError, match="stray cells"):
        read_table(tmp_path / "stray.xlsx")
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "x")
        archive.infolist()[0].file_size = 10**9
    with pytest.raises(InputError, match="when unpacked"):
        read_table(tmp_path / "bomb.xlsx")


def test_text_stays_text(tmp_path):
    names = ["=1+1", "+cmd", "-a", "@sum", "'=x", "a;=b", 'say "hi", ok', "007", "'007", "é", "-5"]
    write_table({"name": names, "value": [-1.5] * len(names)}, tmp_path / "a.csv")
    lines = (tmp_path / "a.csv").read_text("utf-8-sig").splitlines()
    assert not [line for line in lines[:-1] if line.lstrip('"')[0] in "=+-@"]
    table = read_table(tmp_path / "a.csv")
    assert table.texts("name") == names and set(table.numbers("value")) == {-1.5}


def test_a_plain_table_needs_no_heavy_library(saved):
    code = (
        "import sys; from sitscape.gis_io import read_table, write_table;"
        f"read_table({str(saved(PLAIN))!r}).numbers('catch');"
        "sys.exit(bool({'pandas', 'scipy', 'shapely', 'pyproj'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
