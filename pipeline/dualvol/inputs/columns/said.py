"""`market.columns`: what the user says of a file's layout, and the line that would say more."""

import datetime
import json
import re
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.grid.vocabulary import UNITS, Unit
from dualvol.problem.fields import Section, is_list
from dualvol.problem.labels import key_of, text_of

_TERMS = ("kind", "strike", "maturity", "symbol", "asset")
_PRICES = ("bid", "ask", "mid", "bid_vol", "ask_vol", "vol")
_SIDED = tuple(f"{side}_{each}" for side in ("call", "put") for each in _PRICES)
_HELD = ("weight", "shares", "market_value", "class", "side")
_ROLES = {
    "table": ("name", "spot", "vol_min", "vol_max", "dividend", *_HELD),
    "history": ("date", "asset", "close", "adjusted"),
    "quotes": (*_TERMS, *_PRICES, *_SIDED, "date", "limit", "open_interest"),
    "positions": (*_TERMS, "name", "quantity", "side", "multiplier"),
}
_SETTINGS = ("header", "ignore", "only", "decimal")
_OWN_SETTINGS = {"table": ("accept",), "history": ("accept", "assets", "shift")}
_CHECKS = {"table": ("total",), "history": ("alike", "lag", "repeats", "total")}
_MARKS = {".": "point", ",": "comma"}
_MOST_SHIFT = 10  # days

Place = str | int  # a heading, or a column's number from 1


@dataclass(frozen=True)
class Told:
    """Of one column."""

    path: str
    place: Place | None  # None if every row has `value`
    value: Any = None
    values: Mapping[str, Any] = field(default_factory=dict)  # what some cells' texts stand for
    unit: Unit | None = None
    scale: float | None = None
    date_format: str | None = None
    zone: datetime.tzinfo | None = None


@dataclass(frozen=True)
class Said:
    """Of one kind of file."""

    kind: str
    given: Mapping[str, Any] = field(default_factory=dict)
    roles: Mapping[str, Told] = field(default_factory=dict)
    header: int | None = None  # its row, or 0 if there is none
    ignore: tuple[Place, ...] = ()
    only: Mapping[str, set[str]] = field(default_factory=dict)  # the rows to keep, by heading
    decimal: str | None = None
    accept: tuple[str, ...] = ()  # the checks that the file may fail
    assets: Mapping[str, Told] = field(default_factory=dict)
    shift: Mapping[str, int] = field(default_factory=dict)

    @property
    def path(self) -> str:
        return f"market.columns.{self.kind}"

    @property
    def places(self) -> dict[str, Place]:
        """All that it refers to, by key."""
        told = (*self.roles.values(), *self.assets.values())
        found = {each.path: each.place for each in told if each.place is not None}
        found |= {f"{self.path}.ignore[{n}]": each for n, each in enumerate(self.ignore, 1)}
        return found | {f"{self.path}.only.{each}": each for each in self.only}

    def line(self, **more: Any) -> str:
        """For the problem file's [market] table. It keeps what has been said."""
        return f"columns.{self.kind} = {_toml(_merged(self.given, more))}"

    def advice(self, *choices: tuple[str, dict[str, Any]]) -> str:
        """The end of a refusal: when each choice applies, and its line."""
        where = "write under [market]"
        return "".join(
            f"\n{when}, {where if not at else 'write'}:\n  {self.line(**more)}"
            for at, (when, more) in enumerate(choices)
        )


def _merged(old: Any, new: Any) -> Any:
    if isinstance(new, dict) and isinstance(old, Mapping):
        return {**old, **{key: _merged(old.get(key), each) for key, each in new.items()}}
    return [*_listed(old), *new] if isinstance(new, list) and old is not None else new


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_toml_key(str(key))} = {_toml(each)}" for key, each in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if is_list(value):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):  # json would spare the controls from U+007F on
        text = json.dumps(value, ensure_ascii=False)
        return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
    return str(value)


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z_]\w*", key, re.ASCII) else _toml(key)


def _listed(value: Any) -> list[Any]:
    return list(value) if is_list(value) else [value]


def read_columns(given: Any) -> dict[str, Said]:
    """For every kind of file."""
    section = Section("market.columns", given, _ROLES)
    return {kind: _read_said(kind, section.get(kind, {})) for kind in _ROLES}


def _read_said(kind: str, given: Any) -> Said:
    roles = _ROLES[kind]
    path = f"market.columns.{kind}"
    keys = (*roles, *_SETTINGS, *_OWN_SETTINGS.get(kind, ()))
    for key, value in given.items() if isinstance(given, Mapping) else ():
        if key not in keys and isinstance(value, str) and value in roles:
            raise InputError(f"{path}: the heading goes on the right, as in {value} = {_toml(key)}")
    section = Section(path, given, keys)
    assets = _table(section, "assets")
    shift = _table(section, "shift")
    only = _table(section, "only").table
    accept = [Section(path, {"accept": e}, keys) for e in _listed(section.get("accept", []))]
    return Said(
        kind,
        section.table,
        {role: _read_told(section, role) for role in roles if role in section},
        section.count("header", 0, 10**6),
        tuple(_place(f"{path}.ignore", each) for each in _listed(section.get("ignore", []))),
        {text_of(heading): set(map(key_of, _listed(kept))) for heading, kept in only.items()},
        _MARKS[section.choice("decimal", _MARKS)] if "decimal" in section else None,
        tuple(each.choice("accept", _CHECKS[kind]) for each in accept),
        {text_of(name): _read_told(assets, name) for name in assets.table},
        {name: shift.count(name, -_MOST_SHIFT, _MOST_SHIFT) or 0 for name in shift.table},
    )


def _table(section: Section, key: str) -> Section:
    """Whose keys are the user's own."""
    return Section(section.path(key), section.get(key, {}), section.get(key, {}))


def _place(path: str, given: Any) -> Place:
    if isinstance(given, bool) or not isinstance(given, str | int) or not given:
        raise InputError(f"{path}: expected a heading, or a column's number, not {given!r:.60}")
    return given


def _read_told(owner: Section, key: str) -> Told:
    path = owner.path(key)
    if not isinstance(given := owner.get(key), Mapping):
        return Told(path, _place(path, given))
    keys = "heading", "value", "values", "unit", "scale", "format", "zone"
    section = Section(path, given, keys)
    if "heading" in section and "value" in section:
        section.fail("value", "stands in place of a column, so does not go with a heading")
    if "heading" not in section and "value" not in section:
        section.fail("heading", "required, unless a value stands for every row")
    if "scale" in section and not section.number("scale"):
        section.fail("scale", "must not be zero")
    return Told(
        path,
        _place(section.path("heading"), given["heading"]) if "heading" in section else None,
        section.table.get("value"),
        {key_of(text): each for text, each in _table(section, "values").table.items()},
        UNITS[section.choice("unit", UNITS)] if "unit" in section else None,
        section.number("scale") if "scale" in section else None,
        text_of(section.get("format")) if "format" in section else None,
        _read_zone(section) if "zone" in section else None,
    )


def _read_zone(section: Section) -> datetime.tzinfo:
    name = text_of(section.get("zone"))
    try:
        return datetime.UTC if name.upper() == "UTC" else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        section.fail("zone", f'{name!r:.60} is no time zone; expected one such as "Europe/Berlin"')
