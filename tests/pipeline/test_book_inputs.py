"""How a book is read, and how it is split."""

import datetime
import json

import pandas as pd
import pytest

from desk_files import TODAY, refused, written
from dualvol import InputError, Problem
from dualvol.books.plan import plan_book
from dualvol.cli import main
from dualvol.problem.book import MAX_TRADES
from dualvol.problem.spec import spec_of
from helpers import leg
from random_books import book, dispersion, stocks, trade

CALL = leg("call", 100)
MARKET = (
    '[market]\nnames = ["A", "B"]\nspot = 100\nvol_min = 0.1\nvol_max = 0.2\ncorrelation = 0.3\n'
)
HEADER = "name,asset,kind,strike,maturity,quantity\n"


def split(problem):
    plan = plan_book(spec_of(problem))
    return [[[each.name for each in part.trades] for part in g.parts] for g in plan.groups]


def from_table(tmp_path, text, more=""):
    (tmp_path / "positions.csv").write_text(text)
    (tmp_path / "book.toml").write_text(f'{MARKET}{more}[book]\ntable = "positions.csv"\n')
    return tmp_path / "book.toml"


@pytest.mark.parametrize(
    ("trades", "message"),
    [
        ([trade("x", CALL, assets=["Z"])], r"trades\[1\] \('x'\).assets: 'Z' is not among"),
        ([trade("x", CALL, assets=["A", "a"])], "'a' is there twice"),
        ([trade("x", CALL, assets="A")], "expected a list of names"),
        (
            [trade("x", CALL), trade("X", CALL)],
            r"trades\[2\]: the name 'X' is also that of trades\[1",
        ),
        ([trade("x", CALL, side="bid")], "book.side is for the whole book"),
        ([trade("x", CALL, weights=[1, 2, 3])], r"\('x'\).weights: has 3 entries"),
        ([trade("x", leg("cal", 100))], r"\('x'\).legs\[1\].kind"),
        ([trade("x", CALL, quantity=float("nan"))], "quantity: expected a finite number"),
        ([trade(n, CALL) for n in range(MAX_TRADES + 1)], r"trades\[2001\]: is beyond the limit"),
        ([], "needs at least one"),
    ],
)
def test_a_bad_trade_is_named(trades, message):
    with pytest.raises(InputError, match=message):
        Problem(stocks(2), trades=trades)


def test_what_does_not_go_with_a_book_is_refused():
    trades = dispersion(2)
    for more in ({"contract": {"maturity": 1, "legs": [CALL]}}, {"credit": {"intensity": 0.1}}):
        with pytest.raises(InputError, match="does not go with a book"):
            Problem(stocks(2), trades=trades, **more)
    with pytest.raises(InputError, match="'basked' is not among the trades; did you mean"):
        book(stocks(2), trades, adding="basked")
    with pytest.raises(InputError, match="a book needs 'tight'"):
        split(book(stocks(2), trades, method="pde"))
    quote = {"kind": "call", "strike": 100, "maturity": 1, "bid": 10, "ask": 11, "asset": "B"}
    with pytest.raises(InputError, match=r"hedges\[1\]: no trade of the book depends"):
        split(book(stocks(2), trades[1:2], hedges=[quote]))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,Z,call,100,1,1\n", "positions.csv, row 2: asset: 'Z' is not among the assets"),
        ("x,A,call,100,1,1\nx,B,put,90,1,1\n", "row 3: the name 'x' is also that of .* row 2"),
        ("x,,call,100,1,1\n", "row 2: asset: is empty"),
        ("x,A,call,100,1,\n", "row 2: quantity: expected a number"),
        ("x,A,call,95%,1,1\n", "row 2: strike: is a percentage"),
        ("x,A,call,100,1,1,5\n", "row 2: has more cells than the header"),
        ("x,A,swap,100,1,1\n", "row 2: kind: unknown value"),
    ],
)
def test_a_bad_row_is_named_and_exits_2(rows, message, tmp_path):
    path = from_table(tmp_path, HEADER + rows)
    with pytest.raises(InputError, match=message):
        Problem.load(path)
    assert main(["price", str(path)]) == 2


