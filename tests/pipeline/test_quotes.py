"""Hedges as they are given, in a problem or a spreadsheet, and those that no model matches."""

import contextlib
import datetime
import re

import pandas as pd
import pytest

from dualvol import InputError, Problem
from dualvol.problem.spec import spec_of
from dualvol.results import sides
from dualvol.results.summary import summarise
from dualvol.results.text import describe
from dualvol.understood.facts import facts_of
from helpers import CALL_SPREAD, ONE_ASSET, QUICK, black

TODAY = datetime.date(2031, 3, 3)
BARRIER = {"barriers": [{"kind": "up_and_out", "level": 130}], "fixings": 4}
CONTRACT = {"maturity": 1, "legs": CALL_SPREAD}
HEDGES = [
    {"kind": "call", "strike": 100, "maturity": 1, "bid": 5.9, "ask": 6.1},
    {"kind": "put", "strike": 95, "maturity": 0.2, "bid": 0.7, "ask": 0.85},
]
CLEAN = Problem(ONE_ASSET | {"date": TODAY}, CONTRACT, hedges=HEDGES).to_dict()


def quote(strike, vol, kind="call", **more):
    price = float(black(kind, 100, strike, vol))
    return {"kind": kind, "strike": strike, "maturity": 1, "bid": price, "ask": price} | more


def read(folder, text):
    (path := folder / "quotes.csv").write_text(text)
    return Problem(ONE_ASSET | {"date": TODAY, "quotes": path}, CONTRACT)


@pytest.mark.parametrize(
    "text",
    [
        "kind,strike,maturity,bid,ask\ncall,100,1,5.9,6.1\nput,95,0.2,0.7,0.85",
        "Type;Expiry;Strike;Bid;Offer\nC;02.03.2032;100;5,9;6,1\nP;15.05.2031;95;0,7;0,85",
        "Quotes at noon\n\nUnderlying,Expiration Date,Call/Put,Strike Price,Last,Bid,Ask\n"
        'QZF,"Mar 2, 2032",Call,100.00,6,$5.90,$6.10\nQZF,"May 15, 2031",Put,95.00,,$0.70,$0.85\n'
        "\nDelayed by 15 minutes",
    ],
    ids=range(3),
)
def test_spreadsheets_of_quotes(tmp_path, text):
    assert read(tmp_path, text).to_dict() == CLEAN


def test_a_frame_of_quotes():
    market = ONE_ASSET | {"date": TODAY, "quotes": pd.DataFrame(HEDGES)}
    assert Problem(market, CONTRACT).to_dict() == CLEAN == Problem(**CLEAN).to_dict()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("call,100,1,6.2,6.1", "row 2: bid: 6.2 is above the ask, 6.1"),
        ("call,100,1,,6.1", "row 2: bid: expected a number, not an empty cell"),
        ("call,100,1,15%,16%", "row 2: bid: is a percentage"),
        ("cal,100,1,5.9,6.1", "did you mean 'call'?"),
        ("call,100,2031-01-17,5.9,6.1", "row 2: maturity"),
        ("call,100,04/05/2032,5.9,6.1", "row 2: '04/05/2032' may be 2032-04-05 or 2032-05-04"),
        ("call,100,1,9,9.1", "row 2: the 1-year 100 call is bid at 9 (implied volatility 22.61%)"),
    ],
)
def test_bad_quotes_name_the_row(tmp_path, row, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, f"kind,strike,maturity,bid,ask\n{row}")


