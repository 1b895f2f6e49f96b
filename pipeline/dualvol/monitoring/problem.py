"""What the page says of a problem and of its result."""

from typing import TYPE_CHECKING, Any

from dualvol.problem.labels import printable
from dualvol.problem.spec import PricingSpec, Spec
from dualvol.understood.contract import contract_in_words

if TYPE_CHECKING:
    import xarray as xr

# These keep a report small, whatever the problem.
_NAMES = 24
_NAME_LENGTH = 100
_CONTRACT_LENGTH = 1500


def as_text(text: str, length: int = _NAME_LENGTH) -> str:
    shown = printable(text[: length + 1])
    return shown if len(shown) <= length else shown[: length - 1] + "…"


def problem_figures(spec: Spec) -> dict[str, Any]:
    names = spec.assets
    sentences = contract_in_words(spec) if isinstance(spec, PricingSpec) else ["A control problem."]
    return {
        "side": spec.side,
        "assets": len(names),
        "names": [as_text(name) for name in names[:_NAMES]],
        "contract": as_text(" ".join(sentences), _CONTRACT_LENGTH),
    }


def stages_in(spec: Spec) -> int:
    """How many go through the passes. Nobody knows how many rounds a tolerance will take."""
    if not isinstance(spec, PricingSpec) or spec.solver.tolerance is not None:
        return 1
    doubled = spec.side == "both", bool(spec.hedges), spec.loss_rate > 0
    return int(2 ** sum(doubled))


def result_figures(result: "xr.Dataset") -> dict[str, Any]:
    """Of one side."""
    bounds = {
        name: {"value": float(result[name]), "stderr": float(result[f"{name}_stderr"])}
        for name in ("lower", "upper")
    }
    return bounds | {"interval": result.interval.values.tolist()}
