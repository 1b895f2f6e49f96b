"""Writes a known market as a desk might, in a random layout, language, dialect and unit."""

import csv
import datetime
import io
from dataclasses import dataclass, field

import numpy as np

from desk_files import TODAY, bands_of, price_of, walks, written

# The last of each is in a language that the readers do not know.
HEADINGS = {
    "name": ["Ticker", "Symbol", "name", "Ticker dell'emittente", "Tunnus"],
    "spot": ["Price", "spot", "Last", "Kurs", "Prezzo", "Hinta"],
    "vol_min": ["Min vol", "vol_min", "Low volatility", "Alaraja"],
    "vol_max": ["Max vol", "VOL_MAX", "Vol (max)", "Yläraja"],
    "dividend": ["Dividend yield", "Div yld", "dividend"],
    "weight": ["Weight", "Index weight", "Gewichtung", "Ponderazione", "Osuus"],
    "date": ["Date", "Datum", "timestamp", "Päivä"],
    "asset": ["Ticker", "symbol", "RIC", "Osake"],
    "close": ["Close", "PX_LAST", "Schluss", "Last", "Päätös"],
    "kind": ["Type", "Call/Put", "cp_flag", "right", "Laji"],
    "strike": ["Strike", "Exercise price", "Basispreis", "Toteutus"],
    "maturity": ["Expiry", "Expiration Date", "Échéance", "Eräpäivä"],
    "bid": ["Bid", "Best bid", "Geld", "Osto"],
    "ask": ["Ask", "Offer", "Brief", "Myynti"],
}
TICKERS = ["QZA", "QZB", "BRK.B", "7203", "LOW", "SUM", "CASH", "C", "OPEN", "Nestlé"]
DATE_FORMATS = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d-%b-%y", "%b %d, %Y", "%Y%m%d"]


@dataclass
class Desk:
    """`said` is what market.columns would have to say of its headings."""

    rng: np.random.Generator
    is_foreign: bool
    said: dict = field(default_factory=dict)

    def __post_init__(self):
        self.delimiter = self.pick([",", ";", "\t", "workbook"])
        self.comma = self.delimiter != "workbook" and self.chance(0.3)
        self.date_format = self.pick(DATE_FORMATS)

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability=0.5):
        return self.rng.random() < probability

    def heading(self, role):
        known = HEADINGS[role]
        is_foreign = self.is_foreign and role != "dividend" and self.chance(0.7)
        text = known[-1] if is_foreign else self.pick(known[:-1])
        self.said[role] = text
        return text

    def number(self, value, suffix="", prefix=""):
        if self.delimiter == "workbook" and not suffix:
            return float(value)
        text = f"{value:,.4f}" if self.chance(0.2) else f"{value:.4f}"
        return prefix + (text.translate(str.maketrans(",.", ".,")) if self.comma else text) + suffix

    def date(self, day):
        return day if self.delimiter == "workbook" else day.strftime(self.date_format)

    def ratios(self, role, values, as_fractions=True):
        """Its heading, its unit below that, and its cells."""
        heading = self.heading(role)
        style = self.pick(["cells", "heading", "row", *["fraction"] * as_fractions])
        if style == "fraction":
            return heading, "", list(map(self.number, values))
        cells = [self.number(100 * each, "%" * (style == "cells")) for each in values]
        return heading + " (%)" * (style == "heading"), "%" * (style == "row"), cells

    def write(self, folder, columns, shuffled=True, total=None, banner=()):
        """Each column has a heading, a unit and cells."""
        columns = (
            [columns[at] for at in self.rng.permutation(len(columns))] if shuffled else columns
        )
        headings, units, cells = zip(*columns, strict=True)
        rows = [*banner, headings, *[units] * any(units), *zip(*cells, strict=True)]
        if total and self.chance():
            rows += [[total.get(each, "") for each in headings]]
        rows = [["Made up for a test"], []] * self.chance() + rows
        rows += [[], ["Source: none of these figures is real."]] * self.chance()
        if self.delimiter == "workbook":
            return written(folder, [[None if c == "" else c for c in row] for row in rows])
        csv.writer(text := io.StringIO(), delimiter=self.delimiter).writerows(rows)
        return written(folder, text.getvalue())

    def names(self):
        return self.rng.choice(TICKERS, self.rng.integers(2, 6), replace=False).tolist()


