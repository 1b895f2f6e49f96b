"""Fund holdings in the layouts that issuers export. The funds and companies are made up."""

import re

import numpy as np
import openpyxl
import pytest

from desk_files import refused
from dualvol import InputError, Problem
from dualvol.problem.spec import spec_of
from helpers import QUICK, assert_holds, black, leg

BANDS = {"vol_min": 0.2, "vol_max": 0.3, "correlation": 0.4}
CALL = {"maturity": 1, "legs": [leg("call", 100)]}
ISHARES = """\ufeffiShares Made-Up Ten ETF
Fund Holdings as of,"Mar 03, 2031"
Inception Date,"May 15, 2020"
Shares Outstanding,"1,250,000.00"
Stock,"-"
Cash,"-"
\u00a0
Ticker,Name,Sector,Asset Class,Market Value,Weight (%),Notional Value,Quantity,Price,Currency
"QZA","QUAZAR MILLS CLASS A","Materials","Equity","594,000.00","59.40","594,000.00","495.00","1,200.00","USD"
"QZAB","QUAZAR MILLS CLASS A","Materials","Equity","297,000.00","29.70","297,000.00","5,940.00","50.00","USD"
"CASH","CASHEW GROWERS","Staples","Equity","99,000.00","9.90","99,000.00","9,900.00","10.00","USD"
"XMMF","SHORT TERM FUND","Cash and/or Derivatives","Money Market","11,000.00","1.10","11,000.00","11,000.00","1.00","USD"
"USD","USD CASH","Cash and/or Derivatives","Cash","-1,000.00","-0.10","-1,000.00","-1,000.00","100.00","USD"
"ESH1","INDEX EMINI MAR 31","Cash and/or Derivatives","Futures","0.00","0.00","9,000.00","2.00","4,500.00","USD"
\u00a0
"The figures above are for information only, and may change.
They are not an offer, 2031."
"""  # noqa: E501
INVESCO = """\
Fund Ticker,Security Identifier,Holding Ticker,Shares/Par Value,MarketValue,Weight,Name,Class of Shares,Sector,Date
QZF,000000001,QZA ,495,"594,000.00",59.400,Quazar Mills,Common Stock,Materials,03/03/2031
QZF,000000002,QZAB ,"5,940","297,000.00",29.700,Quazar Mills,Common Stock,Materials,03/03/2031
QZF,000000003,CASH ,"9,900","99,000.00",9.900,Cashew Growers,Common Stock,Staples,03/03/2031
QZF,CASHUSD00,-CASH-,"10,000","10,000.00",1.000,Cash/Receivables/Payables,Currency,,03/03/2031
"""  # noqa: E501
SPDR = [
    ["Fund Name:", "SPDR® Made-Up Ten ETF"],
    ["Ticker Symbol:", "QZF"],
    ["Holdings:", "As of 03-Mar-2031"],
    [],
    ["Name", "Ticker", "Identifier", "SEDOL", "Weight", "Sector", "Shares Held", "Local Currency"],
    ["QUAZAR MILLS", "QZA", "000000001", "0000001", 59.4, "-", 495.0, "USD"],
    ["QUAZAR MILLS", "QZAB", "000000002", "0000002", 29.7, "-", 5940.0, "USD"],
    ["US DOLLAR", "-", "999USDZ92", "-", 1.0, "-", 10000.0, "USD"],
    ["CASHEW GROWERS", "QZC", "000000003", "0000003", 9.9, "-", 9900.0, "USD"],
    [],
    ["Holdings are subject to change, and are not a recommendation."],
]


def read(folder, table, contract=None, **market):
    path = folder / "fund.csv"
    if isinstance(table, str):
        path.write_text(table)
    else:
        book, path = openpyxl.Workbook(), path.with_suffix(".xlsx")
        for row in table:
            book.active.append(row)
        book.save(path)
    return Problem({"table": path} | BANDS | market, CALL | (contract or {}))


def values(problem):
    """Of each holding, today."""
    spec = spec_of(problem)
    return dict(zip(spec.assets, spec.contract.weights * spec.market.spot, strict=True))


