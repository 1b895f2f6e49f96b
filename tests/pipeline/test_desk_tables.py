"""Asset tables that were once misread, with their right values. The companies are made up."""

import zipfile

import pytest

from desk_files import CALL, column, notes, refused, understood, written
from dualvol import InputError, Problem
from dualvol.cli import main
from helpers import ONE_ASSET

BANDS = {"vol_min": 0.2, "vol_max": 0.3}
FUND = BANDS | {"exclude": ["cash", "futures"]}
HEAD = "Ticker,Price,Min vol,Max vol"


@pytest.fixture
def read(tmp_path):
    def read(content, contract=CALL, **market):
        return understood(
            {"table": written(tmp_path, content), "correlation": 0.3} | market, contract
        )

    return read


@pytest.mark.parametrize(
    ("content", "market", "right"),
    [
        (
            f"{HEAD},Dividend,Dividend Yield\nA,226.5,20%,30%,0.26,0.46%\nB,140,35%,55%,0.01,0.03%",
            {},
            {"dividend": [0.0046, 0.0003]},
        ),
        (
            f"{HEAD},Annual Dividend ($),Yield (%)\nA,200,20%,30%,0.88,0.44\nB,64,25%,41%,-,-",
            {},
            {"dividend": [0.0044, 0]},
        ),
        (
            [
                [*HEAD.split(","), "Dividend yield"],
                ["A", 226.5, 0.2, (0.3, "0%"), (0.46, '0.00"%"')],
                ["B", 410, (20, "0\\%"), 0.3, (75, '0" bp"')],
            ],
            {},
            {"dividend": [0.0046, 0.0075], "vol_min": [0.2, 0.2], "vol_max": [0.3, 0.3]},
        ),
        (
            "Ticker dell'emittente,Nome,Asset Class,Valore di mercato,Ponderazione (%),Nominale,"
            "Prezzo\nOSPR,OSPREL SPA,Azionario,600000,60,12000,50\n"
            "T,T NV,Azionario,400000,40,16000,25",
            FUND,
            {"share_of_value": [0.6, 0.4], "spot": [50, 25], "name": ["OSPR", "T"]},
        ),
        (
            "An index,,,,\nSymbol,Company Name,Index Weight,Last,Change\n"
            "OSPR,Osprel Inc,60.00%,75.10,+0.42\nTNDR,Tindra Corp,40.00%,18.40,-0.09",
            FUND,
            {"spot": [75.1, 18.4], "share_of_value": [0.6, 0.4]},
        ),
        (
            'Ticker,% of market value,Market value,Shares\nA,70.0%,"US$700,000.00","10,000"\n'
            'B,20.0%,"US$200,000.00","8,000"\n7001,10.0%,"US$100,000.00","2,500"\n,,,\n'
            '"These figures are rounded, so they need not add up.",,,',
            FUND,
            {"share_of_value": [0.7, 0.2, 0.1], "spot": [70, 25, 40]},
        ),
        (
            "fund,company,ticker,shares,market value ($),weight (%)\n"
            "Z,OSPREL INC,OSPR,10000,$500000,50%\nZ,TINDRA CORP,TNDR,15000,$300000,30%\n"
            "Z,NORVALE FS INST 212,,200000,$200000,20%",
            FUND,
            {"share_of_value": [0.625, 0.375], "name": ["OSPR", "TNDR"]},
        ),
        (
            "Ticker,Holdings name,Shares,Market value*,% of fund*,Sector\n"
            "OSPR,Osprel Inc.,10000,500000,50.0,Software\nTNDR,Tindra,16000,304000,30.4,Chemicals\n"
            "CASH,Lowmeadow Financial,4000,196000,19.6,Regional Banks",
            FUND,
            {"share_of_value": [0.5, 0.304, 0.196]},
        ),
        (
            "Emittententicker;Name;Gewichtung (%);Kurs;Börse\nVEL;VELLORA;40,0;10,0;Madrid\n"
            "VEL;VELMONT;30,0;10,0;Paris\nKRN;KORNLI;20,0;10,0;Zürich\nKRNP;KORNLI;10,0;10,0;Zürich",
            FUND,
            {"share_of_value": [0.4, 0.3, 0.2, 0.1]},
        ),
        (
            "Symbol,Description,Quantity,Last Price,Current Value,Type\n"
            "SPAXX**,HELD IN MONEY MARKET,,,$900,Cash\n"
            "A,MILLS,30,$10,$300,Cash\nB,BANK,5,$20,$100,Cash",
            FUND,
            {"share_of_value": [0.75, 0.25]},
        ),
        (f"{HEAD}\nA,200,20%,30%\nB,100,30%,50%\nTotal,300,25%,40%", {}, {"spot": [200, 100]}),
        (f"{HEAD}\nA,200,20%,30%\nB,100,30%,50%\nAverage,150,25%,40%", {}, {"spot": [200, 100]}),
        (f"{HEAD}\n,USD,%,%\nA,200,20,30\nB,100,30,50", {}, {"vol_min": [0.2, 0.3]}),
        (f"{HEAD},Div yield (bp)\nA,200,0.2,0.3,46\nB,1,0.3,0.5,0", {}, {"dividend": [0.0046, 0]}),
        (
            "Ticker,Price,Volatility,\n,,Min,Max\nA,9,18%,29%\nB,8,25%,41%",
            {},
            {"vol_max": [0.29, 0.41]},
        ),
        ("name,A,B\nspot,90,110\nvol_min,0.1,0.2\nvol_max,0.3,0.4", {}, {"spot": [90, 110]}),
        ('"spot","weight"\n"A",90.5,1\n"B",110,2', BANDS, {"name": ["A", "B"], "units": [1, 2]}),
        # These only look suspicious.
        ("Ticker,Price,Weight\nA,9,50%\nB,8,30%\nSUM,7,20%", BANDS, {"name": ["A", "B", "SUM"]}),
        ("Price,Weight,Ticker\n50,100,7203\n60,200,BASF", BANDS, {"name": ["7203", "BASF"]}),
    ],
    ids=range(19),
)
def test_right_values(read, content, market, right):
    facts = read(content, **market)
    for key, values in right.items():
        assert column(facts, key) == pytest.approx(values)


