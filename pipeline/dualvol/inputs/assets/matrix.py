"""A correlation matrix from a sheet: labelled or not, whole or one triangle."""

from dataclasses import replace
from typing import Any

import numpy as np

from dualvol.inputs.grid.cells import readings
from dualvol.inputs.grid.names import distinct_names, note_renamed, positions
from dualvol.inputs.grid.sheets import Row, Sheet
from dualvol.inputs.grid.vocabulary import is_missing
from dualvol.problem.correlation import entry_faults
from dualvol.problem.labels import key_of, text_of
from dualvol_engine.numerics.arrays import Floats


def _is_entry(cell: Any) -> bool:
    """Numbers far outside [−1, 1] are taken for labels, as many tickers are numbers."""
    is_padded = isinstance(cell, str) and cell.isdigit() and len(cell) > 1  # as Hong Kong's 0001 is
    return not is_padded and any(value is not None and abs(value) < 2 for value in readings(cell))


def _split(sheet: Sheet) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of entries."""
    with_entries = [at for at, (_, cells) in enumerate(sheet.rows) if any(map(_is_entry, cells))]
    if not with_entries:
        return None, []
    first = with_entries[0]
    last = with_entries[-1]
    filled = [sum(bool(text_of(cell)) for cell in cells) for _, cells in sheet.rows]
    # With no diagonal, a triangle's first or last row is a label alone.
    is_alone = first > 1 and all(map(is_missing, sheet.rows[first - 1][1][1:]))
    if is_alone and filled[first - 2] > last - first + 1:
        first -= 1
    labelled = first > 0 and filled[first - 1] >= max(last - first + 1, 2)
    if labelled and filled[last + 1 : last + 2] == [1]:
        last += key_of(sheet.rows[last + 1][1][0]) in map(key_of, sheet.rows[first - 1][1])
    return sheet.rows[first - 1] if labelled else None, sheet.rows[first : last + 1]


def _labels_first(rows: list[Row]) -> list[Row]:
    """Moves to the front a column whose names are all in the header, the first row."""
    heads = set(map(key_of, rows[0][1])) - {""}
    for at in range(len(rows[0][1])):
        if all(key_of(cells[at]) in heads and not _is_entry(cells[at]) for _, cells in rows[1:]):
            return [(number, [cells[at], *cells[:at], *cells[at + 1 :]]) for number, cells in rows]
    return rows


def looks_like_matrix(sheet: Sheet) -> bool:
    body = _split(sheet)[1]
    return len(body) > 1 and all(any(1.0 in readings(cell) for cell in cells) for _, cells in body)


def _without_row_numbers(sheet: Sheet) -> Sheet:
    """R and pandas number the rows of a matrix that has no names, and pandas its columns too."""
    if len(sheet.rows) < 3 or len(sheet.rows[0][1]) != len(sheet.rows):
        return sheet
    (number, header), *body = sheet.rows
    counters = [[str(first + at) for at in range(len(body))] for first in (0, 1)]
    if [text_of(cells[0]) for _, cells in body] not in counters or not text_of(body[-1][1][-1]):
        return sheet
    header = header[1:] if text_of(header[-1]) else header[:-1]
    heads = [] if list(map(text_of, header)) in counters else [(number, header)]
    return replace(sheet, rows=heads + [(row, cells[1:]) for row, cells in body])


def _labels_before(sheet: Sheet) -> Sheet:
    """Moves them, if a matrix has them only on its right or only below it."""
    header, body = _split(sheet)
    size = len(body)

    def are_labels(cells: list[Any]) -> bool:
        return len(cells) == size > 1 and not any(is_missing(c) or _is_entry(c) for c in cells)

    if header is not None or not body or are_labels([cells[0] for _, cells in body]):
        return sheet
    if len(body[0][1]) == size + 1 and are_labels([cells[-1] for _, cells in body]):
        return replace(sheet, rows=[(number, [cells[-1], *cells[:-1]]) for number, cells in body])
    below = [row for row in sheet.rows if row[0] > body[-1][0]][:1]
    return replace(sheet, rows=below + body) if below and are_labels(below[0][1]) else sheet


class Matrix:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet = _labels_before(_without_row_numbers(sheet))
        header, body = _split(sheet)
        if not body:
            sheet.fail(None, "holds no correlations")
        size = len(body)
        if header is not None:
            header, *body = _labels_first([header, *body])
        start = min(next(at for at, cell in enumerate(cells) if text_of(cell)) for _, cells in body)
        labels = None
        if sum(bool(text_of(c[start])) and not _is_entry(c[start]) for _, c in body) > size / 2:
            labels = distinct_names(sheet, [(number, cells[start]) for number, cells in body])
            start += 1
        columns = list(range(start, start + size))
        if header is not None:
            labels, columns = _labelled_columns(sheet, header, body, labels, start)
        else:
            for number, cells in body:
                if any(map(_is_entry, cells[start + size :])):
                    sheet.fail(number, f"has more than {size} entries, but there are {size} rows")
        self.body = body
        self.columns = columns
        self.labels = labels
        self.unused = set[int]()  # the places among the labels of other assets

    def account(self) -> list[dict[str, Any]]:
        """As a `Layout` gives it."""
        return [
            {
                "file": self.sheet.name,
                "column": column + 1,
                "heading": self.labels[at] if self.labels else "",
                "use": "not needed" if at in self.unused else "correlations",
            }
            for at, column in enumerate(self.columns)
        ]

    def entries(self, names: list[str] | None, notes: list[str]) -> Floats:
        """If it is labelled, those of the names and in their order."""
        sheet = self.sheet
        labels = self.labels
        if labels is None or names is None:
            return _entries(sheet, self.body, self.columns, labels)
        found = positions(names, labels)
        if None in found and labels == [f"V{at + 1}" for at in range(len(labels))]:  # R's own
            return _entries(sheet, self.body, self.columns, labels)
        others = sorted(set(range(len(labels))) - set(found))
        for name in (name for name, at in zip(names, found, strict=True) if at is None):
            missing = f"has no row for the asset {name!r}"
            if len(others) == found.count(None):
                stranger = f"{labels[others[0]]!r} is not among the assets, and the matrix "
                sheet.fail(self.body[others[0]][0], stranger + missing)
            sheet.fail(None, missing)
        order = [at for at in found if at is not None]
        labels = [labels[at] for at in order]
        notes += note_renamed(sheet.name, names, labels)
        self.unused = set(others)
        if others:
            notes.append(f"{sheet.name} has {len(others):,} other asset(s), which were not used.")
        rows, columns = ([each[at] for at in order] for each in (self.body, self.columns))
        return _entries(sheet, rows, columns, labels)


def _labelled_columns(
    sheet: Sheet, header: Row, body: list[Row], labels: list[str] | None, start: int
) -> tuple[list[str], list[int]]:
    """The rows' labels, and the column of each."""
    number, cells = header
    filled = [at for at, cell in enumerate(cells) if text_of(cell)]
    if labels is not None and len(filled) == len(body) and filled[0] < start:
        cells = [None, *cells]  # a header with no corner cell, as R writes it
    heads = [(at, cell) for at, cell in enumerate(cells) if at >= start and text_of(cell)]
    found = distinct_names(sheet, [(number, cell) for _, cell in heads])
    if labels is None and len(found) != len(body):
        sheet.fail(number, f"has {len(found)} names, but there are {len(body)} rows")
    places = {key_of(cell): at for at, cell in heads}
    for (row, _), label in zip(body, labels or found, strict=True):
        if key_of(label) not in places:
            sheet.fail(row, f"{label!r} has no column in row {number}")
    return labels or found, [places[key_of(label)] for label in labels or found]


def _entries(sheet: Sheet, body: list[Any], columns: list[Any], labels: list[str] | None) -> Floats:
    titles = [f"column {each!r}" for each in labels or range(1, len(body) + 1)]
    given = [
        (i, j, cells[at])
        for i, (_, cells) in enumerate(body)
        for j, at in enumerate(columns)
        if at < len(cells) and not is_missing(cells[at])
    ]
    matrix = np.full((len(body), len(body)), np.nan)
    values = sheet.numbers([(body[i][0], titles[j], cell) for i, j, cell in given])
    matrix[[i for i, _, _ in given], [j for _, j, _ in given]] = values
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    np.fill_diagonal(matrix, np.nan_to_num(np.diag(matrix), nan=1.0))
    for wrong, cause in entry_faults(matrix):
        for i, j in np.argwhere(wrong)[:1]:
            sheet.fail(body[i][0], f"{titles[j]}: {cause.format(matrix[i, j])}")
    return matrix
