"""Of a file with quotes of several days or times, those that are today's latest."""

import datetime
from collections.abc import Callable, Sequence
from typing import Any

from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.grid.dates import clock_of, date_readings
from dualvol.inputs.grid.names import some
from dualvol.inputs.grid.sheets import Row
from dualvol.inputs.grid.vocabulary import is_missing
from dualvol.problem.labels import text_of

_STALE = 4  # days by which the last close can precede today, over a long weekend


def of_today(
    layout: Layout, rows: list[Row], option_of: Callable[[Row], Any], today: datetime.date | None
) -> tuple[list[Row], int]:
    """And how many days old they are. `option_of` is the same for rows that quote one option."""

    def has_dates(column: Column) -> bool:
        return layout.mostly(column, lambda cell: date_readings(cell, counted=True))

    # A trade's date or time is the quote's too only if an option is listed at several.
    repeats = len(set(map(option_of, rows))) < len(rows)
    found = layout.find("date", "date", *("trade_date", "time") * repeats)
    dated = [each for each in found if each.role or has_dates(each)][:1]
    rows, age = _of_one_day(layout, rows, dated[0], today) if dated else (rows, 0)
    clocks = [each for each in found if each.heading.means("time") and not has_dates(each)]
    return _latest(layout, rows, option_of, [*dated, *clocks]) if repeats else rows, age


def _of_one_day(
    layout: Layout, rows: list[Row], column: Column, today: datetime.date | None
) -> tuple[list[Row], int]:
    """Today, or else the last close."""
    layout.use(column, "date")
    days = [today - datetime.timedelta(back) for back in range(_STALE + 1)] if today else []
    dated = [row for row in rows if not is_missing(row[1][column.at])]
    dates = layout.dates(column, "date", dated, likely=days)
    distinct = set(dates)
    if not today and len(distinct) < 2:
        return rows, 0
    if (day := next((each for each in days if each in distinct), None)) is None:
        is_ahead = bool(today and min(distinct) > today) and "maturity" not in layout.uses.values()
        listed = some(sorted(map(str, distinct)), 3)
        cause = f"market.date is {today}" if today else "market.date does not say which is today"
        layout.refuse(
            f"by {column}, its quotes are of {listed}, and {cause}",
            ("To use them whatever their date", {"ignore": [layout.place(column)]}),
            *[("If it is the expiry", {"maturity": layout.place(column)})] * is_ahead,
        )
    if day != today:
        layout.note(f"its quotes are of {day}, and were used as today's.")
    others = {number for (number, _), date in zip(dated, dates, strict=True) if date != day}
    layout.leave_out(sorted(others), "quotes of other days")
    return [row for row in rows if row[0] not in others], days.index(day)


def _latest(
    layout: Layout, rows: list[Row], option_of: Callable[[Row], Any], clocks: Sequence[Column]
) -> list[Row]:
    if not clocks:
        return rows
    times = {
        n: max(clock_of(text_of(cells[each.at])).replace(tzinfo=None) for each in clocks)
        for n, cells in rows
    }
    last = {option_of(row): times[row[0]] for row in sorted(rows, key=lambda row: times[row[0]])}
    earlier = {row[0] for row in rows if times[row[0]] < last[option_of(row)]}
    layout.leave_out(sorted(earlier), "quoted again later")
    return [row for row in rows if row[0] not in earlier]