@pytest.mark.parametrize(
    ("content", "match", "key", "readings"),
    [
        (
            f"{HEAD},Dividend\nA,200,20%,30%,0.26\nB,100,20%,30%,0.01",
            "row 2: dividend: 0.26 with no percent sign",
            "dividend",
            [[0.0026, 0.0001], [0.26, 0.01], [0.0013, 0.0001]],
        ),
        (
            f"{HEAD},Dividend\nA,200,20%,30%,$0.06\nB,100,20%,30%,$0.01",
            "is money, and a yield is needed",
            "dividend",
            [[0.0003, 0.0001], [0, 0]],
        ),
        (
            f"{HEAD},Index weight,Fund weight\nA,1,20%,30%,60%,70%\nB,2,20%,30%,40%,30%",
            "two columns may be the weight: 'Index weight' and 'Fund weight'",
            "share_of_value",
            [[0.6, 0.4], [0.7, 0.3]],
        ),
        (
            f"{HEAD},Osuus (%)\nA,1,20%,30%,60\nB,1,20%,30%,40",
            "may be the basket's weights, or else they are all equal",
            "share_of_value",
            [[0.6, 0.4], [0.5, 0.5]],
        ),
        (
            "Yhtiö,Osuus (%),Hinta,Min vol,Max vol\nA,60,12.5,20%,30%\nB,40,7,20%,30%",
            "has no column for spot, weight",
            "share_of_value",
            [[0.6, 0.4]],
        ),
        (
            f"{HEAD},Weight\nA,1,20%,30%,60%\nB,1,20%,30%,40%\nOur fund,1,20%,30%,100%",
            "row 4: its 'Weight' is the sum of the others'.*add 'Our fund' to market.exclude",
            "share_of_value",
            [[0.3, 0.2, 0.5]],
        ),
        (
            f"Fund,{HEAD}\nX,A,1,20%,30%\nX,B,2,20%,30%\nY,C,3,20%,30%",
            "has holdings for each 'Fund' of X, Y",
            "spot",
            [[3], [1, 2, 3]],
        ),
        (
            "Ticker;Price;Min vol;Max vol\nA;1.234;20%;30%\nB;7;20%;30%",
            "'1.234' may be 1.234 or 1234",
            "spot",
            [[1.234, 7], [1234, 7]],
        ),
        (
            "Ticker,Min vol,Max vol,Price,Comment\nA,0.2,0.3,1,250.50\nB,0.3,0.5,100,ok",
            "row 2: has the number 250.50 under 'Comment'",
            "spot",
            [[1, 100]],
        ),
    ],
    ids=range(9),
)
def test_each_reading_has_a_line_that_gives_it(read, content, match, key, readings):
    lines = refused(lambda: read(content), match)
    found = [column(read(content, columns=each), key) for each in lines]
    assert found == [pytest.approx(each) for each in readings]


