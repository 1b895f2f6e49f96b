"""Option chains as they are downloaded. Every quote is made at a known volatility."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

from desk_files import (
    EXPIRY,
    FUND_PRICES,
    TODAY,
    YEARS,
    column,
    notes,
    price_of,
    refused,
    understood,
    written,
)
from dualvol import InputError, Problem
from dualvol.problem.spec import spec_of
from dualvol.understood.facts import facts_of
from dualvol_engine.market.smile_band import Smile, fitting_band
from helpers import QUICK, leg

MARKET = {"date": TODAY, "spot": 100, "vol_min": 0.1, "vol_max": 0.4}
DIGITAL = {"maturity": EXPIRY, "legs": [leg("digital_call", 100)]}
PAIR = {"names": ["AAPL", "BRK.B"], "correlation": 0.5}
STRIKES = (95, 100, 105)
CALLS = [("call", each) for each in STRIKES]
BOTH = [(kind, each) for each in STRIKES for kind in ("call", "put")]
PLAIN = "type,expiry,strike,bid,ask"


@pytest.fixture
def read(tmp_path):
    def read(content, name="data", **market):
        return understood(MARKET | {"quotes": written(tmp_path, content, name)} | market, DIGITAL)

    return read


def rows(header, row):
    """A line for each strike. {c} and {p} are the call's and the put's bid and ask."""

    def fields(strike):
        own = {
            k[0]: f"{price_of(k, strike) - 0.05:.4f},{price_of(k, strike) + 0.05:.4f}"
            for k in ("call", "put")
        }
        return own | {"k": strike, "occ": f"{1000 * strike:08d}", "e": EXPIRY, "t": TODAY}

    return "\n".join([header, *(row.format(**fields(each)) for each in STRIKES)]) + "\n"


def assert_quotes(facts, options):
    assert [(each["kind"], each["strike"]) for each in facts["hedges"]] == options
    assert column(facts, "maturity", "hedges") == pytest.approx([YEARS] * len(options))
    assert column(facts, "implied_volatility", "hedges") == pytest.approx(
        [0.25] * len(options), abs=1e-4
    )


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "\nAn index,Last: 100\n"
            + rows(
                "Expiration Date,Calls,Bid,Ask,Volume,Strike,Puts,Bid,Ask,Volume",
                "Fri Jun 18 2027,ZZX270618C{occ},{c},0,{k},ZZX270618P{occ},{p},0",
            ),
            BOTH,
        ),
        (rows("Expiry,Call Bid,Call Ask,Strike,Put Bid,Put Ask", "{e},{c},{k},{p}"), BOTH),
        (rows("[DTE],[C_BID],[C_ASK],[STRIKE],[P_BID],[P_ASK]", "182,{c},{k},{p}"), BOTH),
        (",CALLS,,,PUTS\n" + rows("Expiry,Bid,Ask,Strike,Bid,Ask", "{e},{c},{k},{p}"), BOTH),
        (
            rows("Expiry,Bid,Ask,Strike,Bid,Ask", "{e},{p},{k},{c}"),
            [(kind, each) for each in STRIKES for kind in ("put", "call")],
        ),
        (
            rows("contractSymbol,lastTradeDate,strike,bid,ask", "OSPR270618C{occ},{t},{k},{c}"),
            CALLS,
        ),
        (rows("Symbol,Bid,Ask", ".OSPR270618C{k},{c}"), CALLS),
        (rows("Ticker,Bid,Ask", "OSPR US 06/18/27 C{k} Equity,{c}"), CALLS),
        (rows("Instrument,Bid,Ask", "BTC-18JUN27-{k}-C,{c}"), CALLS),
        (
            rows("date,exdate,cp_flag,strike_price,best_bid,best_offer", "{t},{e},C,{k}000,{c}"),
            CALLS,
        ),
        (
            "Calls for June 18 2027\nExpires 2027-06-18\n"
            + rows("Strike,Bid,Ask", "{k},{c}")
            + rows("Puts\nStrike,Bid,Ask", "{k},{p}"),
            CALLS + [("put", each) for each in STRIKES],
        ),
        (rows("Type,Maturity,Strike,Bid,Ask\n,days,USD,USD,USD", "C,182,{k},{c}"), CALLS),
        (rows(PLAIN, "C,{e},{k},{c}") + "Total,,300,21.5,21.8", CALLS),
        (rows(PLAIN, "C,{e},{k},{c}") + "C,2026-12-18,100,1,1.1\nC,2026-11-20,100,1,1.1", CALLS),
        (
            rows(PLAIN, "C,{e},{k},{c}")
            + "\n".join(
                f"P,{EXPIRY},90,{x}" for x in ("0,0", "-,-", ",9", "0,.05", "-1,-1", "nil,nil")
            ),
            CALLS,
        ),
        (
            rows(f"quotedate,{PLAIN}", "2026-12-21,C,{e},{k},5.48,5.58")
            + rows("", "{t},C,{e},{k},{c}")
            + rows("", "2026-12-17,C,{e},{k},8,8.1"),
            CALLS,
        ),
        (
            rows(f"timestamp,{PLAIN}", "{t} 15:45:00,C,{e},{k},{c}")
            + rows("", "{t} 09:30:00,C,{e},{k},8,8.1"),
            CALLS,
        ),
        (rows("Type,Expiry,Strike,Bid IV,Ask IV", "C,{e},{k},24.99,25.01"), CALLS),
        (rows("Type,Expiry,Strike,impliedVolatility", "C,{e},{k},0.25"), CALLS),
        (rows("Type,Tenor,Strike (% spot),Vol Bid/Ask", "C,26W,{k},24.99 / 25.01"), CALLS),
    ],
    ids=range(20),
)
def test_layouts(read, text, options):
    assert_quotes(read(text), options)


def test_an_expiry_in_the_files_name_or_merged_down(read):
    text = rows("Type,Strike,Bid,Ask", "C,{k},{c}")
    assert_quotes(read(text, "zzx-exp-2027-06-18-of-2026-12-18"), CALLS)
    refused(lambda: read(text, "zzx-2026-12-18"), "has no column for maturity")
    merged = rows(PLAIN, "C,,{k},{c}").replace("C,,", f"C,{EXPIRY},", 1)
    assert_quotes(read(merged), CALLS)


def test_a_file_of_calls_and_one_of_puts(tmp_path):
    texts = (rows("Symbol,Bid,Ask", row) for row in ("Z270618C{occ},{c}", "Z270618P{occ},{p}"))
    files = [written(tmp_path, text, name) for text, name in zip(texts, "ab", strict=True)]
    found = understood(MARKET | {"quotes": files}, DIGITAL)
    assert_quotes(found, CALLS + [("put", each) for each in STRIKES])


def test_maturities_in_months(read):
    facts = read("Type,Maturity (months),Strike,Bid,Ask\nC,3,100,4.0,4.1\nC,6M,100,5.6,5.7")
    assert column(facts, "maturity", "hedges") == [0.25, 0.5]


@pytest.mark.parametrize(
    ("text", "match", "right"),
    [
        (rows(PLAIN, "C,182,{k},{c}"), "may be years, months or days", 2),
        (rows(PLAIN, "C,{e},{k}00,{c}"), "Either they are in other units", 0),
        (rows(f"Symbol,{PLAIN}", "Z270618C{occ},C,{e},{k}000,{c}"), "by the symbol", 0),
        (rows(PLAIN, "C,{e},{k}%,{c}"), "strike: is a percentage", 0),
        (rows(PLAIN, "C,{e},{k},24.99%,25.01%"), "bid: is a percentage", 1),
        (rows(f"Date,{PLAIN}", "2026-11-02,C,{e},{k},{c}"), "market.date is 2026-12-18", 0),
        (rows("Laji,Päivä,strike,bid,ask", "C,{e},{k},{c}"), "no column for kind, maturity", 0),
        (
            rows(f"Kun,{PLAIN}", "{t},C,{e},{k},{c}") + rows("", "2026-12-17,C,{e},{k},8,8.1"),
            "row 6: has the same option as row 2, at another price",
            0,
        ),
        (
            rows(f"Ticker,{PLAIN}", "A,C,{e},{k},{c}") + f"B,C,{EXPIRY},9,1,2",
            "several underlyings",
            0,
        ),
    ],
    ids=range(9),
)
def test_a_refusal_has_the_line_that_reads_the_file(read, text, match, right):
    line = refused(lambda: read(text), match)[right]
    assert_quotes(read(text, columns=line), CALLS)


@pytest.mark.parametrize(("scale", "unit"), [(100, "cents"), (0.01, "units of the asset")])
def test_prices_in_other_units(tmp_path, scale, unit):
    frame = pd.read_csv(written(tmp_path, rows(PLAIN, "C,{e},{k},{c}")))
    market = MARKET | {"quotes": frame.assign(bid=frame.bid * scale, ask=frame.ask * scale)}
    (line,) = refused(lambda: understood(market), f"unless they are in {unit}")
    assert_quotes(understood(market | {"columns": line}), CALLS)


def test_any_language_with_columns(read):
    text = rows("Laji;Hinta;Osto;Myynti", "osto;{k};{c}").replace(",", ";").replace(".", ",")
    said = {"kind": {"heading": "Laji", "values": {"osto": "call"}}, "strike": "Hinta"}
    said |= {"maturity": {"value": EXPIRY}, "bid": "Osto", "ask": 4}
    assert_quotes(read(text, columns={"quotes": said}), CALLS)
    sides = {"call_bid": 1, "call_ask": 2, "put_bid": 4, "put_ask": 5, "strike": 3, "maturity": 6}
    text = rows("a,b,x,d,e,f", "{c},{k},{p},{e}")
    assert_quotes(read(text, columns={"quotes": sides}), BOTH)


def test_sides_whose_prices_contradict_their_titles(read):
    text = ",CALLS,,,PUTS\n" + rows("Expiry,Bid,Ask,Strike,Bid,Ask", "{e},{p},{k},{c}")
    refused(lambda: read(text), "headed as calls, but priced like puts")


@pytest.mark.parametrize("spelling", ["BRK-B", "BRK/B US Equity", "brkb"])
def test_a_ticker_in_another_spelling(read, spelling):
    text = f"Ticker,{PLAIN}\nAAPL,C,1,100,7.9,8\n{spelling},C,1,100,7.4,7.5\nZZX,C,1,100,7,7.1"
    facts = read(text, **PAIR)
    assert column(facts, "asset", "hedges") == ["AAPL", "BRK.B", None]
    assert "'ZZX' is no asset" in notes(facts)


def test_a_ticker_that_only_resembles_an_assets(read):
    text = f"Ticker,{PLAIN}\nBRK.A,C,1,100,7.4,7.5"
    lines = refused(lambda: read(text, **PAIR), "may be the asset 'BRK.B', or the contract's")
    assert [read(text, columns=each, **PAIR)["hedges"][0]["asset"] for each in lines] == [
        "BRK.B",
        None,
    ]


def test_a_quote_may_use_any_of_the_tables_names(read, tmp_path):
    table = written(tmp_path, "Name,Ticker\nMills,QZA\nBank,QZB", "assets")
    facts = read(f"Ticker,{PLAIN}\nQZB,C,1,100,7.4,7.5", table=table, correlation=0.5)
    assert column(facts, "asset", "hedges") == ["Bank"]


def test_a_file_of_another_underlying(read):
    text = f"Underlying price,{PLAIN}\n512,C,{EXPIRY},500,0.01,0.02"
    refused(lambda: read(text), "has the underlying at 512, and not at 100")
    rebased = read(rows(f"Underlying price,{PLAIN}", "512,C,{e},{k},{c}"))
    assert "at 512, and not at 100" in notes(rebased)


def test_parity_shows_a_missing_dividend(read):
    text = rows("Expiry,Call Bid,Call Ask,Strike,Put Bid,Put Ask", "{e},{c},{k},{p}")
    assert "give a forward" not in notes(read(text))
    assert "of 99.8985 to 100.102, and the market's is 101.507" in notes(read(text, rate=0.03))


def chain(strikes, days=(182,), skew=0.0):
    """Its volatility is 25% at the money, and falls by `skew` for each deviation."""
    quotes = [
        {"type": kind, "expiry": TODAY + datetime.timedelta(day), "strike": strike, "OI": 5}
        | {"bid": max(round(price - 0.02, 2), 0), "ask": round(price + 0.02, 2)}
        for day in days
        for strike in strikes
        for kind in ("call", "put")
        for deviations in [np.log(strike / 100) / (0.25 * (day / 365) ** 0.5)]
        for price in [price_of(kind, strike, 0.25 - 2 * skew * np.tanh(deviations / 2), day / 365)]
    ]
    return pd.DataFrame(quotes)


@pytest.fixture(scope="module")
def whole():
    return chain(np.arange(40, 200, 2.5), days=(7, 91, 182, 210, 365))


def chosen(quotes, **market):
    return understood(MARKET | {"quotes": quotes} | market, DIGITAL)


def test_a_liquid_few_are_chosen_and_listed(whole):
    facts = chosen(whole)
    hedges = pd.DataFrame(facts["hedges"])
    assert (hedges.maturity * 365).round().value_counts().to_dict() == {182: 6, 210: 6}
    assert ((hedges.kind == "call") == (hedges.strike >= 100)).all()
    assert (np.abs(np.log(hedges.strike / 100)) <= 1.51 * 0.25 * hedges.maturity**0.5).all()
    assert (hedges.strike == 100).sum() == 2
    listed = re.findall(r"([\d.]+) (call|put) \(row (\d+)\)", notes(facts))
    assert len(listed) == 12
    for strike, kind, row in listed:
        assert whole.loc[int(row) - 1, ["strike", "type"]].tolist() == [float(strike), kind]


def test_a_key_changes_the_rule(whole):
    hedges = chosen(whole, liquid={"count": 3, "expiries": [TODAY + datetime.timedelta(91)]})[
        "hedges"
    ]
    assert [round(365 * each["maturity"]) for each in hedges] == [91] * 3
    narrow = chosen(whole, liquid={"deviations": 0.3, "expiries": 1})
    assert column(narrow, "strike", "hedges") == [95, 97.5, 100, 102.5, 105]
    unheld = whole.assign(OI=np.where(whole.strike == 100, 0, 5))
    assert 100 not in column(chosen(unheld), "strike", "hedges")
    with pytest.raises(InputError, match=r"none of its \d+ quotes passes market\.liquid"):
        chosen(whole, liquid={"spread": 1e-5})
    with pytest.raises(InputError, match="no quote expires at 2027-01-01"):
        chosen(whole, liquid={"expiries": [datetime.date(2027, 1, 1)]})


def test_a_plain_list_of_a_hundred_is_used_whole():
    assert len(chosen(chain(np.arange(50) / 2 + 88))["hedges"]) == 100
    assert len(chosen(chain(np.arange(51) / 2 + 88))["hedges"]) == 12


def test_a_crossed_quote_in_a_chain_has_no_market():
    quotes = chain(range(90, 111))
    quotes.loc[3, "bid"] = 99
    assert "left out row 4: no market" in notes(chosen(quotes))


def test_thousands_of_quotes(whole):
    assert len(chosen(pd.concat([whole] * 13, ignore_index=True))["hedges"]) == 12


def suggested(message):
    return dict(
        zip(
            ("vol_min", "vol_max"),
            map(float, re.findall(r"vol_m.. = (\d\.\d+)", message)),
            strict=True,
        )
    )


def test_a_chain_suggests_a_band_when_there_is_none_or_it_is_too_narrow():
    market = {"date": TODAY, "spot": 100, "quotes": chain(range(70, 131), skew=0.03)}
    bands = []
    for given, match in (
        ({}, "required, but missing"),
        ({"vol_min": 0.24, "vol_max": 0.26}, "unbounded"),
    ):
        with pytest.raises(InputError, match=match) as error:
            Problem(market | given, DIGITAL)
        bands.append(suggested(str(error.value)))
    facts = understood(market | bands[0], DIGITAL)
    assert bands[0] == bands[1]
    assert facts["suggested_bands"] == [{"asset": "asset 1", "factors": None} | bands[0]]
    implied = column(facts, "implied_volatility", "hedges")
    assert 0.1 < bands[0]["vol_min"] < min(implied) < max(implied) < bands[0]["vol_max"] < 0.4


def test_a_baskets_band_comes_with_factors():
    """Two independent assets at 20% to 40% make a basket at 14.1% to 28.3%."""
    market = {"assets": 2, "correlation": 0, "vol_min": 0.2}
    (band,) = chosen(chain([100]), **market)["suggested_bands"]
    assert band["asset"] is None
    assert band["factors"] == pytest.approx(
        [band["vol_min"] / 0.1414, band["vol_max"] / 0.2828], rel=0.01
    )


def test_the_band_holds_a_known_forward_volatility():
    """20% to one year and 30% to two need √(2·0.09 − 0.04) = 37.4% in the second."""
    vols = np.array([0.2, 0.3])
    low, high = fitting_band(Smile(np.array([1.0, 2.0]), np.ones(2), vols, vols))
    assert low < 0.2 and 0.374 < high < 0.374 * 1.12
    falling = np.array([0.3, 0.2])  # less variance to two years than to one
    assert fitting_band(Smile(np.array([1.0, 2.0]), np.ones(2), falling, falling)) is None


@pytest.mark.slow
def test_the_search_accepts_the_suggested_band_and_not_the_implied_range(price):
    market = {"date": TODAY, "spot": 100, "quotes": chain(range(70, 131), skew=0.03)}
    market["liquid"] = {"count": 6}
    facts = understood(MARKET | market, DIGITAL)
    band = {key: facts["suggested_bands"][0][key] for key in ("vol_min", "vol_max")}
    result = price(Problem(market | band, DIGITAL, QUICK | {"steps": 64}))
    assert result.interval[1] < result.unhedged_interval[0]
    implied = column(facts, "implied_volatility", "hedges")
    narrow = {"vol_min": min(implied), "vol_max": max(implied)}
    with pytest.raises(InputError, match=r"(?s)matches these quotes together.*should fit"):
        price(Problem(market | narrow, DIGITAL, QUICK))


def test_no_quote_is_lost_among_several_frames_or_sides(read):
    frames = [chain([95]), chain([105])]
    assert column(chosen(frames), "strike", "hedges") == [95, 95, 105, 105]
    text = rows("Strike,Expiry,Bid,Ask,Expiry,Bid,Ask", "{k},{e},{c},{e},{c}")
    assert_quotes(read(text), sorted(CALLS * 2))
    brokers = rows("Expiry,Strike,Bid,Ask,Bid,Ask", "{e},{k},{c},{c}")
    (line,) = refused(lambda: read(brokers), "two sets of calls side by side")
    assert_quotes(
        read(brokers, columns={"quotes": line["quotes"] | {"kind": {"value": "c"}}}), CALLS
    )


def test_a_short_list_beside_a_chain_is_kept(whole):
    own = pd.DataFrame(
        [{"kind": "digital_call", "strike": 90, "maturity": 1, "bid": 0.5, "ask": 0.7}]
    )
    assert column(chosen([whole, own]), "kind", "hedges")[12:] == ["digital_call"]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (f"Security,{PLAIN}\nAAPL,C,1,100,7.9,8", "data"),
        (f"AAPL options\n{PLAIN}\nC,1,100,7.9,8", "data"),
        (f"{PLAIN}\nC,1,100,7.9,8", "AAPL_chain"),
    ],
)
def test_a_stocks_quotes_are_not_the_baskets(read, text, name):
    assert column(read(text, name, **PAIR), "asset", "hedges") == ["AAPL"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            rows("Expiry,Strike,Call Bid,Call Ask", "{e},{k},{c}")
            + rows("Expiry,Strike,Put Bid,Put Ask", "{e},{k},{p}"),
            "row 5: is a second header",
        ),
        (
            rows("Type,Strike,Bid,Ask\n18 Jun 2027", "C,{k},{c}") + rows("Sep 2027", "C,{k},{c}"),
            "row 7: neither a symbol nor the title above it gives its maturity",
        ),
        ("Type,Expiry,Strike,IV\nC,3,100,0.25\nC,6,100,0.25", "may be years, months or days"),
        ("Type,Expiry,Strike,IV\nC,1,0.9,0.25", "share of spot"),
        ("Type,Expiry,Strike,Bid Vol,Ask Vol\nC,1,100,20,30", "may be volatilities, or volumes"),
        ("Type,Expiry,Strike,Bid/Ask\nC,1,100,9.05/15", "expected a number, not '9.05/15'"),
    ],
    ids=range(6),
)
def test_what_has_no_one_reading(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_days_count_from_the_day_of_the_quote(read):
    text = rows("Date,Type,DTE,Strike,Bid,Ask", "2026-12-16,C,184,{k},{c}")
    assert_quotes(read(text), CALLS)


def test_a_pegged_currency_has_low_volatilities(read):
    quotes = "\n".join(
        f"C,{t},100,{p},{p}" for t in (1, 2, 0.5) for p in [price_of("call", 100, 0.01, t)]
    )
    facts = read(f"{PLAIN}\n{quotes}", vol_min=0.005, vol_max=0.02)
    assert column(facts, "implied_volatility", "hedges") == pytest.approx([0.01] * 3)


def test_a_mild_skew_gets_a_narrow_band():
    """Local volatility has about twice the skew of implied, which here runs from 19.7% to 21.2%."""
    middles = np.array([0.212, 0.205, 0.2, 0.197, 0.202])
    maturities = np.array([0.99726] * 4 + [0.49863])
    strikes = np.array([0.8735, 0.9705, 1.0676, 1.1646, 0.9852])
    for half_spread in (0.0005, 0.001, 0.0013, 0.002):
        smile = Smile(maturities, strikes, middles - half_spread, middles + half_spread)
        low, high = fitting_band(smile)
        assert 0.16 < low < 0.197 and 0.212 < high < 0.26
    (band,) = facts_of(spec_of(Problem.load(FUND_PRICES.with_name("fund.toml"))))["suggested_bands"]
    assert 0.16 < band["vol_min"] < band["vol_max"] < 0.26