def table(desk, folder):
    """Each writer gives the market's keys, and the right values of the fields of `check`."""
    rng = desk.rng
    names = desk.names()
    weights = (1 + rng.multinomial(100 - len(names), [1 / len(names)] * len(names))) / 100
    right = {
        "name": names,
        "spot": rng.uniform(5, 3000, len(names)).round(2),
        "share_of_value": weights,
    }
    right |= {"vol_min": rng.uniform(0.1, 0.2, len(names)).round(3)}
    right |= {"vol_max": rng.uniform(0.2, 0.6, len(names)).round(3)}
    right |= {"dividend": rng.uniform(0, 0.05, len(names)).round(4)}
    sign = desk.pick(["", "$", "EUR "])
    columns = [
        (desk.heading("name"), "", names),
        (desk.heading("spot"), "", [desk.number(each, prefix=sign) for each in right["spot"]]),
        *(desk.ratios(role, right[role]) for role in ("vol_min", "vol_max", "dividend")),
        desk.ratios("weight", weights, as_fractions=False),
    ]
    total = {columns[0][0]: "Total", columns[-1][0]: "100%"}
    columns += [("Sector", "", ["Mills"] * len(names))] * desk.chance()
    columns += [("Beta", "", list(map(desk.number, rng.random(len(names)))))] * desk.chance()
    return {"table": desk.write(folder, columns, total=total), "correlation": 0.3}, right


def history(desk, folder):
    names = desk.names()
    daily = desk.chance(0.2)
    prices = walks(names, 90, desk.rng.integers(2**32), "D" if daily else "B")
    low, high = bands_of(prices, 365 if daily else 252)
    right = {"name": names, "spot": prices.iloc[-1].values, "vol_min": low, "vol_max": high}
    prices = prices.asfreq("D").ffill() if desk.chance(0.3) else prices
    prices = prices[:: desk.pick([1, -1])]
    dates = desk.heading("date"), "", [desk.date(each.date()) for each in prices.index]
    cells = {name: list(map(desk.number, prices[name])) for name in names}
    volumes = "Volume", "", desk.rng.integers(10**5, 10**6, len(prices)).tolist()
    shape = desk.pick(["wide", "long", "dates each", "two rows"])
    banner = []
    if shape == "wide":
        unit = desk.pick(["", "USD"])
        columns = [dates, *((name, unit, cells[name]) for name in names)]
    elif shape == "dates each":
        columns = [each for name in names for each in (dates, (name, "", cells[name]))]
    elif shape == "two rows":
        close = desk.heading("close")
        columns = [dates, *(each for name in names for each in ((close, "", cells[name]), volumes))]
        banner = [["", *(each for name in names for each in (name, ""))]]
    else:
        columns = [
            (dates[0], "", dates[2] * len(names)),
            (desk.heading("asset"), "", [name for name in names for _ in prices.index]),
            (desk.heading("close"), "", [cell for name in names for cell in cells[name]]),
            ("Volume", "", volumes[2] * len(names)),
        ]
    return {"history": desk.write(folder, columns, shape == "long", banner=banner)}, right


def quotes(desk, folder):
    rng = desk.rng
    strikes = np.sort(rng.choice(np.arange(85, 116, 2.5), 3, replace=False))
    days = rng.choice(range(182, 193), 1) + np.array([0, 91])  # late in a month, so never in doubt
    options = [(kind, k, int(day)) for day in days for k in strikes for kind in ("call", "put")]
    in_vols = desk.chance(0.25)
    ends = [[price_of(kind, k, vol, day / 365) for kind, k, day in options] for vol in (0.24, 0.26)]
    kinds, strikes, days = map(list, zip(*options, strict=True))
    right = {"kind": kinds, "strike": strikes, "maturity": np.divide(days, 365)}
    right |= dict(zip(("bid", "ask"), ends if in_vols else np.round(ends, 4), strict=True))
    expiries = [TODAY + datetime.timedelta(day) for day in days]

    def side(role, values, vol):
        if in_vols:
            return f"{role} IV", "", [desk.number(100 * vol)] * len(values)
        return desk.heading(role), "", list(map(desk.number, np.round(values, 4)))

    prices = [side("bid", ends[0], 0.24), side("ask", ends[1], 0.26)]
    shape = desk.pick(["list", "symbols", "side by side"])
    if shape == "symbols":
        terms = zip(expiries, kinds, strikes, strict=True)
        symbols = [f"ZZX{e:%y%m%d}{kind[0].upper()}{1000 * k:08.0f}" for e, kind, k in terms]
        columns = [(desk.pick(["contractSymbol", "Sopimus"]), "", symbols), *prices]
    else:
        unit = desk.pick(["", "days"])
        columns = [
            (desk.heading("maturity"), unit, days if unit else list(map(desk.date, expiries))),
            (desk.heading("strike"), "", list(map(desk.number, strikes))),
        ]
    banner = []
    if shape == "list":
        spelt = desk.pick([str, str.upper, lambda kind: kind[0]])
        columns += [(desk.heading("kind"), "", list(map(spelt, kinds))), *prices]
    elif shape == "side by side":
        calls, puts = ([(h, u, cells[at::2]) for h, u, cells in prices] for at in (0, 1))
        columns = [*calls, *((h, u, cells[::2]) for h, u, cells in columns), *puts]
        banner = [["Calls", "", "", "", "Puts"]]
    market = {"date": TODAY, "spot": 100, "vol_min": 0.1, "vol_max": 0.4}
    return market | {"quotes": desk.write(folder, columns, not banner, banner=banner)}, right
