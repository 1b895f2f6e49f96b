"""Price files that were once misread, against pandas's estimates from the true prices."""

import datetime

import numpy as np
import pandas as pd
import pytest

from desk_files import (
    FUND_PRICES,
    assert_estimates,
    column,
    notes,
    refused,
    understood,
    walks,
    written,
)
from dualvol import InputError
from dualvol.inputs.grid.dates import date_readings
from dualvol.inputs.grid.sheets import Reader

FUND = pd.read_csv(FUND_PRICES, index_col=0, parse_dates=True).iloc[:140, :3]
PAIR = walks(["QZA", "QZB"], correlation=0.6)
ONE = PAIR[["QZA"]]


@pytest.fixture
def read(tmp_path):
    return lambda content, **market: understood({"history": written(tmp_path, content)} | market)


def bars(close, headings):
    """Open, high, low and close."""
    noise = np.exp(0.005 * np.abs(np.random.default_rng(1).normal(size=(3, len(close)))))
    opening = close.shift().bfill() * noise[0] / 1.004
    high, low = np.maximum(opening, close) * noise[1], np.minimum(opening, close) / noise[2]
    return pd.concat([opening, high, low, close], axis=1, keys=headings).round(4)


def correlation_of(facts):
    return float(facts["market"][1].split()[-1].rstrip("."))


def crsp(prices):
    rows = prices.melt(ignore_index=False, var_name="TICKER", value_name="PRC").reset_index()
    rows.insert(0, "PERMNO", rows.TICKER.map({"QZA": 70011, "QZB": 70352}))
    rows.loc[5, "PRC"] *= -1
    return rows.assign(VOL=900, RET=0.001).to_csv(index=False, date_format="%Y%m%d")


def compustat(prices):
    rows = prices.melt(ignore_index=False, var_name="tic", value_name="prccd")
    rows["ajexdi"] = np.where(rows.index < "2026-03-02", 2, 1)
    return rows.assign(prccd=rows.prccd * rows.ajexdi).rename_axis("datadate").to_csv()


def under_header(text, row):
    return text.replace("\n", f"\n{row}\n", 1)


@pytest.mark.parametrize(
    ("text", "prices"),
    [
        (crsp(PAIR), PAIR),
        (compustat(PAIR), PAIR),
        (bars(PAIR.QZA, ["PX_OPEN", "PX_HIGH", "PX_LOW", "PX_LAST"]).to_csv(), ONE),
        (
            bars(PAIR.QZA, ["Eröffnung", "Hoch", "Tief", "Schluss"])
            .rename_axis("Datum")
            .to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
            ONE,
        ),
        (under_header(PAIR.to_csv(), ",USD,EUR"), PAIR),
        (PAIR.to_csv(index_label=False, quoting=2), PAIR),
        (PAIR.to_csv(index_label=False, sep=";", decimal=","), PAIR),
        (PAIR.to_csv() + "Total,1000,2000\nAverage,100,200", PAIR),
        (PAIR.T.to_csv(), PAIR),
        (PAIR.assign(**{"QZA return": PAIR.QZA.pct_change()}).to_csv(), PAIR),
        (PAIR.set_axis(PAIR.index.as_unit("us").astype("int64")).to_csv(), PAIR),
        (PAIR.to_csv(date_format="%d. %b %Y").replace("Dec", "Dez").replace("Mar", "März"), PAIR),
    ],
    ids=range(12),
)
def test_layouts(read, text, prices):
    facts = read(text)
    assert_estimates(facts, prices)
    assert len(prices.columns) == 1 or column(facts, "name") == list(prices)


@pytest.mark.parametrize("names", [["C", "O", "V", "T"], ["LOW", "OPEN"], ["RET", "PX", "VOL"]])
def test_tickers_that_are_also_headings(read, names):
    assert column(read(walks(names).to_csv()), "name") == names


def test_a_column_of_dates_for_each_asset(read):
    halves = FUND.QZA[:-3].reset_index(), FUND.QZB[3:].reset_index()
    facts = read(pd.concat(halves, axis=1).to_csv(index=False))
    assert correlation_of(facts) == pytest.approx(0.37, abs=0.01)
    named = "QZA,,QZB,\nDate,PX_LAST,Date,PX_LAST\n"
    again = read(named + pd.concat(halves, axis=1).to_csv(index=False, header=False))
    assert (again["assets"], again["market"]) == (facts["assets"], facts["market"])


