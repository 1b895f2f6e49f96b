"""A band that a problem's quotes fit, and the refusal of quotes that its own does not."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dualvol.errors import InputError
from dualvol.problem.implied import (
    Vanilla,
    arbitrage_notes,
    quotes_outside_band,
    vanilla,
    weights_of,
)
from dualvol.problem.labels import printable, significant
from dualvol.problem.market import correlation_matrices
from dualvol.problem.spec import PricingSpec
from dualvol_engine.market.smile_band import Smile, fitting_band
from dualvol_engine.numerics.arrays import Floats

_MOST_BANDS = 8  # underlyings, baskets first, as each can take a fifth of a second
_ROUND = 200  # a band's ends are rounded outwards, to half a point of volatility


def suggested_bands(spec: PricingSpec) -> list[dict[str, Any]]:
    """For each lognormal underlying of the hedges. The ends are None if no band fits.

    A basket's also has the factors on its assets' two ends that give it that band today.
    """
    groups = sorted(_by_underlying(spec), key=lambda each: -np.count_nonzero(each[0]))
    return [_suggested(spec, weights, options) for weights, options in groups[:_MOST_BANDS]]


def _suggested(spec: PricingSpec, weights: Floats, options: list[Vanilla]) -> dict[str, Any]:
    held = np.flatnonzero(weights)
    asset = spec.assets[held[0]] if len(held) == 1 else None
    found: dict[str, Any] = {"asset": asset, "vol_min": None, "vol_max": None, "factors": None}
    if (smile := _smile(options)) is None or (band := fitting_band(smile)) is None:
        return found
    low = math.floor(band[0] * _ROUND) / _ROUND
    high = math.ceil(band[1] * _ROUND) / _ROUND
    if asset is None and all(own := _basket_band(spec, weights, smile.maturities.max())):
        found["factors"] = [float(significant(each, 3)) for each in (low / own[0], high / own[1])]
    return found | {"vol_min": low, "vol_max": high}


def _by_underlying(spec: PricingSpec) -> Iterator[tuple[Floats, list[Vanilla]]]:
    groups = dict[bytes, list[Vanilla]]()
    for hedge in spec.hedges:
        option = vanilla(spec, hedge)
        weights = weights_of(spec, hedge)
        is_smile = hedge.tradable and hedge.kind != "forward" and hedge.strike > 0
        if is_smile and option and option.lognormal and weights is not None:
            groups.setdefault((1.0 * weights).tobytes(), []).append(option)
    return ((np.frombuffer(key), options) for key, options in groups.items())


def _smile(options: list[Vanilla]) -> Smile | None:
    """None if a quote is beyond what any volatility gives."""
    rows = []
    for each in options:
        hedge = each.hedge
        ask = each.implied(hedge.ask)
        bid = each.implied(hedge.bid) or 0.0
        if ask is None:
            return None
        rows.append((hedge.maturity, round(hedge.strike / each.forward, 4), bid, ask))
    return Smile(*np.transpose(rows))


def _basket_band(spec: PricingSpec, weights: Floats, maturity: float) -> list[float]:
    """Its volatility today, with every asset's and every correlation at one end."""
    market = spec.market
    shares = weights * market.spot / (weights @ market.spot)
    matrices = list(correlation_matrices(market).values())
    pairs = zip(market.band(maturity), (matrices[0], matrices[-1]), strict=True)
    variances = ((shares * vol) @ rho @ (shares * vol) for vol, rho in pairs)
    return [math.sqrt(max(float(each), 0)) for each in variances]


def bands_in_words(bands: list[dict[str, Any]], assets: int) -> Iterator[str]:
    for each in bands:
        on = f" on {each['asset'] or 'the basket'}" * (assets > 1)
        if each["vol_max"] is None:
            yield (
                f"No band was found that fits the quotes{on}. Some may be stale, or the spot, "
                "market.rate or market.dividend may not be theirs."
            )
        elif each["asset"]:
            band = "vol_min = {vol_min:g} and vol_max = {vol_max:g}".format(**each)
            yield f"The quotes{on} should fit {band}."
        else:
            band = "its own volatility can run from {vol_min:g} to {vol_max:g}".format(**each)
            scaling = ", which is every asset's vol_min times {:g} and vol_max times {:g}"
            scaling = scaling.format(*each["factors"]) if each["factors"] else ""
            yield f"The quotes{on} should fit if {band}{scaling}."


def _advice(spec: PricingSpec) -> str:
    sentences = bands_in_words(suggested_bands(spec), spec.market.assets)
    return "".join(f"\n{printable(each)}" for each in sentences)


def no_band(spec: PricingSpec, key: str) -> InputError:
    """Of a problem that has quotes, and lacks that end of its band."""
    return InputError(f"market.{key}: required, but missing.{_advice(spec)}")


def unbounded(spec: PricingSpec, cause: str) -> InputError:
    return InputError(
        f"{cause}. So the price is unbounded. Widen the band, mend or drop the quote, or give it "
        f"a limit.{_advice(spec)}"
    )


def check_quotes(spec: PricingSpec) -> list[str]:
    """Refuses a quote outside the band if any amount can be traded. The others get a note."""
    causes = quotes_outside_band(spec)
    for at, cause in causes.items():
        if spec.hedges[at].limit is None and spec.hedges[at].quantity is None:
            own = spec.hedges[at]
            alike = (h for h in spec.hedges if (h.asset, h.weights) == (own.asset, own.weights))
            raise unbounded(replace(spec, hedges=tuple(alike)), cause)
    return arbitrage_notes(causes.values())
