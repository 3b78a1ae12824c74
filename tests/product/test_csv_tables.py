"""Single tables as people save them."""

import csv
import warnings

import pandas as pd
import pytest

import pp_planning as ppl
from pp_planning.files import read_csv_table, reading_as, sheets, text

CLEAN = "name,length_km,cost\nSüd,0.5,1200\nNord,1.234,30\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = {"name": ["Süd", "Nord"], "length_km": [0.5, 1.234], "cost": [1200, 30]}


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8"):
        (path := tmp_path / "table.csv").write_bytes(content.encode(encoding))
        return read_csv_table(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        SEMICOLONS,
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " , ").replace("\n", ",\r\n"),
        CLEAN.replace("name,length_km,cost", "NAME,Length (km), Cost "),
        CLEAN.replace("ü", "u\u0308"),
        CLEAN.replace("0.5", '"0,5"').replace("1.234", '"1,234"'),
        "Lines, cables, and their costs, 2030\n\n" + SEMICOLONS + ";;\n",
        "sep=;\n" + SEMICOLONS.replace("1200", "1.200,0"),
        SEMICOLONS.replace("1200", "1\u00a0200"),
    ],
)
def test_every_way_of_saving_gives_the_same_table(read, content):
    assert read(content).to_dict("list") == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_needs_no_warning(read, encoding):
    with warnings.catch_warnings(action="error"):
        assert read(CLEAN, encoding).to_dict("list") == EXPECTED


@pytest.mark.parametrize(
    ("name", "page"),
    [("Größe €", "1252"), ("Þórshöfn", "1252"), ("İzmir Çiğli Şalt ışık", "1254")],
)
def test_windows_code_pages_are_told_apart_and_named(read, name, page):
    with pytest.warns(ppl.PlanningWarning, match=f"windows-{page}"):
        assert read(f"name,x\n{name},1\n", f"cp{page}").name.item() == name


def test_another_code_page_can_be_named(read):
    with reading_as(encoding="cp1251"):
        assert read("name,x\nСевер,1\n", "cp1251").name.item() == "Север"


def test_rows_keep_the_numbers_that_a_spreadsheet_shows(read):
    assert list(read('Title\n\na,b\n"two\nlines",1\n\nx,2\n').index) == [4, 6]


@pytest.mark.parametrize(
    ("content", "cell"),
    [
        ("a;cost\n0,5;1.234\n", "1.234"),
        ('a,cost\n0.5,"1,234"\n', "1,234"),
        ("a;cost\n1;1,234\n", "1,234"),
        ("a;cost\n0.5;1.234\n0,5;1\n", "1.234"),
    ],
)
def test_an_ambiguous_number_is_refused_with_its_place(read, content, cell):
    with pytest.raises(ppl.InputError, match=f"table.csv row 2, cost: {cell} is ambiguous"):
        read(content)


@pytest.mark.parametrize(("decimal", "cost"), [(",", 1234), (".", 1.234)])
def test_a_named_decimal_mark_settles_it(read, decimal, cost):
    with reading_as(decimal=decimal):
        assert read("a;cost\n1;1.234\n").cost.item() == cost
        assert read("a,cost\n1,1.234\n").cost.item() == 1.234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n1,2,5\n", "row 2: '5' stands in a column that has no name"),
        ("a,b,A\n1,2,3\n", "row 1, a: the column stands twice"),
        ('a,b\n1,2\n"x,3\ny,4\n', "row 3: a quote is never closed"),
    ],
)
def test_a_broken_table_is_refused(read, content, message):
    with pytest.raises(ppl.InputError, match=message):
        read(content)


def test_size_limits(read, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 2)
    with pytest.raises(ppl.InputError, match="limit of 2 rows"):
        read(CLEAN)
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    with pytest.raises(ppl.InputError, match="MB, and the limit is"):
        read(CLEAN)


def test_written_text_is_no_formula_and_reads_back(tmp_path):
    names = ["=1+1", "+A1", "-x", "@SUM(A1)", "'=quoted", "'plain"]
    path = tmp_path / "table.csv"
    sheets.write_csv_table(path, pd.DataFrame({"name": names, "p_mw": -1.5}))
    rows = list(csv.reader(path.read_text().splitlines()))[1:]
    assert [(name[0], p_mw) for name, p_mw in rows] == [("'", "-1.5")] * len(names)
    assert list(read_csv_table(path).name) == names
