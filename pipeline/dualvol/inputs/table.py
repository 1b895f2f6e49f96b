"""`market.table`: a row per asset."""

import difflib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from dualvol.inputs.asset_names import NAMES, aliases, name_columns, read_names
from dualvol.inputs.cells import Money, Percent, rough_number
from dualvol.inputs.holdings import Holdings, asset_rows
from dualvol.inputs.layout import Column, Layout
from dualvol.inputs.names import some
from dualvol.inputs.sheets import Row
from dualvol.inputs.totals import check_no_total
from dualvol.inputs.vocabulary import is_missing, matches
from dualvol.problem.labels import text_of

# By role: the fields that always give it, and those that do if the problem file does not.
_NUMBERS = {
    "spot": (("spot", "price"), ("market_price",)),
    "vol_min": (("vol_min",), ("vol_low",)),
    "vol_max": (("vol_max",), ("vol_high",)),
    "dividend": (("dividend_yield", "dividend"), ("other_yield",)),
    "weight": (("weight",), ("other_weight",)),
}
_LAST_PRICES = ("last", "close")  # which give way to a history too
_SHARES = ("shares", "other_shares")
_VALUES = ("market_value", "other_value")
OWN_FIELDS = {field for each in _NUMBERS.values() for fields in each for field in fields}
FIELDS = {*OWN_FIELDS, *_LAST_PRICES, *NAMES, "other_ticker", *_SHARES, *_VALUES}
# A bare number above these is more likely a percentage, or a dividend in money, than a fraction.
_LARGEST_FRACTION = {"vol_min": 2.0, "vol_max": 2.0, "dividend": 0.15}
_ROUNDING = 0.02  # of the sum of weights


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


def key_for(role: str) -> str:
    return "weights" if role == "weight" else role


def adds_up_to_a_whole(weights: Sequence[float]) -> bool:
    return any(abs(sum(weights) / whole - 1) < _ROUNDING for whole in (1, 100))


def read_table(layout: Layout, context: Context) -> Table:
    if not layout.body:
        layout.refuse("there are no assets below the header")
    holdings = _holdings(layout, context)
    _check_complete(layout, holdings, context)
    body = asset_rows(layout, holdings, context.exclude)
    if not body:
        layout.refuse("there are no assets below the header")
    check_no_total(layout, body, holdings.names, holdings.numbers)
    if "weight" not in holdings.numbers and "weights" not in context.given and len(body) > 1:
        _check_no_weights(layout, body, context)
    names = read_names(layout, body, holdings.names, context.labels)
    typed = layout.numbers(holdings.numbers, _with_no_dividend(layout, body, holdings))
    read = {role: _values(layout, body, holdings, role, typed, context) for role in typed}
    _note_currencies(layout, body)
    if "shares" in read:
        pairs = zip(read.pop("market_value"), read.pop("shares"), strict=True)
        read["spot"] = [value / shares if shares else 0.0 for value, shares in pairs]
        layout.note("it has no prices, so each is its market value over its shares.")
    if "dividend" in read and holdings.numbers["dividend"].unit("money"):
        read["dividend"] = _yields(layout, holdings.numbers["dividend"], read)
    by_value = "weight" in read and _are_by_value(holdings, typed["weight"])
    rows = [layout.sheet.where(number) for number, _ in body]
    columns = {key_for(role): values for role, values in read.items()}
    return Table(columns, names, aliases(body, holdings.names, names), rows, by_value)


def _holdings(layout: Layout, context: Context) -> Holdings:
    given = context.given
    numbers = {}
    for role, (own, others) in _NUMBERS.items():
        fields = (*own, *(() if key_for(role) in given else others))
        if role == "spot" and not {"spot", "history"} & set(given):
            fields += _LAST_PRICES
        if role == "dividend" and layout.find(role, "dividend_yield", *fields[2:]):
            fields = ("dividend_yield", *fields[2:])  # beside a yield, a dividend is an amount
        found = layout.take(role, *fields, fits=lambda c: not _is_amount(layout, c))
        if role == "dividend" and not {"dividend", "cash_dividends"} & set(given):
            fields += ("dividend_amount",)
        if found := found or layout.take(role, *fields):
            numbers[role] = found
        elif key_for(role) not in given:
            _check_spelling(layout, role)
    shares, value = (
        next(filter(layout.is_numeric, layout.find(role, *fields)), None)
        for role, fields in (("shares", _SHARES), ("market_value", _VALUES))
    )
    if shares and value and "spot" not in numbers and not {"spot", "history"} & set(given):
        numbers |= {"shares": shares, "market_value": value}
    if shares and value and "weight" not in numbers and context.has_basket:
        numbers["weight"] = value
    is_fund = "weight" in numbers and bool(shares or value)
    classes = layout.find("class", "class")
    # A broker's Type is the account's, and may be Cash on every line.
    types = layout.find("class", "other_class")
    classes += [c for c in types if not layout.mostly(c, lambda x: matches("cash_class", x))]
    names = name_columns(layout, is_fund, context.labels)
    return Holdings(numbers, names, classes, layout.find("", "sector"), shares, value, is_fund)


def _is_amount(layout: Layout, column: Column) -> bool:
    """Of a dividend: whether it is marked as money."""
    is_marked = column.unit("money") or layout.mostly(
        column, lambda cell: isinstance(rough_number(cell), Money)
    )
    return column.heading.means("dividend", "dividend_yield") and bool(is_marked)