@pytest.mark.parametrize(
    ("heading", "cell", "quantity"),
    [
        ("Buy/Sell", "Sell", -2),
        ("Action", "Sell to open", -2),
        ("Side", "Long", 2),
        ("Multiplier", "100", 200),
        ("Style", "E", 2),
    ],
)
def test_a_column_that_changes_the_quantity(tmp_path, heading, cell, quantity):
    path = from_table(tmp_path, f"{heading},{HEADER}{cell},x,A,call,100,1,2\n")
    assert Problem.load(path).to_dict()["trades"][0]["quantity"] == quantity


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"Barrier,{HEADER}120,x,A,call,100,1,1", "row 2: '120' under 'Barrier' is not read"),
        (f"Style,{HEADER}American,x,A,call,100,1,1", "rows are live European options"),
        (f"Notional,{HEADER}1e6,x,A,call,100,1,1", "in units of the asset"),
        (f"Side,{HEADER}Buy,x,A,call,100,1,-1", "is long by 'Side', and short by its size"),
        (f"Side,{HEADER}Vente,x,A,call,100,1,1", "expected buy or sell, not 'Vente'"),
        (f"Way,{HEADER}Sell,x,A,call,100,1,1", "'Way' may say which positions are short"),
        (f"Product,{HEADER}Asian,x,A,call,100,1,1", "'Asian' under 'Product' is not read"),
        (f"Position,{HEADER}Short,x,A,call,100,1,1", "'Position' may say which"),
        (f"Position,{HEADER}-1,x,A,call,100,1,1", "two columns may be the quantity"),
        (f"{HEADER}Short positions\nx,A,call,100,1,1", "row 2: heads short positions"),
        (f"Trade date,{HEADER}2026-01-05,x,A,call,100,1Y,1", "from today, or from 'Trade date'"),
        (
            f"As of,{HEADER}2026-01-05,x,A,call,100,1,1\n2026-01-06,y,A,call,100,1,1",
            "has rows for each 'As of'",
        ),
        (f"{HEADER}x,A,call,100,1,1\nshares,B,,,,500", "row 3: strike: expected a number"),
    ],
)
def test_a_column_or_row_that_would_change_the_books_meaning_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        Problem.load(from_table(tmp_path, text))


def test_listed_contracts_need_their_size(tmp_path):
    table = written(tmp_path, "Symbol,Quantity\nB270618P00095000,-3\nTotal,-3")
    market = stocks(2) | {"date": TODAY}
    lines = refused(lambda: Problem(market, book={"table": table}), "may count listed contracts")
    books = [Problem(market | {"columns": each}, book={"table": table}) for each in lines]
    (first,), (second,) = (each.to_dict()["trades"] for each in books)
    assert (first["quantity"], second["quantity"], first["assets"]) == (-300, -3, [2])
    assert (first["legs"][0]["kind"], first["legs"][0]["strike"]) == ("put", 95)


def test_too_many_positions_are_refused_as_trades(tmp_path):
    with pytest.raises(InputError, match="beyond the limit of 2,000 trades"):
        Problem.load(from_table(tmp_path, HEADER + "x,A,call,100,1,1\n" * 2200))


def test_a_spreadsheet_a_frame_and_tables_give_the_same_book(tmp_path):
    text = "Positions\n\nTrade;Ticker;Type;Strike;Expiry;Qty\n"
    text += "#1;a;C;97,5;2027-07-02;-1,5\nTotal;;;;;-1,5\n"
    read = Problem.load(from_table(tmp_path, text, "date = 2027-01-01\n")).to_dict()
    row = {"name": "#1", "asset": "A", "kind": "call", "strike": 97.5, "quantity": -1.5}
    frame = pd.DataFrame([row | {"maturity": datetime.date(2027, 7, 2)}])
    listed = trade("#1", leg("call", 97.5), assets=["A"], quantity=-1.5, maturity="2027-07-02")
    assert Problem(read["market"], book={"table": frame}).to_dict() == read
    assert Problem(read["market"], trades=[listed]).to_dict() == read
    assert Problem(**read).to_dict() == read


