"""A history's columns of dates, and the trading day that each date stands for."""

import datetime
import functools
import re
from collections.abc import Callable, Sequence

from dualvol.inputs.columns.applied import is_at
from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.columns.said import Said
from dualvol.inputs.columns.totals import is_total_word
from dualvol.inputs.grid.cells import is_number
from dualvol.inputs.grid.dates import clock_of, date_readings, formatted
from dualvol.inputs.grid.sheets import Row, Sheet, is_blank
from dualvol.inputs.grid.vocabulary import heading_of
from dualvol.problem.labels import text_of

_SAMPLE = 40  # rows
_FIRST_COLUMNS = 20  # among which dates are looked for, besides the last
_DAY = datetime.timedelta(1)
_EARLIEST_MIDNIGHT = 11  # the hour, in UTC, at which Auckland's day begins
# An earlier time with no zone may be the close of a market that opens on Sundays.
_LATEST_CLOSE = 20


def is_date(cell: object, said: Said, counted: bool) -> bool:
    told = said.roles.get("date")
    own = formatted(cell, told.date_format) if told and told.date_format else cell
    return bool(date_readings(own, counted))


def date_column(sheet: Sheet, said: Said) -> tuple[int, bool] | None:
    """The first one's position, and whether it counts days or seconds."""
    sample = [cells for _, cells in sheet.rows[:: max(len(sheet.rows) // _SAMPLE, 1)]]
    width = len(sample[0]) if sample else 0
    told = said.roles.get("date")

    def is_headed(at: int) -> bool:
        cells = [cells[at] for _, cells in sheet.rows[:_SAMPLE]]
        if told and told.place:
            return any(is_at(told.place, at, each) for each in cells)
        headings = map(heading_of, filter(lambda each: isinstance(each, str), cells))
        return any(
            re.match("dat|time|day|t$|unix", h.key) or h.means("date", "time") for h in headings
        )

    places = range(width) if told else [*range(width)[:_FIRST_COLUMNS], width - 1][:width]
    for counted in (False, True):
        for at in places:
            count = sum(is_date(cells[at], said, counted) for cells in sample)
            filled = sum(not is_blank(cells[at]) for cells in sample)
            is_dense = 2 * count >= (filled if count > 1 else len(sample))
            if is_dense and ((not counted and not told) or is_headed(at)):
                return at, counted
    return None


def other_date_columns(sheet: Sheet, first: int, main: int, counted: bool) -> list[int]:
    """`first` is the first row of prices. A count is a date only under the main one's heading."""
    rows = [cells for _, cells in sheet.rows[first : first + 3] + sheet.rows[-3:]]
    above = sheet.rows[first - 1][1]

    def has_dates(at: int) -> bool:
        is_twin = counted and heading_of(above[at]).key == heading_of(above[main]).key
        found = [
            bool(date_readings(cells[at], is_twin)) for cells in rows if not is_blank(cells[at])
        ]
        return 2 * sum(found) > len(found)

    return [at for at in range(len(above)) if at != main and has_dates(at)]


def dates_by_column(
    layout: Layout, dates: list[int], closes: list[Column]
) -> Callable[[Column], list[tuple[datetime.date, Row]]]:
    """Each asset may have dates of its own, in the nearest column to its left."""
    nearest = {c.at: max((at for at in dates if at < c.at), default=dates[0]) for c in closes}
    if len(set(nearest.values())) == 1:
        nearest = dict.fromkeys(nearest, _main_date(layout, dates))

    @functools.cache
    def rows_by(at: int) -> list[tuple[datetime.date, Row]]:
        column = layout.columns[at]
        layout.use(column, "date")
        own = [close for close, date in nearest.items() if date == at]
        rows = []
        totals = []
        for number, cells in layout.body:
            if is_date(cells[at], layout.said, counted=True):
                rows.append((number, cells))
            elif any(is_total_word(each, "statistic") for each in (cells[0], cells[at])):
                totals.append(number)
            elif any(is_number(cells[close]) for close in own):
                rows.append((number, cells))  # which is refused with the dates
        layout.leave_out(totals, "a total or a statistic")
        return list(zip(_trading_dates(layout, column, rows), rows, strict=True))

    return lambda close: rows_by(nearest[close.at])


def _main_date(layout: Layout, dates: list[int]) -> int:
    """One that hardly changes, such as the day of the download, is not the prices'."""
    counts = {at: len({text_of(cells[at]) for _, cells in layout.body}) for at in dates}
    told = [at for at in dates if layout.columns[at].role == "date"]
    return next(iter(told or (at for at in dates if 2 * counts[at] > max(counts.values()))))


def _trading_dates(layout: Layout, column: Column, rows: Sequence[Row]) -> list[datetime.date]:
    """Midnight in Berlin is the evening before in UTC. The days of the week show when a file has
    been converted so."""
    dates = layout.dates(column, "date", rows, daily=True)
    cells = [own[column.at] for _, own in rows]
    if column.told and (zone := column.told.zone):
        moments = map(datetime.datetime.combine, dates, map(clock_of, cells))
        return [m.replace(tzinfo=m.tzinfo or datetime.UTC).astimezone(zone).date() for m in moments]
    step = max(len(dates) // (5 * _SAMPLE), 1)
    if not any(_may_be_midnight(each) for each in cells[::step]):
        return dates
    later = [date + _DAY * _may_be_midnight(cell) for date, cell in zip(dates, cells, strict=True)]
    if 2 * _weekend_days(later) > _weekend_days(dates) or not _weekend_days(dates):
        return dates
    layout.note(
        f"times such as {cells[0]} fall on weekends, so they were read as the next day's midnight, "
        f"in a time zone east of UTC. {layout.said.path}.date.zone can name it."
    )
    return later


def _may_be_midnight(cell: object) -> bool:
    clock = clock_of(cell)
    earliest = _EARLIEST_MIDNIGHT if clock.tzinfo else _LATEST_CLOSE
    return not clock.utcoffset() and clock.hour >= earliest and clock.minute % 30 == 0


def _weekend_days(dates: Sequence[datetime.date]) -> int:
    return sum(each.weekday() >= 5 for each in dates)
