"""A key that refers to one asset, by its name or by its number from 1."""

from dualvol.problem.fields import Section, suggestion
from dualvol.problem.labels import key_of

MAX_ASSETS = 5000

Numbered = dict[str, tuple[int, str]]


def numbered(names: tuple[str, ...] | None) -> Numbered:
    return {key_of(name): (number, name) for number, name in enumerate(names or (), start=1)}


def read_asset(section: Section, assets: int, numbers: Numbered, key: str = "asset") -> int:
    if not isinstance(name := section.get(key, 1), str):
        return section.count(key, 1, assets) or 1
    if key_of(name) not in numbers:
        names = [each for _, each in numbers.values()][:20]
        hint = suggestion(name, names) if names else "without market.names, give a number from 1"
        section.fail(key, f"{name!r:.60} is not among the assets; {hint}")
    return numbers[key_of(name)][0]