def test_the_markets_weights_are_the_default_and_a_row_can_name_their_basket():
    table = pd.DataFrame({"spot": [50, 200], "weight": [1.5, 0.125]}, index=["A", "B"])
    market = {"table": table, "vol_min": 0.1, "vol_max": 0.2, "correlation": 0.3}
    row = {"asset": "index", "kind": "put", "strike": 90, "maturity": 1, "quantity": 1}
    own = trade("own", CALL, weights=pd.Series({"B": 0.25, "A": 1.0}))
    given = Problem(market, trades=[trade("index", CALL), own], book={"table": pd.DataFrame([row])})
    index, own, put = given.to_dict()["trades"]
    assert index["weights"] == put["weights"] == [1.5, 0.125]
    assert (own["assets"], own["weights"]) == ([2, 1], [0.25, 1.0])


def test_only_an_uncertain_volatility_links_trades():
    trades = [trade("AB", CALL, assets=["A", "B"]), trade("BC", CALL, assets=["B", "C"])]
    assert split(book(stocks(3), trades)) == [[["AB", "BC"]]]
    certain = stocks(3, vol_min=[0.1, 0.2, 0.1], vol_max=0.2)
    assert split(book(certain, trades)) == [[["AB"]], [["BC"]]]


def test_an_exercise_that_no_model_affects_is_a_group_of_its_own():
    market = stocks(2, vol_min=[0.2, 0.1], vol_max=0.2, correlation=None)
    market |= {"correlation_min": 0.1, "correlation_max": 0.5}
    put = trade("put", leg("put", 100), assets=["A"], exercise="american", quantity=-1)
    assert split(book(market, [trade("basket", CALL), put])) == [[["basket"]], [["put"]]]


def test_opposite_trades_cancel_even_where_nothing_is_uncertain():
    trades = [trade("long", CALL), trade("short", CALL, quantity=-1)]
    assert split(book(stocks(1, vol_max=0.15), trades)) == [[]]


def test_correlations_that_limit_one_another_link_trades():
    trades = [trade("AB", CALL, assets=["A", "B"]), trade("CD", CALL, assets=["C", "D"])]

    def market(across):
        low = [[1, 0, across, across], [0, 1, across, across]]
        low += [[across, across, 1, 0], [across, across, 0, 1]]
        high = [[max(each, 0.9) if each != across else each for each in row] for row in low]
        return stocks(4, correlation=None, correlation_min=low, correlation_max=high)

    assert split(book(market(0.2), trades)) == [[["AB"]], [["CD"]]]
    assert split(book(market(0.7), trades)) == [[["AB", "CD"]]]


def test_states_are_netted_while_their_product_is_small():
    def out_at(level):
        return trade(level, CALL, barriers=[{"kind": "up_and_out", "level": level}], fixings=4)

    ((first, second),) = split(book(stocks(1), [*map(out_at, range(120, 127)), trade("v", CALL)]))
    assert (len(first), len(second)) == (6, 2)
    assert "v" in first


def test_check_says_what_is_netted_and_what_it_will_cost(tmp_path, capsys):
    path = from_table(tmp_path, HEADER + "x,A,call,100,1,1\ny,A,put,90,2,-1\nz,B,call,100,1,1\n")
    assert main(["check", str(path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["groups"] == [[["x", "y"]], [["z"]]]
    assert "put struck at 90" in facts["trades"][1]["terms"]
    assert facts["estimate"]["seconds"] > 0
    assert main(["check", str(path), "--no-estimate"]) == 0
    assert "Group 2: 'z'." in capsys.readouterr().out
