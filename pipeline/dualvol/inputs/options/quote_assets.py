"""Whether each quote is on an asset, or on the contract's underlying."""

from dataclasses import replace

from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.grid.names import some
from dualvol.inputs.grid.vocabulary import is_ticker
from dualvol.inputs.options.quote import Quote
from dualvol.inputs.options.underlyings import Assets, weekly_roots

FIELDS = ("asset", "underlying", "other_underlying", "ticker", "other_ticker", "stock")


def on_assets(layout: Layout, quotes: list[Quote], assets: Assets) -> list[Quote]:
    """One underlying that is no asset is the contract's. A second has no such reading."""
    column = next((c for c in layout.columns if layout.uses.get(c.at) == "asset"), None)
    texts = [each for each in dict.fromkeys(each.underlying for each in quotes) if each]
    # A root with a digit after it is of contracts adjusted for a merger.
    adjusted = {each for each in texts if each[-1].isdigit() and each[:-1] in texts}
    adjusted = {each for each in adjusted if each.isalnum() and each[:-1].isalpha()}
    weeklies = weekly_roots(texts)
    found: dict[str, str | int] = {**assets.matched(texts, layout)}
    adjusted -= set(found)
    found = {each: found[root] for each, root in weeklies.items() if root in found} | found
    others = [each for each in texts if each not in {*found, *adjusted, *weeklies}]
    layout.leave_out([q.row for q in quotes if q.underlying in adjusted], "an adjusted contract")
    left_out = adjusted
    if column and (column.heading.means("asset") or column.role):
        found |= {each: int(each) for each in others if each.isdecimal()}
        found |= {each: each for each in others if each not in found and not column.role}
        others = [each for each in others if each not in found]
    if len(assets.names) == 1 and found:
        layout.leave_out([q.row for q in quotes if q.underlying in others], "another underlying")
        left_out |= set(others)
    elif others:
        _check_others(layout, column, quotes, others, assets)
    if column and len(assets.names) > 1 and found and not column.heading.means("asset"):
        unnamed = [str(each.row) for each in quotes if not each.underlying]
        if unnamed:
            layout.note(f"row {some(unnamed)} names no asset, so is on the contract's underlying.")
    kept = (each for each in quotes if each.underlying not in left_out)
    return [replace(each, asset=found.get(each.underlying)) for each in kept]


def _check_others(
    layout: Layout, column: Column | None, quotes: list[Quote], others: list[str], assets: Assets
) -> None:
    is_basket = len(assets.names) > 1
    if column and all(_is_a_label(each, column, quotes) for each in others):
        layout.use(column, "not needed")
        return
    first, *rest = others
    if is_basket and (near := assets.near(first)):
        readings = {f"For {near}": near, "For the underlying": ""}
        layout.refuse(
            f"{first!r} may be the asset {near!r}, or the contract's underlying",
            *(
                (when, layout.saying(column, "asset", values={first: name}))
                for when, name in readings.items()
                if column
            ),
        )
    if rest:
        kept = list(dict.fromkeys(q.underlying for q in quotes if q.underlying not in rest))
        only = {"only": {column.heading.text: kept}} if column else {}
        choice = f"To take {first} for the contract's underlying, and leave the others out", only
        cause = f"quotes several underlyings that are no asset: {some(others)}"
        ignored = [("If all are on it", {"ignore": [layout.place(c)]}) for c in [column] if c]
        layout.refuse(cause, *[choice] * bool(only), *ignored)
    if assets.names:
        layout.note(f"{first!r} is no asset, so its quotes are on the contract's underlying.")


def _is_a_label(text: str, column: Column, quotes: list[Quote]) -> bool:
    """Of an option, and not a name of its underlying: it has the strike, or is no ticker."""
    strike = next(each.terms.strike for each in quotes if each.underlying == text)
    is_vague = column.heading.means("other_ticker", "stock") and not column.role
    return f"{strike:g}" in text or (is_vague and not (len(text) > 1 and is_ticker(text)))
