"""Spots, bands and correlations from price files, against pandas's own estimates."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

from dualvol import InputError, Problem
from dualvol.problem.spec import spec_of
from dualvol.results.summary import summarise
from helpers import QUICK, leg

NAMES = ["QZA", "QZB", "QZC"]
CALL = {"maturity": 1, "legs": [leg("call", 100)], "level": 100}


def made_up_prices(days=300):
    rng = np.random.default_rng(5)
    returns = (rng.normal(size=(days, 3)) + rng.normal(size=(days, 1))) * [0.008, 0.012, 0.02]
    dates = pd.bdate_range("2030-01-02", periods=days, name="Date")
    return pd.DataFrame([1200, 50, 80] * np.exp(returns.cumsum(0)), dates, NAMES).round(4)


PRICES = made_up_prices()


def assert_estimated(spec, prices, window=63, ends=(0.1, 0.9)):
    returns = {name: np.log(prices[name].dropna()).diff() for name in prices}
    bands = [(each.rolling(window).std() * 252**0.5).quantile(ends) for each in returns.values()]
    assert spec.assets == list(prices)
    assert spec.market.spot == pytest.approx(prices.ffill().iloc[-1].values)
    assert pytest.approx(np.array(bands)) == np.array([spec.market.vol_min, spec.market.vol_max]).T
    if prices.shape[1] > 1:
        assert spec.market.correlation == pytest.approx(np.log(prices).diff().corr().values)


def read(folder, text, **market):
    (path := folder / "prices.csv").write_text(text)
    return spec_of(Problem({"history": path} | market, CALL))


def fields(close):
    return pd.DataFrame({"Open": close * 1.01, "High": close * 1.02, "Close": close, "Volume": 900})


def by_field(prices):
    """As yfinance returns several tickers."""
    frames = {name: fields(prices[name]) for name in prices}
    return pd.concat(frames, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1).sort_index(axis=1)


def long(prices):
    frames = {name: fields(prices[name]) for name in prices}
    return pd.concat(frames, names=["Ticker"]).reset_index()


def stooq(prices):
    rows = long(prices).assign(Ticker=lambda rows: rows.Ticker + ".US", Per="D", Time="000000")
    rows = rows.rename(columns={"Volume": "Vol"}).rename(columns=lambda name: f"<{name.upper()}>")
    return rows.to_csv(index=False, date_format="%Y%m%d")


@pytest.mark.parametrize(
    "write",
    [
        lambda prices: prices.to_csv(),
        lambda prices: prices[::-1].to_csv(),
        lambda prices: prices.sample(frac=1, random_state=0).to_csv(),
        lambda prices: prices.reset_index().to_csv(),
        lambda prices: prices.rename_axis(None).to_csv(sep="\t"),
        lambda prices: prices.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
        lambda prices: prices.tz_localize("America/New_York").to_csv(),
        lambda prices: "Closing prices\nin dollars\n\n" + prices.to_csv() + "\nSource: made up",
        lambda prices: by_field(prices).to_csv(),
        lambda prices: by_field(prices).swaplevel(axis=1).sort_index(axis=1).to_csv(),
        lambda prices: long(prices).to_csv(index=False),
        lambda prices: prices.add_suffix(".Close").to_csv(),
        lambda prices: long(prices).to_csv(index=False).replace("QZB", "qzb ", 9),
        stooq,
    ],
    ids=range(14),
)
def test_layouts(tmp_path, write):
    assert_estimated(read(tmp_path, write(PRICES), names=NAMES), PRICES)


def test_a_column_of_remarks_is_no_asset(tmp_path):
    assert_estimated(read(tmp_path, PRICES.assign(Remarks="checked").to_csv()), PRICES)


@pytest.mark.parametrize(
    "spelling", ["%m/%d/%Y", "%d/%m/%Y", "%d/%m/%y", "%d-%b-%y", "%b %d, %Y", "%Y/%m/%d", "%Y%m%d"]
)
def test_spellings_of_dates(tmp_path, spelling):
    spec = read(tmp_path, PRICES.to_csv(date_format=spelling))
    assert_estimated(spec, PRICES)
    assert spec.history["first"] == ["2030-01-02"] * 3


def test_frames_workbooks_and_a_file_for_each_asset(tmp_path):
    PRICES.to_excel(tmp_path / "prices.xlsx")
    files = [tmp_path / f"{name}.csv" for name in NAMES]
    for name, path in zip(NAMES, files, strict=True):
        fields(PRICES[name]).to_csv(path)
    by_name = dict(zip(NAMES, files, strict=True))
    for given in (PRICES, by_field(PRICES), tmp_path / "prices.xlsx", files, by_name):
        assert_estimated(spec_of(Problem({"history": given}, CALL)), PRICES)


def test_returns_come_from_adjusted_closes_and_the_spot_from_the_close(tmp_path):
    adjusted = PRICES.QZA
    frame = fields(adjusted * np.where(np.arange(300) < 150, 4, 1.01))
    text = frame.assign(**{"Adj Close": adjusted}).to_csv() + "2031-03-03" + ",null" * 5
    spec, clean = read(tmp_path, text), read(tmp_path, adjusted.to_csv())
    assert spec.market.spot == pytest.approx(1.01 * clean.market.spot)
    assert spec.market.vol_max == clean.market.vol_max


def test_missing_days_and_a_late_start(tmp_path):
    prices = PRICES.copy()
    prices.iloc[:100, 2] = prices.iloc[[40, 41, 200], 1] = np.nan
    spec = read(tmp_path, prices.to_csv(na_rep="N/A"))
    assert_estimated(spec, prices)
    assert f"start late: QZC on {prices.index[100].date()}" in " ".join(spec.notes)


def test_only_what_is_not_given_is_filled_in(tmp_path):
    cone = {"window": 21, "low": 0.25, "high": 1}
    assert_estimated(read(tmp_path, PRICES.to_csv(), cone=cone), PRICES, 21, (0.25, 1))
    assert_estimated(read(tmp_path, PRICES.to_csv(), names=["QZC", "QZA"]), PRICES[["QZC", "QZA"]])
    assert_estimated(read(tmp_path, PRICES.to_csv(), exclude=["QZA"]), PRICES[NAMES[1:]])
    spec = read(tmp_path, PRICES.to_csv(), vol_max=0.9, correlation=0.1)
    assert spec.history["estimated"] == ["spot", "vol_min"]
    assert (spec.market.vol_max.tolist(), spec.market.correlation) == ([0.9] * 3, 0.1)


def test_prices_after_today_are_not_used(tmp_path):
    spec = read(tmp_path, PRICES.to_csv(), date=datetime.date(2030, 10, 15))
    assert_estimated(spec, PRICES[:"2030-10-15"])


def test_a_table_takes_its_assets_from_the_history_by_ticker(tmp_path):
    (table := tmp_path / "fund.csv").write_text(
        "Name,Ticker,Weight (%)\nMills,QZ.C,25\nBank,QZA,75"
    )
    spec = read(tmp_path, PRICES.rename(columns={"QZC": "QZ-C"}).to_csv(), table=table)
    assert_estimated(spec, PRICES[["QZC", "QZA"]].rename(columns={"QZC": "QZ.C"}))
    assert spec.contract.weights * spec.market.spot == pytest.approx([25, 75])


def scaled(prices, factor, row=150):
    return prices.assign(QZB=prices.QZB * np.where(np.arange(len(prices)) < row, 1, factor))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (scaled(PRICES, 1 / 2).to_csv(), r"'QZB' goes from .* on 2030-07-31, like a 2-for-1 split"),
        (scaled(PRICES, 10).to_csv(), r"'QZB' goes from .* on 2030-07-31, like a 1-for-10 split"),
        (PRICES[:40].to_csv(), r"'QZA' has only 40 prices, from 2030-01-02 to 2030-02-26"),
        (scaled(PRICES, 0).to_csv(), r"row 152: 'QZB' has a price of 0 on 2030-07-31"),
        (PRICES.set_axis(pd.date_range("2030", periods=300, freq="W")).to_csv(), "are not daily"),
        (PRICES.to_csv() + "2030-07-31,1,1,1", r"row 302: 'QZA' has another price on 2030-07-31"),
        (PRICES.to_csv().replace("2030-07-31", "2030-07-32"), r"row 152: expected a date"),
        (PRICES.to_csv(index=False), "has no column of dates"),
        (PRICES.to_csv() + "2031-07-31,1e400,1,1", r"row 302: QZA: expected a number"),
    ],
    ids=range(9),
)
def test_faults_name_the_asset_and_the_date(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_real_crash_can_be_kept(tmp_path):
    halved = scaled(PRICES, 1 / 2)
    assert_estimated(
        read(tmp_path, halved.to_csv(), real_moves=[datetime.date(2030, 7, 31)]), halved
    )
    notes = read(tmp_path, scaled(PRICES, 2 / 3).to_csv()).notes  # a 3-for-2 split, or a bad day
    assert re.search(r"QZB moved -3\d% on 2030-07-31", " ".join(notes))


@pytest.mark.slow
def test_the_result_says_what_was_estimated(price):
    problem = Problem({"history": PRICES}, CALL, QUICK)
    found = summarise(price(problem))
    assert found["history"]["estimated"] == ["spot", "vol_min", "vol_max", "correlation"]
    assert "2030-01-02 to 2031-02-25" in " ".join(found["notes"])
    assert found["level"] == pytest.approx(100)
    assert Problem(**problem.to_dict()).to_dict() == problem.to_dict()
