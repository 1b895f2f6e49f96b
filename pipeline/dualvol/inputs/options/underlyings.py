"""Which asset a row of quotes or positions is on."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from dualvol.inputs.columns.layout import Column, Layout
from dualvol.inputs.grid.names import note_renamed, positions
from dualvol.problem.labels import key_of, text_of

_ALIKE = 0.8  # difflib's ratio, at which a name is more likely a slip than another underlying


@dataclass(frozen=True)
class Assets:
    names: Sequence[str]  # none, if the market's have only numbers
    aliases: Mapping[str, str] = field(default_factory=dict)  # from market.table, by their keys

    def matched(self, texts: Iterable[str], layout: Layout | None = None) -> dict[str, str]:
        """The asset that each is, if any. `layout` notes those that are spelled another way."""
        texts = [each for each in dict.fromkeys(texts) if each]
        labels = [*self.names, *self.aliases]
        owners = [*self.names, *self.aliases.values()]
        exact = {
            key_of(label): owner for label, owner in zip(labels[::-1], owners[::-1], strict=True)
        }
        found = {each: exact[key_of(each)] for each in texts if key_of(each) in exact}
        others = [each for each in texts if each not in found]
        keys = list(exact)
        for text, at in zip(others, positions(others, keys), strict=True):
            found |= {} if at is None else {text: exact[keys[at]]}
        if layout is not None:
            layout.notes += note_renamed(layout.sheet.name, list(found.values()), list(found))
        return found

    def near(self, text: str) -> str | None:
        """An asset whose name it resembles, as GOOG does GOOGL."""
        names = {key_of(each): each for each in self.names}
        key = key_of(text)
        stems = [
            each
            for each in names
            if each.partition(".")[0] == key.replace(" ", ".").partition(".")[0]
        ]
        return next(map(names.get, stems or difflib.get_close_matches(key, names, 1, _ALIKE)), None)


def weekly_roots(texts: Iterable[str]) -> dict[str, str]:
    """Such as SPX for SPXW, if both are there."""
    own = set(texts)
    return {each: each[:-1] for each in own if each.endswith("W") and each[:-1] in own - {""}}


def asset_column(layout: Layout, assets: Assets, *fields: str) -> Column | None:
    """Of several, the first that names an asset. Whatever its heading, one will do in which most
    names are assets'."""

    def share(column: Column) -> float:
        own = set(map(text_of, layout.sample(column)))
        return len(assets.matched(own)) / (len(own) or 1)

    found = layout.find("asset", *fields)
    naming = list(filter(share, found))
    if not naming and len(assets.names) > 1:
        naming = [c for c in layout.free if share(c) >= 0.5 and not layout.is_numeric(c)]
    best = next(iter(naming or found), None)
    if best is not None:
        layout.use(best, "asset")
    return best