def test_a_line_keeps_what_was_said_and_a_heading_stays_text(read):
    content = '"Bo""lag\x7f",Kurs\\x,Min vol,Max vol\nA,12,20,30%\nB,7,20,30%'
    said = {"table": {"name": 'Bo"lag\x7f', "spot": "Kurs\\x"}}
    first, _ = refused(lambda: read(content, columns=said), "20 with no percent sign")
    assert first["table"].items() > said["table"].items()
    assert column(read(content, columns=first), "vol_min") == [0.2, 0.2]


def test_columns_by_number_with_no_header(read):
    said = {
        "header": 0,
        "name": 2,
        "spot": {"heading": 1, "scale": 0.01},
        "vol_max": {"value": 0.4},
    }
    facts = read("1250,A\n700,B", vol_min=0.1, columns={"table": said})
    assert [column(facts, key) for key in ("spot", "vol_max")] == [[12.5, 7], [0.4, 0.4]]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"table": {"spot": "Pryce"}},
            "table.spot: .* has no column 'Pryce'; did you mean 'Price'",
        ),
        ({"table": {"Price": "spot"}}, 'the heading goes on the right, as in spot = "Price"'),
        ({"table": {"spot": {"heading": "Price", "unit": "days"}}}, "'days' does not suit a spot"),
        ({"table": {"spot": {"heading": "Price", "scale": 0}}}, "scale: must not be zero"),
        ({"table": {"spot": 9}}, "has no column 9"),
        ({"table": {"only": {"Ticker": "Z"}}}, "only leaves no row"),
        ({"history": {"close": "Price"}}, "columns.history: has no effect"),
        ({"tabel": {}}, "did you mean 'table'"),
        ("Price", "expected a table"),
    ],
)
def test_bad_columns_name_the_key(read, columns, message):
    with pytest.raises(InputError, match=message):
        read(f"{HEAD}\nA,1,20%,30%", columns=columns)


def test_check_accounts_for_every_column(tmp_path, capsys):
    written(tmp_path, "Ticker,Price,Last,Min vol (%),Max vol,Beta,Mood\nA,9,8,20,30%,1.1,calm")
    (path := tmp_path / "p.toml").write_text(
        '[market]\ntable = "data.csv"\n[contract]\nmaturity = 1\n'
        'legs = [{kind = "call", strike = 9}]'
    )
    assert main(["check", str(path), "--no-estimate"]) == 0
    printed = capsys.readouterr().out
    for line in (
        "name: Ticker",
        "spot: Price",
        "passed over for 'Price': Last",
        "vol_min, in %: Min vol (%)",
        "not needed: Beta",
        "not understood, and not used: Mood",
        "these columns were not used: 'Mood'",
    ):
        assert line in printed


def test_a_column_that_has_the_matrixs_names_orders_the_assets(read, tmp_path):
    matrix = written(tmp_path, ",A,B,C\nA,1,0.1,0.2\nB,0.1,1,0.3\nC,0.2,0.3,1", "rho")
    facts = read("Tunnus,Price\nC,3\nA,1\nB,2", correlation=matrix, **BANDS)
    assert dict(zip(column(facts, "name"), column(facts, "spot"), strict=True))["A"] == 1


def test_tiny_yields_under_a_percent_heading_get_a_note(read):
    facts = read("Ticker,Price,Dividend yield (%)\nA,1,0.03\nB,2,0", **BANDS)
    assert column(facts, "dividend") == [0.0003, 0]
    assert "its largest is 0.03% a year" in notes(facts)


def test_several_currencies_get_a_note(read):
    facts = read("Ticker,Price,Currency\nA,1,USD\nB,2,EUR", **BANDS)
    assert "in EUR, USD; currencies are not converted" in notes(facts)


def test_formatted_empty_cells_never_reach_openpyxl(tmp_path):
    from dualvol.inputs.grid.workbooks import xlsx_pages

    path = written(tmp_path, [["spot", *[None] * 16_382, (None, "0%")], [5], [(None, "0%")]])
    assert b"XFD1" in zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml")
    ((_, rows),) = xlsx_pages("data", path.read_bytes())
    assert list(rows) == [(1, ["spot"]), (2, [5])]