def _check_spelling(layout: Layout, role: str) -> None:
    """To pass over a misspelt column that is optional would change the price."""
    unknown = {each.heading.key: each for each in layout.free if not each.heading.fields}
    for near in difflib.get_close_matches(role.replace("_", ""), unknown, 1, 0.8):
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
        weights = [each for each in layout.free if _is_a_whole(layout.body, each)]
        if weights:
            wanted["weight"] = lambda each: each in weights
    if "spot" in missing and "weight" in wanted:
        wanted["spot"] = lambda each: layout.is_numeric(each) and each not in weights
    keys = some([f"market.{each}" for each in missing])
    layout.lacks(wanted, f", and the problem does not give {keys}" * bool(missing))


def _is_a_whole(body: Sequence[Row], column: Column) -> bool:
    values = [rough_number(cells[column.at]) or 0.0 for _, cells in body]
    return sum(map(bool, values)) > 1 and adds_up_to_a_whole(values)


def _check_no_weights(layout: Layout, body: list[Row], context: Context) -> None:
    """A basket would get equal ones, which is one reading of a file that seems to have its own."""
    for column in filter(layout.is_numeric, layout.free if context.has_basket else ()):
        heading = column.heading
        is_unknown = not heading.fields
        if heading.means(*_SHARES, *_VALUES, "notional") or (
            is_unknown and (matches("like_a_weight", heading.text) or _is_a_whole(body, column))
        ):
            place = layout.place(column)
            layout.refuse(
                f"{column} may be the basket's weights, or else they are all equal",
                ("If it is", {"weight": place}),
                ("If they are equal", {"ignore": [place]}),
            )


def _with_no_dividend(layout: Layout, body: list[Row], holdings: Holdings) -> list[Row]:
    """A dash is how most lists show that a company pays none."""
    if (column := holdings.numbers.get("dividend")) is None:
        return body
    at = column.at
    dashed = {n for n, cells in body if text_of(cells[at]) and not text_of(cells[at]).strip("-–—")}
    if dashed:
        layout.note(f"a dash under {column} was read as no dividend.")
    return [(n, [*c[:at], 0, *c[at + 1 :]] if n in dashed else c) for n, c in body]


def _values(
    layout: Layout,
    body: list[Row],
    holdings: Holdings,
    role: str,
    typed: dict[str, list[float]],
    context: Context,
) -> list[float]:
    column = holdings.numbers[role]
    values = typed[role]
    bare = [(n, v) for (n, _), v in zip(body, values, strict=True) if not isinstance(v, Percent)]
    if role in _LARGEST_FRACTION and not column.has_said_unit:
        _check_unit(layout, column, role, bare, context.lognormal)
    is_ratio = role in _LARGEST_FRACTION or column.unit("ratio")
    measure = "money" if role == "dividend" and column.unit("money") else "ratio"
    return layout.measured(column, role, values, measure if is_ratio else "amount")


def _check_unit(
    layout: Layout, column: Column, role: str, bare: list[tuple[int, float]], lognormal: bool
) -> None:
    """`bare` has the rows with no percent sign of their own."""
    if not any(value for _, value in bare):
        return
    row, largest = max(bare, key=lambda each: abs(each[1]))
    choices = [
        ("If it is in percent", layout.saying(column, role, unit="%")),
        ("If it is a fraction", layout.saying(column, role, unit="fraction")),
    ]
    if role == "dividend":
        yearly = layout.saying(column, role, unit="money", scale=1)
        choices += [("If it is money, with the payments in a year as the scale", yearly)]
        is_amount = column.heading.means("dividend_amount") and not column.role
        if is_amount or column.unit("money") or any(isinstance(v, Money) for _, v in bare):
            cause = f"dividend: {column} is money, and a yield is needed"
            layout.refuse(cause, choices[-1], ("For none", {"ignore": [layout.place(column)]}))
    if unit := column.unit("ratio"):
        if role != "dividend" and unit.name == "%" and largest < 1:
            cause = f"{role}: {largest:g} under a % heading is ambiguous; add a percent sign"
            layout.refuse(cause, *choices, row=row)
    elif abs(largest) > _LARGEST_FRACTION[role] and (lognormal or role == "dividend"):
        either = f"write {largest:g}% or {100 * largest:g}%"
        cause = f"{role}: {largest:g} with no percent sign is ambiguous; {either}"
        layout.refuse(cause, *choices, row=row)
    elif role == "dividend":
        layout.note(f"{column} was read as yields, so that {largest:g} is {largest:.2%} a year.")


def _yields(layout: Layout, column: Column, read: dict[str, list[float]]) -> list[float]:
    if "spot" not in read or not all(read["spot"]):
        layout.refuse(f"{column} is money, so a yield needs each asset's price in this file")
    return [paid / spot for paid, spot in zip(read["dividend"], read["spot"], strict=True)]


def _are_by_value(holdings: Holdings, typed: list[float]) -> bool:
    column = holdings.numbers["weight"]
    if column.heading.means(*_SHARES):
        return False
    is_marked = column.unit("ratio") or any(isinstance(each, Percent) for each in typed)
    is_money = column.unit("money") or any(isinstance(each, Money) for each in typed)
    return bool(holdings.is_fund or is_marked or is_money or column.heading.means(*_VALUES))


def _note_currencies(layout: Layout, body: list[Row]) -> None:
    for column in layout.find("", "currency"):
        found = {text_of(cells[column.at]) for _, cells in body if not is_missing(cells[column.at])}
        if len(found) > 1:
            layout.note(f"the assets are in {some(sorted(found))}; currencies are not converted.")
