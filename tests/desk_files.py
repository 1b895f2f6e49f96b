"""Writes a desk's files, reads them as `dualvol check` does, and pastes a refusal's line."""

import datetime
import re
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dualvol
from dualvol import InputError, Problem
from dualvol.problem.spec import spec_of
from dualvol.understood.facts import facts_of
from helpers import black, leg

TODAY = datetime.date(2026, 12, 18)
EXPIRY = datetime.date(2027, 6, 18)
YEARS = (EXPIRY - TODAY).days / 365
CALL = {"maturity": 0.5, "legs": [leg("call", 100)]}
FUND_PRICES = Path(dualvol.__file__).parent / "examples" / "fund_prices.csv"


def written(folder, content, name="data"):
    """Text becomes a CSV file, and a list of rows a workbook. A cell may be (value, format)."""
    if isinstance(content, str):
        (path := folder / f"{name}.csv").write_text(content)
        return path
    book = openpyxl.Workbook()
    for i, row in enumerate(content, 1):
        for j, cell in enumerate(row, 1):
            value, shown = cell if isinstance(cell, tuple) else (cell, None)
            own = book.active.cell(i, j, value)
            own.number_format = shown or own.number_format
    book.save(path := folder / f"{name}.xlsx")
    return path


def understood(market, contract=CALL, **more):
    return facts_of(spec_of(Problem(market, None if "book" in more else contract, **more)))


def column(facts, key, of="assets"):
    return [row[key] for row in facts[of]]


def notes(facts):
    return " ".join(facts["notes"])


def refused(read, match):
    """The `market.columns` of each line that the refusal offers."""
    with pytest.raises(InputError, match=match) as error:
        read()
    lines = re.findall(r"^  (columns\..*)$", str(error.value), re.MULTILINE)
    return [tomllib.loads(each)["columns"] for each in lines]


def price_of(kind, strike, vol=0.25, years=YEARS):
    """With a forward of 100, and no discount."""
    return float(black(kind, 100, strike, vol * years**0.5))


def walks(names, days=300, seed=0, freq="B", correlation=0.4):
    rng = np.random.default_rng(seed)
    shared, own = rng.normal(size=(days, 1)), rng.normal(size=(days, len(names)))
    returns = 0.015 * (correlation**0.5 * shared + (1 - correlation) ** 0.5 * own)
    dates = pd.date_range("2025-09-01", periods=days, freq=freq, name="Date")
    starts = rng.uniform(30, 300, len(names))
    return pd.DataFrame(starts * np.exp(returns.cumsum(0)), dates, list(names)).round(4)


def bands_of(prices, days=252):
    """(end, asset), by pandas."""
    returns = (np.log(prices[name].dropna()).diff() for name in prices)
    return np.array([(r.rolling(63).std() * days**0.5).quantile([0.1, 0.9]) for r in returns]).T


def assert_estimates(facts, prices, days=252):
    assert column(facts, "spot") == pytest.approx(prices.ffill().iloc[-1].values)
    found = np.array([column(facts, "vol_min"), column(facts, "vol_max")])
    assert found == pytest.approx(bands_of(prices, days))