def test_words_may_be_in_any_case():
    def tables(case):
        market = ONE_ASSET | {"assets": 2, "correlation": 0, "dynamics": case("lognormal")}
        contract = {key: case(word) for key, word in words.items()} | {"maturity": 1}
        contract["legs"] = [{"kind": case("put"), "strike": 100}]
        contract["barriers"] = [{"kind": case("up_and_out"), "level": 120}]
        return Problem(market, contract, {"method": case("tight"), "tolerance": 0.1}).to_dict()

    words = {"side": "ask", "underlying": "basket", "weights_are": "value", "fixings": "continuous"}
    assert tables(str.upper) == tables(str.title) == tables(str)


def test_normal_in_capitals_still_refuses_lognormal_bands(tmp_path):
    history = written(tmp_path, "Date,A\n2030-01-02,1")
    with pytest.raises(InputError, match="required under normal dynamics"):
        Problem({"history": history, "dynamics": "NORMAL"}, CALL)


@pytest.mark.parametrize(
    ("content", "key", "right"),
    [
        ("Ticker,Price,Side,Weight\nA,1,Long,3\nB,1,Short,2", "units", [3, -2]),
        ("Ticker,Shares,Market value\nA,30,300\nB,-5,100", "share_of_value", [0.75, -0.25]),
        ("name,spot,weight,value\nA,180,2,360\nB,410,1,410", "units", [2, 1]),
        ("name,spot,weight,position\nA,180,2,7\nB,410,1,9", "units", [2, 1]),
        ("Ticker,Price %,Last price\nA,1.2,180\nB,0.4,410", "spot", [180, 410]),
        ("Ticker,Shares,Value (x$1000)\nA,100,18\nB,100,41", "spot", [180, 410]),
        ("Name,Price\nMills,9\nBank,9\nDow Jones Industrial Average,9", "spot", [9, 9, 9]),
        ("Name,Price,Weight\nTotal Market,9,50%\nB,8,30%\nC,7,20%", "spot", [9, 8, 7]),
        ("Name,Price,Type\nBitcoin,9,Cryptocurrency\nMills,8,Equity", "spot", [9, 8]),
        ("Ticker,Price\nA,9\nB,8\nSPAXX,1.00\nA 06/21/2027 10.00 C,2", "spot", [9, 8]),
        (",RIC,Price\n3,A.O,9\n17,B.N,8", "name", ["A.O", "B.N"]),
        ("Name,Price\nLiquidity Mills Inc,9\nBank,8\nZ Dollar Liquidity Acc,104", "spot", [9, 8]),
        ("Ticker,Price,trailingAnnualDividendYield\nA,9,0.005\nB,8,0", "dividend", [0.005, 0]),
    ],
    ids=range(13),
)
def test_what_a_line_and_its_weight_are(read, content, key, right):
    assert column(read(content, **FUND), key) == pytest.approx(right)


def test_names_that_no_other_file_has_are_not_paired_by_position(read, tmp_path):
    matrix = written(tmp_path, ",SIE GY,SAP GY\nSIE GY,1,0.1\nSAP GY,0.1,1", "rho")
    given = BANDS | {"correlation": matrix}
    table = "RIC,Price\nSAPG.DE,1\nSIEGn.DE,2"
    (line,) = refused(lambda: read(table, **given), "none of the names under 'RIC'")
    assert column(read(table, columns=line, **given), "name") == ["SIE GY", "SAP GY"]


@pytest.mark.parametrize(
    "matrix",
    [
        "1,0.3,0.2,C\n0.3,1,0.1,B\n0.2,0.1,1,A",
        "1,0.3,0.2\n0.3,1,0.1\n0.2,0.1,1\nC,B,A",
        ",C,B,A\nC,-,NA,NA\nB,0.3,-,NA\nA,0.2,0.1,-",
    ],
)
def test_a_matrixs_labels_may_be_on_any_side(tmp_path, matrix):
    market = ONE_ASSET | {"names": list("ABC"), "correlation": written(tmp_path, matrix)}
    assert Problem(market, CALL).to_dict()["market"]["correlation"][0] == [1, 0.1, 0.2]


def test_dividends_in_money_use_the_spots_wherever_they_are(read):
    said = {"table": {"dividend": {"heading": "DPS", "unit": "money", "scale": 4}}}
    facts = read("Ticker,DPS\nA,0.25\nB,1", spot=[200, 100], columns=said, **BANDS)
    assert column(facts, "dividend") == pytest.approx([0.005, 0.04])