def test_a_column_of_errors_is_refused_if_it_is_used(read):
    text = FUND.assign(QZB="#N/A Invalid Security").to_csv()
    with pytest.raises(InputError, match="'QZB' has no price"):
        read(text)
    assert_estimates(read(text, exclude=["QZB"]), FUND[["QZA", "QZC"]])


def test_filled_weekends_are_left_out(read):
    facts = read(FUND.asfreq("D").ffill().to_csv())
    assert column(facts, "vol_min") == pytest.approx([0.2173, 0.257, 0.1396], abs=2e-4)
    assert "only filled in" in notes(facts)
    assert_estimates(read(PAIR.asfreq("D").interpolate().round(4).to_csv()), PAIR)


def test_filled_holidays_and_a_halt_are_left_out(read):
    traded = PAIR.drop(PAIR.index[10::30])
    assert_estimates(read(traded.reindex(PAIR.index).ffill().to_csv()), traded)
    delisted = PAIR.assign(QZB=PAIR.QZB[:-60])
    assert_estimates(read(delisted.ffill().to_csv()), delisted)


def test_a_penny_stocks_repeats_are_real(read):
    pennies = (ONE / ONE.iloc[0] * 1.2).round(2)
    assert (pennies.diff() == 0).mean().item() > 0.15
    assert_estimates(read(pennies.to_csv()), pennies)


@pytest.mark.parametrize("step", [5, 21])
def test_weekly_or_monthly_prices_filled_in_are_refused(read, step):
    filled = ONE[::step].reindex(ONE.index).ffill()
    (line,) = refused(lambda: read(filled.to_csv()), "repeats its price on")
    assert_estimates(read(filled.to_csv(), columns=line), filled)


def test_a_year_has_as_many_days_as_the_asset_trades(read):
    coin = walks(["COIN"], freq="D")
    assert_estimates(read(coin.to_csv()), coin, days=365)
    assert_estimates(read(coin.to_csv(), cone={"days": 360}), coin, days=360)


def two_files(folder, first, second):
    return [written(folder, each.to_csv(header=["Close"]), each.name) for each in (first, second)]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Tokyo", "Asia/Kolkata"])
def test_midnights_converted_to_utc(tmp_path, zone):
    zones = (PAIR.QZA, zone), (PAIR.QZB, "America/New_York")
    files = two_files(tmp_path, *(own.tz_localize(at).tz_convert("UTC") for own, at in zones))
    right = np.log(PAIR).diff().corr().iloc[0, 1]
    assert correlation_of(understood({"history": files})) == pytest.approx(right, abs=1e-4)
    said = {"history": {"date": {"heading": "Date", "zone": zone}}}
    facts = understood({"history": files[:1], "columns": said})
    assert facts["history"]["first"] == ["2025-09-01"]


def test_a_close_late_in_the_utc_day_keeps_its_date(read):
    facts = read(ONE.set_axis(ONE.index + pd.Timedelta(hours=21)).tz_localize("UTC").to_csv())
    assert facts["history"]["first"] == ["2025-09-01"]


@pytest.mark.parametrize("early", [pd.Timedelta(days=1), pd.offsets.BDay()])
def test_dates_that_line_up_better_when_shifted(tmp_path, early):
    market = {"history": two_files(tmp_path, PAIR.QZA.set_axis(PAIR.index - early), PAIR.QZB)}
    moved, kept = refused(lambda: understood(market), "follow those of 'QZA' on the day before")
    right = np.log(PAIR).diff().corr().iloc[0, 1]
    assert correlation_of(understood(market | {"columns": moved})) == pytest.approx(right, abs=1e-4)
    assert abs(correlation_of(understood(market | {"columns": kept}))) < 0.2


def test_many_heavy_tailed_assets_raise_no_alarm():
    rng = np.random.default_rng(3)
    returns = 0.008 * (rng.standard_t(3, (260, 150)).clip(-15, 15) + rng.normal(size=(260, 1)))
    names = [f"S{j}" for j in range(150)]
    prices = pd.DataFrame(100 * np.exp(returns.cumsum(0)), PAIR.index[:260], names).round(2)
    facts = understood({"history": prices})
    assert facts["history"]["prices"] == [260] * 150
    assert "one series" not in notes(facts) and "day before" not in notes(facts)


def test_one_series_under_unknown_headings(read):
    text = bars(PAIR.QZA, ["Avaus", "Ylin", "Alin", "Päätös"]).to_csv()
    refused(lambda: read(text), "are one series")
    assert_estimates(read(text, columns={"history": {"close": "Päätös"}}), ONE)


