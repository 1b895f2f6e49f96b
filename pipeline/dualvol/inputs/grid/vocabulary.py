"""What a heading means, by the words in vocabulary.toml."""

import functools
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dualvol.problem.calendar import DAYS_A_YEAR
from dualvol.problem.labels import key_of, text_of

DATA = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
CURRENCY_SIGNS = "$€£¥₹₩"
_BRACKETS = re.compile(r"[(\[（]([^()\[\]（）]*)[)\]）]")
_WORD_BREAKS = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])")
# Prices are not multiplied by a heading's word, since the contract's strikes would not be.
_PER_UNIT = ("spot", "price", "market_price", "last", "close", "adjusted", "strike")
_LONGEST_HEADING = 100  # characters: anything longer is prose


def bare(text: Any) -> str:
    """Without case, accents, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", key_of(text)))


def entries(listed: str) -> list[str]:
    return [bare(each) for each in listed.split(",") if each]


WORDS = {name: frozenset(entries(listed)) for name, listed in DATA["words"].items()}
_PATTERNS = {name: re.compile(each) for name, each in DATA["patterns"].items()}


def matches(pattern: str, cell: Any) -> bool:
    return _PATTERNS[pattern].search(key_of(cell)) is not None


def is_missing(cell: Any) -> bool:
    return not (isinstance(cell, str) and cell[-1:].isdigit()) and matches("missing", cell)


def is_ticker(text: str) -> bool:
    return re.fullmatch(DATA["patterns"]["ticker"], text) is not None


def word_among(cell: Any, *names: str) -> str | None:
    """Which of those lists of words has it."""
    word = bare(cell)
    return next((name for name in names if word in WORDS[name]), None)


@dataclass(frozen=True)
class Unit:
    name: str
    of: str  # what it measures, such as "ratio" or "time"
    scale: float


def _scale(given: Mapping[str, Any]) -> float:
    if "days" in given:
        return float(given["days"] / DAYS_A_YEAR)
    return float(1 / given["per_year"] if "per_year" in given else given["scale"])


UNITS = {name: Unit(name, each["of"], _scale(each)) for name, each in DATA["units"].items()}


def _units_by_word(*lists: str) -> dict[str, list[Unit]]:
    found = {word: [UNITS["money"]] for word in WORDS["currency"]}
    for name, each in DATA["units"].items():
        for word in entries(",".join(each.get(key, "") for key in lists)):
            found.setdefault(word, []).append(UNITS[name])
    return found


_UNITS_ANYWHERE = _units_by_word("words")
_UNITS_APART = _units_by_word("words", "short") | {
    bare(n): [u] for n, u in UNITS.items() if bare(n)
}


def _fields_by_heading() -> dict[str, dict[str, int]]:
    found = dict[str, dict[str, int]]()
    for field, listed in DATA["fields"].items():
        for rank, heading in enumerate(entries(listed)):
            found.setdefault(heading, {}).setdefault(field, rank)
    return found


_FIELDS = _fields_by_heading()


@dataclass(frozen=True)
class Heading:
    text: str
    key: str  # bare, and without its brackets
    fields: Mapping[str, int]  # what it may mean, each with its place in that field's list
    units: tuple[Unit, ...] = ()  # any that it mentions
    side: str | None = None  # "call" or "put"
    aside: str = ""  # what it has in brackets that is no unit

    def means(self, *fields: str) -> bool:
        return not self.fields.keys().isdisjoint(fields)


def _words(text: str) -> list[str]:
    return [word for each in _WORD_BREAKS.split(text) if (word := bare(each))]


def _signs(text: str) -> list[Unit]:
    has_currency = any(sign in text for sign in CURRENCY_SIGNS)
    return [UNITS["%"]] * ("%" in text) + [UNITS["money"]] * has_currency


def units_in(text: str) -> list[Unit] | None:
    """Of what stands in brackets or in a row of units. None if it says anything else."""
    text = re.sub(r"\b[A-Z]{1,2}\$", "$", text)  # US$
    whole = bare(text)
    words = [whole] if whole in _UNITS_APART or whole in WORDS["plain"] else _words(text)
    words = [each for each in words if each not in (*WORDS["plain"], *WORDS["qualifier"])]
    if not all(each in _UNITS_APART for each in words):
        return None
    return _signs(text) + [unit for each in words for unit in _UNITS_APART[each]]


def _spellings(words: list[str]) -> Iterator[tuple[str, str | None]]:
    """As it is, then without units, then without a first or last word for calls or puts."""
    without_units = [w for w in words if w not in _UNITS_ANYWHERE and w not in WORDS["qualifier"]]
    for each in (words, without_units):
        yield "".join(each), None
    for end, rest in ((0, without_units[1:]), (-1, without_units[:-1])):
        if rest and (side := word_among(without_units[end], "call", "put")):
            yield "".join(rest), side


def heading_of(cell: Any) -> Heading:
    return _heading(text_of(cell))


@functools.lru_cache(maxsize=2**12)
def _heading(text: str) -> Heading:
    if len(text) > _LONGEST_HEADING:
        return Heading(text, "", {})
    own = re.sub(r"(?<=\D)\.\d$", "", text)  # pandas numbers a heading that repeats
    own = re.sub(r"^\[([^]]*)\]$", r"\1", own)
    outside = _BRACKETS.sub(" ", own)
    words = _words(outside)
    units = _signs(outside) + [unit for each in words for unit in _UNITS_ANYWHERE.get(each, ())]
    asides = []
    for inside in _BRACKETS.findall(own):
        found = units_in(inside)
        units += _signs(inside) if found is None else found
        asides += [inside] * (found is None)
    aside = " ".join(asides)
    extra = _words(aside)
    # What is in brackets may be part of the name, as in Vol (min).
    for spelt, left in ((words + extra, ""), (extra + words, ""), (words, aside)):
        for key, side in _spellings(spelt):
            if fields := _FIELDS.get(key):
                if UNITS["%"] in units:
                    fields = {DATA["in_percent"].get(f, f): rank for f, rank in fields.items()}
                if not fields.keys().isdisjoint(_PER_UNIT) and any(u.of == "amount" for u in units):
                    units = [each for each in units if each.of != "amount"]
                    left = " ".join(_BRACKETS.findall(own))
                return Heading(text, bare(outside), fields, tuple(units), side, left)
    return Heading(text, bare(outside), {}, tuple(units), None, aside)
