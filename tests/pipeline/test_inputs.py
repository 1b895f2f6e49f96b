"""Files as spreadsheets save them give the problem that a clean file gives."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from dualvol import InputError, Problem, open_run
from dualvol.problem.spec import spec_of
from helpers import CALL_SPREAD, QUICK

NAMES = ["Nestlé", "BASF", "7203"]
TABLE = """name,spot,vol_min,vol_max,dividend,weight
Nestlé,1234.5,0.1,0.2,0.07,0.05
BASF,50,0.15,0.25,0,1
7203,80,0.2,0.35,0.015,-0.5
"""
MATRIX = """,Nestlé,BASF,7203
Nestlé,1,0.5,-0.1
BASF,0.5,1,0.25
7203,-0.1,0.25,1
"""
CORRELATION = np.array([[1, 0.5, -0.1], [0.5, 1, 0.25], [-0.1, 0.25, 1]])
MARKET = {
    "names": NAMES,
    "spot": [1234.5, 50, 80],
    "vol_min": [0.1, 0.15, 0.2],
    "vol_max": [0.2, 0.25, 0.35],
    "dividend": [0.07, 0, 0.015],
    "correlation": CORRELATION,
}
CONTRACT = {"maturity": 1, "legs": CALL_SPREAD}
CLEAN = Problem(MARKET, CONTRACT | {"weights": [0.05, 1, -0.5]}).to_dict()
PROBLEM = """[market]
table = "assets.csv"
correlation = "correlation.csv"
{}
[contract]
maturity = 1
legs = [{{ kind = "call", strike = 90 }}, {{ kind = "call", strike = 110, quantity = -1 }}]
"""


def load(folder, table=TABLE, matrix=MATRIX, encoding="utf-8", more=""):
    for name, text in (("assets.csv", table), ("correlation.csv", matrix)):
        (folder / name).write_bytes(text.encode(encoding))
    (folder / "p.toml").write_bytes(PROBLEM.format(more).replace("\n", "\r\n").encode("utf-8-sig"))
    return Problem.load(folder / "p.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    problem = load(tmp_path, encoding=encoding)
    assert problem.to_dict() == CLEAN
    assert any("Windows-1252" in note for note in spec_of(problem).notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n"),
        lambda text: "Desk book, as of Friday\n\n" + text.replace("\n", "\n,,,\n"),
        lambda text: "sep=;\n" + text.replace(",", " ; "),
        lambda text: text.replace("0.25", "25%").replace("0.07", "7 %").replace("-0.", "−0."),
        lambda text: text.replace("1234.5", '"$1,234.50"').replace("vol_m", " VOL M"),
    ],
)
def test_layouts(tmp_path, change):
    assert load(tmp_path, change(TABLE), change(MATRIX)).to_dict() == CLEAN


def test_extra_columns_and_percent_headings(tmp_path):
    table = """Sector,Ticker,Weight,Price,Min vol (%),Max vol (%),Dividend yield,Comment
