"""Typed reads of one table of a problem, with errors that name the key and the cause."""

import dataclasses
import datetime
import difflib
import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any, NoReturn

import numpy as np

from dualvol.errors import InputError
from dualvol.problem.labels import key_of
from dualvol_engine.numerics.arrays import Floats


def suggestion(word: object, known: Collection[str]) -> str:
    nearest = difflib.get_close_matches(str(word).lower(), known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"expected one of {', '.join(known)}"


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def finite(key: str, value: Any) -> float:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{key}: expected a number, not {value!r:.60}")
    if not -1e100 < value < 1e100:
        raise InputError(f"{key}: expected a finite number, not {value!r:.60}")
    return float(value)


class Section:
    """A table whose keys are all known. `rows` is how messages refer to each asset."""

    def __init__(
        self, name: str, table: object, known: Collection[str], rows: list[str] | None = None
    ) -> None:
        if not isinstance(table, Mapping):
            raise InputError(f"{name}: expected a table of keys, not {table!r:.60}")
        self.name = name
        self.rows = rows
        self.table = {key: value for key, value in table.items() if value is not None}
        for key in table:
            if key not in known:
                self.fail(key, f"unknown key; {suggestion(key, known)}")

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def path(self, key: str) -> str:
        """A row of a file has a name that ends in a colon."""
        return f"{self.name}{' ' if self.name.endswith(':') else '.'}{key}" if self.name else key

    def fail(self, key: str, cause: str) -> NoReturn:
        raise InputError(f"{self.path(key)}: {cause}")

    def get(self, key: str, default: Any = None) -> Any:
        """The raw value. A key with no default is required."""
        if key not in self and default is None:
            self.fail(key, "required, but missing")
        return self.table.get(key, default)

    def number(
        self, key: str, default: float | None = None, low: float = -math.inf, high: float = math.inf
    ) -> float:
        value = finite(self.path(key), self.get(key, default))
        if not low <= value <= high:
            limits = (
                f"at least {low:.12g}"
                if high == math.inf
                else f"between {low:.12g} and {high:.12g}"
            )
            self.fail(key, f"must be {limits}, not {value:.12g}")
        return value

    def flag(self, key: str, default: bool) -> bool:
        if not isinstance(self.get(key, default), bool):
            self.fail(key, "expected true or false")
        return bool(self.get(key, default))

    def count(self, key: str, low: int, high: int) -> int | None:
        """A whole number, or None if the key is absent."""
        value = self.table.get(key)
        if value is None:
            return None
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            self.fail(key, f"expected a whole number, not {value!r:.60}")
        if not low <= int(value) <= high:
            self.fail(key, f"must be between {low:,} and {high:,}, not {value:,}")
        return int(value)

    def choice(self, key: str, options: Collection[str], default: str | None = None) -> str:
        """In any case. The options are in lower case."""
        value = self.get(key, default)
        if not isinstance(value, str) or key_of(value) not in options:
            self.fail(key, f"unknown value {value!r:.60}; {suggestion(value, options)}")
        return key_of(value)

    def is_word(self, key: str, word: str, default: str | None = None) -> bool:
        """As `choice` would read it, for a key that is checked elsewhere."""
        value = self.table.get(key, default)
        return isinstance(value, str) and key_of(value) == word

    def tables(self, key: str, known: Collection[str], most: int, example: str) -> list["Section"]:
        given = self.get(key)
        if not isinstance(given, list | tuple) or not 1 <= len(given) <= most:
            self.fail(key, f"expected a list of 1 to {most} tables, such as [{example}]")
        return [Section(f"{self.path(key)}[{n + 1}]", each, known) for n, each in enumerate(given)]

    def per_asset(self, key: str, assets: int, default: float | None = None) -> Floats:
        """One number for all assets, or one each."""
        value = self.get(key, default)
        path = self.path(key)
        if not is_list(value):
            return np.full(assets, finite(path, value))
        if len(value) != assets:
            self.fail(key, f"has {len(value)} entries, but there are {assets} assets")
        return np.array([finite(f"{path}, asset {j + 1}", each) for j, each in enumerate(value)])

    def require_all(self, key: str, values: Floats, holds: Any, rule: str) -> None:
        """Fail on the first asset for which `holds` is false."""
        for j in np.flatnonzero(~holds)[:1]:
            asset = f" (asset {j + 1})" if len(values) > 1 else ""
            self.fail(
                key, f"{rule}, not {values[j]:.12g}{f' ({self.rows[j]})' if self.rows else asset}"
            )


def plain(value: Any) -> Any:
    """Checked values as the tables, lists and numbers of a problem file."""
    if dataclasses.is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, tuple):
        return [plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
