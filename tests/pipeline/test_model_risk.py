"""Both sides in one run, and the value of each band."""

import json

import numpy as np
import pytest
from scipy.stats import norm

from dualvol import InputError, open_run, price_many
from dualvol.cli import main
from dualvol.examples import examples
from finite_differences import one_asset, two_assets
from helpers import CALL_SPREAD, leg, problem


def test_both_sides_are_what_each_is_alone(price, client, tmp_path):
    both = price(problem({}, {"side": "both"}), tmp_path)
    for side in ("bid", "ask"):
        alone = price(problem({}, {"side": side}))
        assert both.interval.sel(side=side).values.tolist() == alone.interval.values.tolist()
        assert open_run(tmp_path / side).result.lower == alone.lower
    with pytest.raises(InputError, match=r"two sides; open .*/bid or .*/ask"):
        open_run(tmp_path).evaluate()
    table = price_many({"spread": problem({}, {"side": "both"})}, client)
    assert table.problem.values.tolist() == ["spread bid", "spread ask"]
    assert table.interval.values.tolist() == both.interval.values.tolist()


def test_both_sides_on_the_command_line(tmp_path, capsys):
    (path := tmp_path / "p.toml").write_text(examples()["call_spread"] + "[solver]\nsteps = 8\n")
    store = str(tmp_path / "run")
    assert main(["price", str(path), "--side", "both", "--json", "--store", store]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["interval"] == [found["bid"]["interval"][0], found["ask"]["interval"][1]]
    assert found["bid"]["interval"][1] < found["ask"]["interval"][0]
    assert main(["show", store]) == 0
    text = capsys.readouterr().out
    assert all(each in text for each in ("bid interval", "ask interval", "today     100"))


@pytest.mark.parametrize(("side", "end", "vol"), [("ask", "max", 0.2), ("bid", "min", 0.1)])
def test_a_calls_band_is_worth_its_vega(price, side, end, vol):
    result = price(problem({}, {"legs": [leg("call", 100)], "side": side}, steps=64))
    vega, error = 100 * norm.pdf(vol / 2), 4 * result.band_value_stderr.item()
    assert result.band_value.item() == pytest.approx(0.05 * vega, abs=error)
    assert result[f"vega_{end}"].item() == pytest.approx(vega, abs=error / 0.05)
    assert result.vega_min.item() + result.vega_max.item() == pytest.approx(vega, abs=error / 0.05)


def slope_on_narrowing(value_at, share=0.05):
    return (value_at(-share) - value_at(share)) / (2 * share)


@pytest.mark.slow
def test_a_spreads_band_against_finite_differences(price):
    result = price(problem(steps=256))
    expected = slope_on_narrowing(
        lambda share: one_asset(CALL_SPREAD, 100, 0.1 + share * 0.05, 0.2 - share * 0.05, 1)[0]
    )
    error = 4 * result.band_value_stderr.item() + 0.03 * expected  # with the coarse grid's bias
    assert result.band_value.item() == pytest.approx(expected, abs=error)
    assert result.vega_min.item() < 0 < result.vega_max.item()


@pytest.mark.slow
def test_each_band_of_a_basket_against_finite_differences(price):
    low, high, weights = np.array([0.1, 0.2]), np.array([0.3, 0.3]), [0.7, 0.3]
    market = {"vol_min": low, "vol_max": high, "correlation": 0.4}
    result = price(problem(market, {"weights": weights}, steps=192, training_paths=None))

    def basket(first, second):
        return weights[0] * first + weights[1] * second

    for asset, half in enumerate(np.diag(high - low) / 2):
        expected = slope_on_narrowing(
            lambda s, half=half: two_assets(
                CALL_SPREAD, basket, low + s * half, high - s * half, (0.4, 0.4), 1, 0
            )[0]
        )
        error = 4 * float(result.band_value_stderr[asset]) + 0.05 * expected
        assert float(result.band_value[asset]) == pytest.approx(expected, abs=error)
