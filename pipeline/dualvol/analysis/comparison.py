"""For the report: prices at constant volatilities, and the reserve against the middle one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dualvol.analysis.analysis import Analysis
from dualvol.analysis.revalue import at_constant_volatilities
from dualvol.errors import InputError
from dualvol.results.text import formatter

_NAMES = {
    "vol_min": "at the bottom of the bands",
    "middle": "in the middle",
    "vol_max": "at the top",
}


@dataclass(frozen=True)
class Comparison:
    rows: list[tuple[str, str]] = field(default_factory=list)
    reserves: list[tuple[str, str]] = field(default_factory=list)


def compared(sides: Sequence[Analysis]) -> Comparison:
    """Empty for a run that cannot be analysed. A book's result has its own reserve."""
    try:
        found = at_constant_volatilities(sides[-1].model)
    except InputError:
        return Comparison()
    shown = formatter(*sides[-1].result.interval.values)
    rows = [
        (name, f"{shown(float(own.value))} +/- {float(own.stderr):.1g}")
        for key, name in _NAMES.items()
        for own in [found.sel(volatility=key)]
    ]
    middle = float(found.value.sel(volatility="middle"))
    reserves = []
    for run in sides:
        side = run.result.attrs["side"]
        low, high = run.result.interval.values.tolist()
        reserve = high - middle if side == "ask" else middle - low
        reserves.append(("reserve" + f" of the {side}" * (len(sides) > 1), shown(reserve)))
    return Comparison(rows, reserves)
