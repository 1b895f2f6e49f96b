"""A quote's bid and ask: prices or implied volatilities, two-way or single, or no market."""

import re
import statistics
from dataclasses import dataclass, replace
from typing import Any

from dualvol.inputs.columns.layout import Column, Layout, cell_in
from dualvol.inputs.grid.cells import Percent, readings, rough_number
from dualvol.inputs.grid.sheets import Row
from dualvol.inputs.grid.vocabulary import is_missing
from dualvol.inputs.options.amounts import amounts
from dualvol.inputs.options.terms import TermColumns, kind_of
from dualvol.problem.labels import text_of

FIELDS = ("bid", "ask", "mid", "settlement", "bid_vol", "ask_vol", "implied_vol")
ROLES = ("bid", "ask", "mid", "bid_vol", "ask_vol", "vol")
FEW = 20  # quotes, which are all used: they cost three to eight times an unhedged run
TWO_WAY = {"two_way": ("bid", "ask"), "two_way_vol": ("bid_vol", "ask_vol")}
_TWO_WAY_CELL = re.compile(r"([\d.,]+%?|-) ?[/@] ?([\d.,]+%?|-)")
_SHORT_ASK = re.compile(r"\d+[.,]\d+ ?/ ?\d+")  # 3.05/15 may be 3.05 at 3.15
# A typical implied volatility is a fraction up to the first, and a percentage from the second.
_LARGEST_FRACTION = 2.0
_LEAST_PERCENT = 4.0


@dataclass(frozen=True)
class Prices:
    bid: Column
    ask: Column  # the same column, if there is no spread
    in_vols: bool

    @property
    def roles(self) -> list[tuple[Column, str]]:
        if self.bid is self.ask:
            return [(self.bid, "vol" if self.in_vols else "mid")] * 2
        suffix = "_vol" * self.in_vols
        return [(self.bid, f"bid{suffix}"), (self.ask, f"ask{suffix}")]


def split_two_way(layout: Layout) -> None:
    """Brokers write 18.8 / 19.6 in one cell. Each half gets a column."""
    for column in layout.find("", *TWO_WAY):
        bid, ask = next(TWO_WAY[each] for each in TWO_WAY if column.heading.means(each))
        layout.add_copy(replace(column, role=ask))
        layout.columns[column.at] = replace(column, role=bid)
    for column in layout.columns:
        if column.role and (half := column.role.removesuffix("_vol")) in ("bid", "ask"):
            for _, cells in layout.body:
                text = text_of(cells[column.at])
                if (found := _TWO_WAY_CELL.fullmatch(text)) and not _SHORT_ASK.fullmatch(text):
                    cells[column.at] = found[1 if half == "bid" else 2]


def price_columns(layout: Layout, terms: TermColumns) -> Prices:
    """Bids and asks, as prices or else as volatilities. Failing those, one price or volatility."""
    said = {each.role for each in layout.columns} & set(ROLES)
    for pair, in_vols in ((("bid", "ask"), False), (("bid_vol", "ask_vol"), True)):
        found = [column for each in pair for column in layout.find(each, each)]
        if any(map(layout.sample, found)) and not (said and said.isdisjoint(pair)):
            bid, ask = (layout.take(each, each) for each in pair)
            if bid is None or ask is None:
                layout.lacks({pair[bid is not None]: layout.is_numeric})
            return Prices(bid, ask, in_vols)

    def is_vol(column: Column) -> bool:
        """Vol is also short for volume, which is in whole numbers."""
        is_whole = layout.mostly(column, lambda cell: text_of(cell).isdigit())
        return not (column.heading.means("volume") and is_whole)

    mid = None if "vol" in said else layout.take("mid", "mid", "settlement", "price")
    if single := mid or layout.take("vol", "implied_vol", "volatility", fits=is_vol):
        layout.note(f"it has no bid and ask, so each option trades at {single}, with no spread.")
        return Prices(single, single, in_vols=mid is None)
    fits = {"kind": layout.is_text, "strike": layout.is_numeric, "maturity": layout.is_dated}
    wanted = {role: fits[role] for role in fits if not (getattr(terms, role) or terms.symbol)}
    layout.lacks(wanted | {"bid": layout.is_numeric, "ask": layout.is_numeric})


def with_markets(
    layout: Layout, rows: list[Row], terms: TermColumns, prices: Prices, is_half: bool
) -> list[Row]:
    """A bid of zero is a price in a list where every row has one, but in a chain it is none."""

    def is_positive(cells: list[Any], column: Column) -> bool:
        value = rough_number(cells[column.at])
        return value is None or value > 0 or kind_of(cell_in(terms.kind, cells)) == "forward"

    def is_two_sided(cells: list[Any]) -> bool:
        own = cells[prices.bid.at], cells[prices.ask.at]
        is_remark = not any(re.search(r"\d", text_of(each)) for each in own)  # such as "no mkt"
        return not (is_remark or any(map(is_missing, own))) and is_positive(cells, prices.ask)

    def is_crossed(cells: list[Any]) -> bool:
        bid, ask = (readings(cells[each.at]) for each in (prices.bid, prices.ask))
        pairs = [(a, b) for a, b in zip(bid, ask, strict=True) if a is not None and b is not None]
        return bool(pairs) and all(a > b for a, b in pairs)

    # Among a few, a crossed quote is more likely a slip, and is refused later.
    kept = [r for r in rows if is_two_sided(r[1]) and not (len(rows) > FEW and is_crossed(r[1]))]
    if len(kept) < len(rows) or is_half or prices.in_vols or terms.kind is None:
        kept = [row for row in kept if is_positive(row[1], prices.bid)]
    if not kept and not is_half:  # this names the first cell that is no number
        layout.numbers({"bid": prices.bid, "ask": prices.ask}, rows[:1])
    left_out = {number for number, _ in rows} - {number for number, _ in kept}
    side = f" in column {prices.bid.at + 1}" * is_half
    layout.leave_out(sorted(left_out), f"no market{side}, with no bid, no ask, or the two crossed")
    return kept


def bids_and_asks(layout: Layout, prices: Prices, rows: list[Row]) -> list[list[float]]:
    read = _vols if prices.in_vols else amounts
    values = {
        role: read(layout, column, role, rows) for column, role in dict.fromkeys(prices.roles)
    }
    return [values[role] for _, role in prices.roles]


def _vols(layout: Layout, column: Column, role: str, rows: list[Row]) -> list[float]:
    """Their size shows whether they are fractions or percentages."""
    values = layout.numbers({role: column}, rows)[role]
    bare = [each for each in values if not isinstance(each, Percent)]
    is_whole = bool(bare) and all(float(each).is_integer() for each in bare)
    if (
        is_whole
        and column.heading.key in ("bidvol", "askvol")
        and not (column.role or column.unit("ratio"))
    ):
        places = {each.heading.key: layout.place(each) for each in layout.columns}
        line = {f"{each}_vol": places.get(f"{each}vol", "HEADING") for each in ("bid", "ask")}
        layout.refuse(
            f"{column} may be volatilities, or volumes",
            ("If they are volatilities", line),
            ("If other columns have the prices", {"bid": "HEADING", "ask": "HEADING"}),
        )
    if bare and not column.has_said_unit:
        usual = statistics.median(bare)
        if usual >= _LEAST_PERCENT:
            column = column.in_unit("%")
        elif usual > _LARGEST_FRACTION or column.unit("ratio"):
            layout.refuse(
                f"{usual:g} under {column} may be {usual:g}% or {100 * usual:g}%",
                *layout.ratio_choices(column, role),
            )
    return layout.measured(column, role, values, "ratio")