food,Nestlé,0.05,1234.5,10,20,7%,"big, old"
chemicals,BASF,1,50,15,25,0,
cars,7203,-0.5,80,20,35,1.5%,
"""
    assert load(tmp_path, table).to_dict() == CLEAN


@pytest.mark.parametrize(
    "matrix",
    [
        "1,0.5,-0.1\n0.5,1,0.25\n-0.1,0.25,1",
        "BASF,name,Nestlé,7203\n0.5,Nestlé,1,-0.1\n1,BASF,0.5,0.25\n0.25,7203,-0.1,1",
        "1\n0.5,1\n-0.1,0.25,1",
        "Nestlé,BASF,7203\n1,0.5,-0.1\n,1,0.25\n,,1",
        "name,basf,NESTLÉ,7203\n7203,0.25,-0.1,1\nBASF,1,0.5,0.25\nNestlé,0.5,1,-0.1",
        ",Nestlé,BASF,7203\nNestlé\nBASF,0.5\n7203,-0.1,0.25",
        ",Nestlé,BASF,7203\nNestlé,,0.5,-0.1\nBASF,,,0.25\n7203",
        "BASF,7203,Nestlé\nBASF,1,0.25,0.5\n7203,0.25,1,-0.1\nNestlé,0.5,-0.1,1",
    ],
)
def test_matrices_in_any_order_or_one_triangle(tmp_path, matrix):
    assert load(tmp_path, matrix=matrix).to_dict() == CLEAN


def test_one_workbook_with_both_sheets(tmp_path):
    book = openpyxl.Workbook()
    for page, text in ((book.active, TABLE), (book.create_sheet("rho"), MATRIX)):
        page.append(["A title"])
        page.append([])
        for line in text.splitlines():
            page.append([float(c) if re.fullmatch(r"[-\d.]+", c) else c for c in line.split(",")])
    book.active["C4"].number_format = "0%"
    book.save(path := tmp_path / "book.xlsx")
    for matrix in (path, f"{path}#rho"):
        assert Problem({"table": path, "correlation": matrix}, CONTRACT).to_dict() == CLEAN


@pytest.mark.parametrize(
    ("table", "matrix", "message"),
    [
        (
            TABLE.replace("0.25", "25"),
            MATRIX,
            "assets.csv, row 3: vol_max: 25 with no percent sign",
        ),
        (TABLE.replace("BASF", "nestlé"), MATRIX, "row 3: the name 'nestlé' is a duplicate"),
        (TABLE.replace("50,", "n/a,"), MATRIX, "row 3: spot: expected a number, not 'n/a'"),
        (TABLE.replace("50,", "50,5,"), MATRIX, "row 3: has more cells than the header"),
        (TABLE.replace("0.15", "0.3"), MATRIX, "vol_max, not 0.3 (assets.csv, row 3)"),
        (TABLE.replace("weight", "wieght"), MATRIX, "did you mean 'weights'?"),
        (
            "spot;vol_min;vol_max\n1.234;10%;20%",
            MATRIX,
            "row 2: spot: '1.234' may be 1.234 or 1234",
        ),
        (TABLE, MATRIX.replace("BASF", "Bayer"), "correlation.csv, row 3: 'Bayer' is not among"),
        (TABLE + "SAP,1,0.1,0.2,0,1", MATRIX, "has no row for the asset 'SAP'"),
        (
            TABLE,
            MATRIX.replace("0.5,1,0.25", "0.5,1,0.3"),
            "row 3: column '7203': 0.3 differs from its mirror",
        ),
        (TABLE, MATRIX.replace("0.25", ""), "row 3: column '7203': is empty"),
        (TABLE + "x,1,0,0,0,1\n" * 6000, MATRIX, "beyond the limit of 5,000 assets"),
    ],
    ids=range(12),
)
def test_ambiguous_files_name_the_row_and_the_cause(tmp_path, table, matrix, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(tmp_path, table, matrix)


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(10**9)
    with pytest.raises(InputError, match="larger than the limit"):
        Problem({"table": tmp_path / "huge.csv"}, CONTRACT)


def test_the_nearest_correlation_is_explicit_and_reported(tmp_path, price):
    """Higham's (2002) example, whose answer he gives to four places."""
    matrix = "1,1,0\n1,1,1\n0,1,1"
    with pytest.raises(InputError, match="nearest_correlation = true"):
        load(tmp_path, matrix=matrix)
    problem = load(tmp_path, matrix=matrix, more="nearest_correlation = true")
    assert problem.to_dict()["market"]["correlation"][0] == pytest.approx(
        [1, 0.7607, 0.1573], abs=1e-4
    )
    result = price(problem.with_solver(**QUICK), tmp_path / "run")
    assert "largest change is from 1 to 0.76" in result.notes[-1]
    run = open_run(tmp_path / "run")
    for labels in (result.asset, run.paths.state, run.controls.component, run.evaluate().asset):
        assert labels.values.tolist() == NAMES


def test_pandas_and_xarray_are_matched_by_name():
    frame = pd.DataFrame(MARKET | {"correlation": 0}).set_index("names").drop(columns="correlation")
    matrix = pd.DataFrame(CORRELATION, NAMES, NAMES).iloc[[2, 0, 1], [1, 2, 0]]
    contract = CONTRACT | {"weights": pd.Series({"7203": -0.5, "Nestlé": 0.05, "BASF": 1})}
    by_column = {key: frame[key].to_xarray() for key in frame} | {"vol_max": frame.vol_max[::-1]}
    for market in ({"table": frame}, {"table": frame.to_xarray()}, by_column):
        for correlation in (matrix, xr.DataArray(matrix), pd.DataFrame(CORRELATION)):
            assert Problem(market | {"correlation": correlation}, contract).to_dict() == CLEAN
    with pytest.raises(InputError, match=r"market\.vol_max: '7203' is missing"):
        Problem(by_column | {"vol_max": frame.vol_max[:2]}, CONTRACT)
