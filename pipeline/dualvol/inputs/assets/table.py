"""`market.table`: a row per asset."""

import difflib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from dualvol.inputs.assets import ratios, weights
from dualvol.inputs.assets.holdings import Holdings, asset_rows
from dualvol.inputs.assets.naming import NAMES, aliases, name_columns, read_names
from dualvol.inputs.assets.weights import SHARES, VALUES, is_a_whole
from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.columns.totals import check_no_total
from dualvol.inputs.grid.names import some
from dualvol.inputs.grid.sheets import Row
from dualvol.inputs.grid.vocabulary import is_missing, matches
from dualvol.problem.labels import text_of

# By role: the fields that always give it, and those that do if the problem file does not.
_NUMBERS = {
    "spot": (("spot", "price"), ("market_price",)),
    "vol_min": (("vol_min",), ("vol_low",)),
    "vol_max": (("vol_max",), ("vol_high",)),
    "dividend": (("dividend_yield",), ("other_yield",)),
    "weight": (("weight",), ("other_weight",)),
}
_LAST_PRICES = ("last", "close")  # which give way to a history too
_DIVIDENDS = ("dividend", "cash_dividends")
OWN_FIELDS = {"dividend"} | {
    field for each in _NUMBERS.values() for fields in each for field in fields
}
FIELDS = {*OWN_FIELDS, *_LAST_PRICES, *NAMES, "other_ticker", *SHARES, *VALUES}


@dataclass(frozen=True)
class Context:
    """What the rest of the problem says."""

    given: Collection[str]  # its keys
    labels: list[str]  # by which it refers to assets
    exclude: Sequence[str] | None
    lognormal: bool
    has_basket: bool  # that would take its weights from the table


@dataclass(frozen=True)
class Table:
    columns: dict[str, list[float]]  # by the key that each gives
    names: list[str] | None
    aliases: dict[str, str]  # the asset that each other name in the file stands for, by its key
    rows: list[str]  # how a message refers to each asset
    by_value: bool  # whether its weights are shares of value
    pays_cash: bool  # whether its dividends are money a year, and not yet yields


def key_for(role: str) -> str:
    return "weights" if role == "weight" else role


def read_table(layout: Layout, context: Context) -> Table:
    if not layout.body:
        layout.refuse("there are no assets below the header")
    holdings = _holdings(layout, context)
    numbers = holdings.numbers
    _check_complete(layout, holdings, context)
    if not (body := asset_rows(layout, holdings, context.exclude)):
        layout.refuse("there are no assets below the header")
    check_no_total(layout, body, holdings.names, numbers)
    names = read_names(layout, body, holdings.names, context.labels, "names" in context.given)
    if context.has_basket and "weight" not in numbers and len(body) > 1:
        weights.check_no_weights(layout, body)
    read = _numbers(layout, body, numbers, context.lognormal)
    _note_currencies(layout, body)
    if "shares" in read:
        pairs = zip(read.pop("market_value"), read.pop("shares"), strict=True)
        read["spot"] = [abs(value / shares) if shares else 0.0 for value, shares in pairs]
        layout.note("it has no prices, so each is its market value over its shares.")
    if is_weighted := "weight" in read:
        read["weight"] = weights.with_signs(layout, body, holdings, read["weight"])
    return Table(
        columns={key_for(role): values for role, values in read.items()},
        names=names,
        aliases=aliases(body, holdings.names, names),
        rows=[layout.sheet.where(number) for number, _ in body],
        by_value=is_weighted and weights.are_by_value(layout, body, holdings, read.get("spot")),
        pays_cash="dividend" in numbers and numbers["dividend"].unit("money") is not None,
    )


def _numbers(
    layout: Layout, body: list[Row], columns: dict[str, Column], lognormal: bool
) -> dict[str, list[float]]:
    if "dividend" in columns:
        body = ratios.with_no_dividend(layout, body, columns["dividend"])
    read = {}
    for role, typed in layout.numbers(columns, body).items():
        column = columns[role]
        if role in ratios.LIMITS:
            read[role] = ratios.read_ratios(layout, body, column, role, typed, lognormal)
            continue
        if role in ("shares", "market_value") and column.heading.aside and not column.has_said_unit:
            line = layout.saying(column, role, scale=1)
            layout.refuse(f"the unit of {column} is not known", ("With its own scale", line))
        of = next((each for each in ("ratio", "count", "money") if column.unit(each)), "amount")
        read[role] = layout.measured(column, role, typed, "amount" if column.unit("amount") else of)
    return read


