"""An option's terms inside its symbol."""

import datetime
import re
from typing import Any, NamedTuple

from dualvol.inputs.grid.cells import scaled
from dualvol.inputs.grid.dates import date_readings
from dualvol.inputs.grid.vocabulary import DATA
from dualvol.problem.labels import text_of

_DATE = (
    r"\d\d?/\d\d?/\d\d(\d\d)?|\d{4}-?\d\d-?\d\d|\d{6}|"
    r"\d\d?[ -]?[A-Z]{3}[ -]?\d\d(\d\d)?|[A-Z]{3} ?\d\d?,?( | ?')\d\d(\d\d)?"
)
_FORMS = [
    (re.compile(each["pattern"].replace("DATE", _DATE)), each.get("strike_scale", 1))
    for each in DATA["symbols"]
]
_LONGEST = 60  # characters


class Symbol(NamedTuple):
    root: str
    kind: str
    strike: float
    maturity: datetime.date


def symbol_of(cell: Any) -> Symbol | None:
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return None
    text = text_of(cell).removeprefix("'").upper()
    for pattern, scale in _FORMS:
        if found := pattern.fullmatch(text):
            date = found["date"]
            dates = date_readings(f"20{date}" if len(date) == 6 and date.isdigit() else date)
            if maturity := dates.get("") or dates.get("month first"):
                kind = "call" if found["kind"][0] == "C" else "put"
                return Symbol(
                    found["root"] or "", kind, scaled(float(found["strike"]), scale), maturity
                )
    return None
