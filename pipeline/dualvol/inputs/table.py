"""`market.table`: a row per asset."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from dualvol.inputs.cells import Percent, from_percent
from dualvol.inputs.headings import Columns, header_index, names_index, read_header
from dualvol.inputs.holdings import asset_rows
from dualvol.inputs.names import distinct_names, positions, some
from dualvol.inputs.sheets import Row, Sheet
from dualvol.problem.labels import key_of, text_of

# A bare number above these is more likely a percentage than a fraction.
_LARGEST_FRACTION = {"vol_min": 2.0, "vol_max": 2.0, "dividend": 0.3}


@dataclass(frozen=True)
class Context:
    """What the rest of the problem says."""

    given: Collection[str]  # its keys
    labels: list[str]  # by which it refers to assets
    exclude: Sequence[str] | None
    lognormal: bool


@dataclass(frozen=True)
class Table:
    columns: dict[str, list[float]]
    names: list[str] | None
    rows: list[str]  # how a message refers to each asset
    by_value: bool  # whether its weights are shares of value


def read_table(sheet: Sheet, context: Context, notes: list[str]) -> Table:
    at = header_index(sheet)
    at = names_index(sheet) if at is None else at
    if at is None:
        sheet.fail(None, "has no header row with a column such as spot, vol_min or vol_max")
    header_row, header = sheet.rows[at]
    columns = read_header(sheet, sheet.rows[at], context.given)
    body = asset_rows(sheet, sheet.rows[at + 1 :], columns, context.exclude, notes)
    if not body:
        sheet.fail(header_row, "there are no assets below the header")
    last = max(at for at, cell in enumerate(header) if text_of(cell))
    for number, cells in body:
        if sheet.comma_separated and any(map(text_of, cells[last + 1 :])):
            sheet.fail(number, "has more cells than the header; a decimal comma needs quotes")
    if columns.unused:
        notes.append(
            f"{sheet.name}: {some(list(map(repr, columns.unused)))} may be weights, but was not "
            "used. The column headed 'weight' gives them."
        )

    names = _names(sheet, body, columns, context.labels)
    places = dict(columns.numbers)
    priced = {"spot", "history"} & {*places, *context.given}
    if not priced and columns.shares is not None and columns.value is not None:
        places |= {"shares": columns.shares, "market value": columns.value}
    values = sheet.numbers([(n, key, cells[at]) for key, at in places.items() for n, cells in body])
    read = {}
    by_value = columns.of_a_fund
    for index, (key, position) in enumerate(places.items()):
        own = list(zip((n for n, _ in body), values[index * len(body) :], strict=False))
        limit = _LARGEST_FRACTION.get(key) if context.lognormal or key == "dividend" else None
        in_percent = "%" in text_of(header[position]) or "percent" in key_of(header[position])
        read[key] = _fractions(sheet, key, own, in_percent, limit)
        by_value |= key == "weights" and (in_percent or any(isinstance(v, Percent) for _, v in own))
    if "shares" in read:
        pairs = zip(read.pop("market value"), read.pop("shares"), strict=True)
        read["spot"] = [value / shares if shares else 0.0 for value, shares in pairs]
        notes.append(f"{sheet.name} has no prices, so each is its market value over its shares.")
    return Table(read, names, [f"{sheet.name}, row {number}" for number, _ in body], by_value)


def _names(sheet: Sheet, body: list[Row], columns: Columns, labels: list[str]) -> list[str] | None:
    """From the column that tells the assets apart, and that the other files use."""

    def merit(at: int) -> tuple[int, bool]:
        names = [text_of(cells[at]) for _, cells in body]
        matched = len(names) - positions(names, labels).count(None)
        return matched, len(set(map(key_of, names)) - {""}) == len(names)

    if not columns.names:
        return None
    best = max(columns.names, key=merit)
    return distinct_names(sheet, [(number, cells[best]) for number, cells in body])


def _fractions(
    sheet: Sheet, key: str, values: list[tuple[int, float]], in_percent: bool, limit: float | None
) -> list[float]:
    bare = [(number, value) for number, value in values if not isinstance(value, Percent)]
    if in_percent:
        if key.startswith("vol") and bare and 0 < max(value for _, value in bare) < 1:
            sheet.fail(
                bare[0][0],
                f"{key}: {bare[0][1]:g} under a % heading is ambiguous; add a percent sign",
            )
        return [float(v if isinstance(v, Percent) else from_percent(v)) for _, v in values]
    for number, value in bare:
        if limit is not None and abs(value) > limit:
            sheet.fail(
                number,
                f"{key}: {value:g} with no percent sign is ambiguous; "
                f"write {value:g}% or {100 * value:g}%",
            )
    return [float(value) for _, value in values]