def _holdings(layout: Layout, context: Context) -> Holdings:
    given = set(context.given)
    found = {role: _number_column(layout, role, given) for role in _NUMBERS}
    numbers = {role: column for role, column in found.items() if column}
    is_priced = "spot" in numbers or {"spot", "history"} & given
    is_weighted = "weight" in numbers or not context.has_basket
    shares, value = (
        next(filter(layout.is_numeric, layout.find(role, *fields)), None)
        for role, fields in (("shares", SHARES), ("market_value", VALUES))
    )
    if shares and value and not (is_priced and is_weighted):
        value = layout.take("market_value", *VALUES, fits=layout.is_numeric) or value
        numbers |= {} if is_priced else {"shares": shares, "market_value": value}
        numbers |= {} if is_weighted else {"weight": value}
    elif not is_weighted:
        for told in (each for each in (shares, value) if each and each.role):
            numbers["weight"] = told
    sizes = [each for each in (shares, value) if each]
    is_fund = "weight" in numbers and any(
        each.heading.means("shares", "market_value")
        or each is numbers["weight"]
        or is_a_whole(layout.body, numbers["weight"])
        for each in sizes
    )
    classes = layout.find("class", "class")
    # A broker's Type is the account's, and may be Cash on every line.
    types = layout.find("class", "other_class")
    classes += [c for c in types if not layout.mostly(c, lambda x: matches("cash_class", x))]
    names = name_columns(layout, is_fund, context.labels)
    return Holdings(numbers, names, classes, layout.find("", "sector"), shares, value, is_fund)


def _number_column(layout: Layout, role: str, given: set[str]) -> Column | None:
    own, others = _NUMBERS[role]
    fields = (*own, *(() if key_for(role) in given else others))
    last_resorts: tuple[str, ...] = ()
    if role == "spot" and not {"spot", "history"} & given:
        fields += _LAST_PRICES
    if role == "dividend":  # beside a yield, a dividend is an amount
        last_resorts = ("dividend", *["dividend_amount"] * given.isdisjoint(_DIVIDENDS))

    def is_plain(column: Column) -> bool:
        """Price (%) may be a change, and Dividend ($) is no yield."""
        if role == "dividend":
            return not ratios.is_money(layout, column) and bool(layout.sample(column))
        return role != "spot" or not (column.unit("ratio") or column.heading.aside)

    found = (
        layout.take(role, *fields, fits=is_plain)
        or layout.take(role, *last_resorts, fits=is_plain)
        or layout.take(role, *own, *last_resorts)
        or layout.take(role, *fields, fits=lambda each: bool(layout.sample(each)))
    )
    if found is None and key_for(role) not in given:
        _check_spelling(layout, role)
    return found


def _check_spelling(layout: Layout, role: str) -> None:
    """To pass over an optional column that is misspelt, or worded anew, would change the price."""
    unknown = {each.heading.key: each for each in layout.free if not each.heading.fields}
    alike = difflib.get_close_matches(role.replace("_", ""), unknown, 1, 0.8)
    alike += [each for each in unknown if role == "dividend" and matches("like_a_yield", each)]
    for near in alike:
        place = layout.place(column := unknown[near])
        if layout.is_numeric(column):
            layout.refuse(
                f"unknown column {column}; did you mean {key_for(role)!r}?",
                ("If so", {role: place}),
                ("If not", {"ignore": [place]}),
            )


def _check_complete(layout: Layout, holdings: Holdings, context: Context) -> None:
    found = {*holdings.numbers, *context.given, *(["spot"] * ("shares" in holdings.numbers))}
    needed = ["spot", *(() if "quotes" in found else ("vol_min", "vol_max"))]  # quotes suggest one
    missing = [] if "history" in found else [each for each in needed if each not in found]
    if not missing and (holdings.numbers or holdings.names):
        layout.doubts.update(each.at for each in layout.find("", "volatility", "implied_vol"))
        return
    wanted: dict[str, Callable[[Column], bool]] = dict.fromkeys(missing, layout.is_numeric)
    if not holdings.names:
        wanted = {"name": layout.is_text} | wanted
    if context.has_basket and "weight" not in found:
        wholes = [each for each in layout.free if is_a_whole(layout.body, each)]
        if wholes:
            wanted["weight"] = lambda each: each in wholes
    if "spot" in missing and "weight" in wanted:
        wanted["spot"] = lambda each: layout.is_numeric(each) and each not in wholes
    if "spot" in missing and holdings.value:  # an unknown column may as well be its shares
        wanted["spot"] = lambda each: False
    layout.uses |= {each.at: "name" for each in holdings.names}
    keys = some([f"market.{each}" for each in missing])
    layout.lacks(wanted, f", and the problem does not give {keys}" * bool(missing))


def _note_currencies(layout: Layout, body: list[Row]) -> None:
    for column in layout.find("", "currency"):
        found = {text_of(cells[column.at]) for _, cells in body if not is_missing(cells[column.at])}
        if len(found) > 1:
            layout.note(f"the assets are in {some(sorted(found))}; currencies are not converted.")