def notes(problem):
    return " ".join(spec_of(problem).notes)


def call_on_two(first, second):
    """At the top of the bands, which is the ask of a call on a long basket. By quadrature over
    the first asset, given which the second is lognormal."""
    draws, masses = np.polynomial.hermite_e.hermegauss(80)
    shared, own = 0.3 * 0.4, 0.3 * (1 - 0.4**2) ** 0.5
    strikes = np.maximum(100 - first * np.exp(0.3 * draws - 0.3**2 / 2), 1e-300)
    sure = np.maximum(first * np.exp(0.3 * draws - 0.3**2 / 2) - 100, 0)
    forwards = second * np.exp(shared * draws - shared**2 / 2)
    return (black("call", forwards, strikes, own) + sure) @ masses / masses.sum()


@pytest.mark.parametrize(
    ("table", "market", "held", "ask", "note"),
    [
        ("Ticker,Weight (%)\nA,60\nB,40\nTotal,100", {"spot": 100}, (60, 40), 10.10, "a total"),
        ("Ticker,Weight (%),Price\nA,50,10\nB,50,190", {}, (50, 50), 10.02, "shares of value"),
        ("Ticker,Weight\nA,60\nB,40", {"spot": 100}, (6000, 4000), 9900, "weights_are"),
        ("Ticker,Price,Index Weight\nA,100,0.9\nB,200,0.1", {}, (90, 20), 17.03, "units held"),
        (
            'Ticker,Name,Weight (%),Price\nA,Mills,60,100\nB,Bank,40,100\n\n"May change."',
            {},
            (60, 40),
            10.10,
            "footer",
        ),
        ("Ticker,Name,Weight (%)\nA,Mills,60\nB,Mills,40", {"spot": 100}, (60, 40), 10.10, "value"),
    ],
    ids=["total", "percent", "bare", "index weight", "footer", "share classes"],
)
def test_small_exports_have_their_right_price(tmp_path, price, table, market, held, ask, note):
    problem = read(tmp_path, table, **market)
    assert list(values(problem).values()) == pytest.approx(held)
    assert call_on_two(*held) == pytest.approx(ask, abs=0.006)
    result = price(problem.with_solver(**QUICK))
    assert_holds(result, call_on_two(*held), 0.02 * ask, slack=1e-6)
    assert float(result.level) == pytest.approx(sum(held))
    assert note in " ".join(result.notes)


@pytest.mark.parametrize(
    ("table", "market", "last"),
    [(ISHARES, {}, "CASH"), (INVESCO, {}, "CASH"), (SPDR, {"spot": [1200, 50, 10]}, "QZC")],
    ids=["iShares", "Invesco", "SPDR"],
)
def test_issuers_files_need_cash_left_out_explicitly(tmp_path, table, market, last):
    with pytest.raises(InputError, match=r'look like cash or futures.*market\.exclude = \["cash"'):
        read(tmp_path, table, **market)
    problem = read(tmp_path, table, exclude=["cash", "futures"], **market)
    assert values(problem) == pytest.approx({"QZA": 60, "QZAB": 30, last: 10})
    assert spec_of(problem).market.spot == pytest.approx([1200, 50, 10])
    assert re.search(r"left out \d line\(s\).*with 1\.\d\d% of the weight", notes(problem))


def test_a_german_export(tmp_path):
    table = """Fondsposition per,"03.März2031"
\u00a0
Emittententicker,Name,Sektor,Anlageklasse,Marktwert,Gewichtung (%),Nominale,Kurs
"QZA","QUAZAR","Rohstoffe","Aktien","594.000,00","59,40","495,00","1.200,00"
"QZB","QUIBBLE","Banken","Aktien","396.000,00","39,60","7.920,00","50,00"
"EUR","EUR CASH","Cash und/oder Derivate","Cash","10.000,00","1,00","10.000,00","100,00"
"""
    problem = read(tmp_path, table, exclude=["cash"])
    assert values(problem) == pytest.approx({"QZA": 60, "QZB": 40})
    assert spec_of(problem).market.spot == pytest.approx([1200, 50])