@pytest.mark.parametrize(
    ("market", "contract", "hedge", "message"),
    [
        ({}, {"exercise": "american"}, {}, "hedges: do not go with early exercise"),
        ({"assets": 4, "correlation": 0}, BARRIER, {"asset": 1}, "a market of at most 3"),
        ({}, {}, {"limit": 1, "quantity": 2}, "hedges[1].quantity: 2 is beyond the limit"),
        ({}, {}, quote(100, 0.08), "(implied volatility 8.00%), but models in the band"),
    ],
)
def test_hedges_that_are_refused(market, contract, hedge, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Problem(ONE_ASSET | market, CONTRACT | contract, hedges=[HEDGES[0] | hedge])


def test_quotes_that_no_model_matches_together(price, tmp_path):
    """Each is inside the band, but a call and a put of one strike have one volatility."""
    hedges = [quote(100, 0.12), quote(120, 0.12, bid=0, ask=9), quote(100, 0.18, "put")]
    with pytest.raises(InputError, match="matches these quotes together") as refused:
        price(Problem(ONE_ASSET, CONTRACT, QUICK, hedges=hedges), tmp_path)
    assert re.search(r"buy 1 of .*12\.00%.*hedges\[1\].*sell 1 of .*18\.00%", str(refused.value))
    assert "hedges[2]" not in str(refused.value)
    assert not list(tmp_path.iterdir())


def test_an_index_option_beyond_what_the_basket_can_do(price):
    """Independent assets at 20% make a basket of about 14%."""
    market = ONE_ASSET | {"assets": 2, "correlation": 0}
    with pytest.raises(
        InputError, match=r"hedges\[1\].* 18\.00%.*volatilities 7\.\d+% to 14\.\d+%"
    ):
        price(Problem(market, CONTRACT, QUICK, hedges=[quote(100, 0.18)]))


def test_a_quote_that_only_the_drift_of_the_weights_rules_out(price):
    """Today's weights allow 15.8%. But the basket rises with its wilder asset, so that at the
    lowest volatilities this call is worth 0.525, by quadrature. That is 17.1%."""
    market = ONE_ASSET | {"vol_min": [0.1, 0.3], "vol_max": [0.2, 0.4], "correlation": 0}
    with pytest.raises(InputError, match=r"hedges\[1\].* 16\.50%.*price it from 0\.5[1-3]"):
        price(Problem(market, CONTRACT, QUICK, hedges=[quote(130, 0.165)]))


def on_arbitrage(notes):
    return [each for each in notes if each.startswith("The quotes allow arbitrage")]


@pytest.mark.parametrize(
    ("hedge", "noted"),
    [
        (quote(100, 0.05, limit=5), True),
        (quote(100, 0.25, "put", limit=5), True),
        (quote(100, 0.05, quantity=1), True),
        (quote(100, 0.05, limit=0), False),
        (quote(100, 0.2, limit=5), False),
    ],
)
def test_check_names_a_limited_quote_outside_the_band(hedge, noted):
    problem = Problem(ONE_ASSET, CONTRACT, hedges=[HEDGES[0], hedge])
    notes = on_arbitrage(facts_of(spec_of(problem))["notes"])
    assert [re.findall(r"hedges\[\d\]", each) for each in notes] == [["hedges[2]"]] * noted


DIGITAL = {"kind": "digital_call", "strike": 100, "maturity": 1, "bid": 0.9, "ask": 0.91}
PAIR = {"assets": 2, "correlation": 0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "side", "hedges", "named"),
    [
        ({}, "ask", [quote(100, 0.12, limit=1), quote(100, 0.18, "put", limit=1)], "12"),
        ({}, "bid", [quote(100, 0.05, limit=5)], "1"),
        ({}, "both", [quote(100, 0.05, limit=5), quote(110, 0.15, limit=1)], "1"),
        ({}, "both", [quote(100, 0.11, limit=1), quote(102, 0.19)], "12"),
        ({}, "ask", [quote(100, 0.12, limit=1e6), quote(100, 0.18, "put")], "12"),
        ({}, "ask", [quote(110, 0.15), DIGITAL | {"limit": 3}], "2"),
        (PAIR, "bid", [quote(100, 0.18, limit=1)], "1"),
        (PAIR, "ask", [quote(90, 0.11, limit=0.1), quote(110, 0.11, limit=0.1)], ""),
        ({}, "both", [quote(90, 0.15, limit=0.1), quote(110, 0.15, limit=0.1)], ""),
        ({}, "both", [quote(90, 0.2, limit=0.1), quote(100, 0.2, "put", limit=0.1)], ""),
    ],
)
def test_limited_quotes_get_a_note_just_if_they_allow_arbitrage(price, market, side, hedges, named):
    result = price(Problem(ONE_ASSET | market, CONTRACT | {"side": side}, QUICK, hedges=hedges))
    summary = summarise(result)
    for each in (summary, *(summary[key] for key in ("bid", "ask") if side == "both")):
        notes = on_arbitrage(each["notes"])
        assert len(notes) == bool(named)
        assert re.findall(r"hedges\[(\d)\]", "".join(notes)) == list(named)
    assert ("The quotes allow arbitrage" in describe(summary)) == bool(named)


@pytest.mark.slow
def test_a_bid_above_the_ask_gets_a_note_even_if_no_trade_was_found(price):
    problem = Problem(ONE_ASSET, CONTRACT, QUICK, hedges=[quote(100, 0.05, limit=5)])
    ask = price(problem).assign_attrs(notes=[])
    for shift, noted in ((0, 0), (10, 1)):
        both = sides.both_sides(ask.assign(interval=ask.interval + shift), ask)
        assert len(on_arbitrage(both.attrs["notes"])) == noted


@pytest.mark.parametrize(
    ("asset", "time", "is_blacks"), [(2, 0.5, True), (1, 1.5, True), (1, 0.5, False)]
)
def test_only_a_dividend_in_its_own_life_puts_off_a_quotes_check(asset, time, is_blacks):
    market = ONE_ASSET | {"assets": 2, "correlation": 0}
    market["cash_dividends"] = [{"asset": asset, "time": time, "amount": 1}]
    refused = pytest.raises(InputError, match="models in the band price it from")
    with refused if is_blacks else contextlib.nullcontext():
        Problem(market, CONTRACT | {"maturity": 2}, hedges=[quote(100, 0.3, asset=1)])