def test_classes_of_a_share_get_a_note_and_copies_are_refused(read):
    noise = 1.007 + 0.0005 * np.random.default_rng(2).normal(size=300)
    assert "move as one series" in notes(read(ONE.assign(QZAB=ONE.QZA * noise).to_csv()))
    refused(lambda: read(ONE.assign(QZB=ONE.QZA).to_csv()), "have the same prices")


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (PAIR.sum(axis=1), "in proportion to the sum"),
        (np.random.default_rng(4).lognormal(12, 0.5, 300).round(), "moves like a volume"),
        (np.arange(500, 800), "a count of the rows"),
    ],
    ids=["sum", "volume", "count"],
)
def test_a_column_that_is_no_asset(read, extra, message):
    refused(lambda: read(PAIR.assign(Yhteensä=extra).to_csv()), message)


def test_a_long_file_in_an_unknown_language(read):
    rows = PAIR.rename_axis("Päivä").melt(ignore_index=False, var_name="Osake", value_name="Hinta")
    line, _ = refused(lambda: read(rows.to_csv()), "has another price on")
    assert_estimates(read(rows.to_csv(), columns=line), PAIR)


def test_dates_in_a_format_and_assets_by_column(read):
    text = PAIR.to_csv(header=False, date_format="%y|%j")
    refused(lambda: read(text), "has no column of dates")
    said = {"date": {"heading": 1, "format": "%y|%j"}, "assets": {"X": 3, "Y": 2}}
    assert_estimates(read(text, columns={"history": said}), PAIR[["QZB", "QZA"]])


@pytest.mark.parametrize("year", [1969, 1975, 1999, 2030, 2068])
def test_two_digit_years_have_one_century_in_every_spelling(year):
    date = datetime.date(year, 6, 18)
    for spelling in ("%d-%b-%y", "%b %d, %y", "%d.%m.%y", "%m/%d/%y", "%d%b%y"):
        assert list(date_readings(date.strftime(spelling)).values()) == [date]


def test_a_history_from_before_1969(read):
    old = ONE.set_axis(pd.bdate_range("1968-06-03", periods=300))
    assert read(old.to_csv(date_format="%d-%b-%y"))["history"]["first"] == ["1968-06-03"]


@pytest.mark.parametrize("padded", [False, True])
def test_a_stray_cell_in_the_last_column_widens_nothing(tmp_path, padded):
    lines = [line + "," * 16_381 * padded for line in PAIR.to_csv().splitlines()]
    lines[40] = lines[40].rstrip(",") + "," * 16_381 + "x"
    facts = understood({"history": (path := written(tmp_path, "\n".join(lines)))})
    assert_estimates(facts, PAIR)
    assert "from row 41" in notes(facts)
    assert len(Reader(tmp_path, None).sheet(path, "", bool).rows[0][1]) == 3


def test_past_fixings_from_adjusted_closes_get_a_note(tmp_path):
    days = [each.date() for each in ONE.index]
    contract = {"maturity": datetime.date(2027, 6, 1), "observe": "average"}
    contract |= {
        "fixings": [days[-5], contract["maturity"]],
        "legs": [{"kind": "call", "strike": 99}],
    }
    for heading, noted in (("Adj Close", True), ("Close", False)):
        market = {"history": written(tmp_path, ONE.to_csv(header=[heading])), "date": days[-1]}
        assert ("came from adjusted closes" in notes(understood(market, contract))) == noted


@pytest.mark.parametrize(
    "names",
    [
        ["Growth", "Value"],
        ["Stock", "Bond"],
        ["Macy's (M)", "Kellanova (K)"],
        ["jpm", "c"],
        ["USD", "JPY"],
    ],
)
def test_assets_whose_names_are_also_words_or_units(read, names):
    prices = PAIR.set_axis(names, axis=1)
    facts = read(f"Closing levels\n{prices.to_csv()}")
    assert column(facts, "name") == names
    assert_estimates(facts, prices)


def test_the_last_close_counts_before_it_is_adjusted(read):
    frame = pd.DataFrame({"Close": ONE.QZA, "Adj Close": ONE.QZA[:-1]})
    assert_estimates(read(frame.to_csv()), ONE)


def test_a_market_that_opens_on_sundays_keeps_its_dates(read):
    sundays = ONE.set_axis(ONE.index - pd.Timedelta(hours=9))
    assert read(sundays.to_csv())["history"]["first"] == ["2025-08-31"]


def test_a_ticker_that_is_merged_down_its_rows(tmp_path):
    PAIR.rename_axis(columns="Ticker").unstack().to_frame("Close").to_excel(tmp_path / "p.xlsx")
    assert_estimates(understood({"history": tmp_path / "p.xlsx"}), PAIR)