def test_a_workbook_that_is_xml(tmp_path):
    rows = [["Name", "Weight (%)", "Price"], ["M & M", 75, 3], ["Bank", 25, 5]]
    kinds = {str: "String", int: "Number"}
    cell = '<ss:Cell><ss:Data ss:Type="{}">{}</ss:Data></ss:Cell>'.format
    body = "".join(f"<ss:Row>{''.join(cell(kinds[type(c)], c) for c in r)}</ss:Row>" for r in rows)
    text = (
        '<?xml version="1.0"?><ss:Workbook xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">'
        f'<ss:Worksheet ss:Name="Holdings"><ss:Table>{body}</ss:Table></ss:Worksheet></ss:Workbook>'
    )
    assert values(read(tmp_path, text)) == pytest.approx({"M & M": 75, "Bank": 25})


def test_exclusions_by_name_and_sector(tmp_path):
    problem = read(tmp_path, ISHARES, exclude=["Cash and/or Derivatives", "qzab"])
    assert values(problem) == pytest.approx({"QZA": 600 / 7, "CASH": 100 / 7})
    with pytest.raises(InputError, match="'QZX' is no name or class"):
        read(tmp_path, ISHARES, exclude=["cash", "futures", "QZX"])


def test_a_company_may_be_called_total(tmp_path):
    table = "Name,Weight (%),Price\nMills,30,10\nBank,45,20\nTotal,25,50"
    assert values(read(tmp_path, table)) == pytest.approx({"Mills": 30, "Bank": 45, "Total": 25})


def test_a_last_asset_without_numbers_is_no_footer(tmp_path):
    with pytest.raises(InputError, match="row 4: spot: expected a number"):
        read(tmp_path, "Ticker,Weight (%),Price\nA,60,10\nB,30,20\nC,,")


@pytest.mark.parametrize(
    "heading", ["Target allocation", "Active Wgt", "Shares", "% held", "Holding"]
)
def test_an_unused_column_like_a_weight_has_two_readings(tmp_path, heading):
    table = f"Ticker,Price,{heading}\nA,100,90\nB,100,30"
    lines = refused(lambda: read(tmp_path, table), f"{heading!r} may be the basket's weights")
    held = [values(read(tmp_path, table, columns=each)) for each in lines]
    assert [each["A"] / each["B"] for each in held] == pytest.approx([3, 1])


def test_what_weights_are_can_be_said(tmp_path):
    bare, percent = "Ticker,Weight,Price\nA,60,10\nB,40,20", "Ticker,Weight,Price\nA,60%,1\nB,40%,2"
    by_value = read(tmp_path, bare, {"weights_are": "value", "level": 200})
    assert values(by_value) == pytest.approx({"A": 120, "B": 80})
    assert values(read(tmp_path, percent, {"weights_are": "units"})) == {"A": 0.6, "B": 0.8}
    assert values(Problem(**by_value.to_dict())) == values(by_value)


@pytest.mark.parametrize(
    "matrix",
    [
        "1.0e+00 4.0e-01\n4.0e-01 1.0e+00\n",
        "# A B\n1.0 0.4\n0.4 1.0\n",
        '"V1" "V2"\n"1" 1 0.4\n"2" 0.4 1\n',
        '"B" "A"\n"B" 1 0.4\n"A" 0.4 1\n',
        ",0,1\n0,1,0.4\n1,0.4,1\n",
        ",C,B,A\nC,1,0.1,0.2\nB,0.1,1,0.4\nA,0.2,0.4,1\n",
    ],
    ids=["numpy", "numpy with names", "R", "R with names", "pandas", "more assets"],
)
def test_matrices_from_other_tools(tmp_path, matrix):
    (path := tmp_path / "matrix.txt").write_text(matrix)
    problem = read(tmp_path, "Ticker,Name,Price\nA,Mills,1\nB,Mills,2", correlation=path)
    assert problem.to_dict()["market"]["correlation"] == [[1, 0.4], [0.4, 1]]
