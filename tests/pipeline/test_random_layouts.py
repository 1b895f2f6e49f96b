"""A known market in a random layout is read back exactly, or else refused until it is described."""

import numpy as np
import pytest

import random_layouts
from desk_files import column, understood
from dualvol import InputError
from random_layouts import Desk

KINDS = ("table", "history", "quotes")


def assert_exact(market, right):
    facts = understood(market)
    for key, values in right.items():
        found = column(facts, key, "hedges" if "quotes" in market else "assets")
        assert found == (values if key in ("name", "kind") else pytest.approx(values, rel=1e-9))


def check(folder, kind, seed, is_foreign):
    """Whether it was refused at first."""
    desk = Desk(np.random.default_rng([seed, is_foreign]), is_foreign)
    market, right = getattr(random_layouts, kind)(desk, folder)
    try:
        assert_exact(market, right)
    except InputError as error:
        assert is_foreign and f"columns.{kind} = " in str(error), (seed, error)
        assert_exact(market | {"columns": {kind: desk.said}}, right)
        return True
    return False


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 400), marks=pytest.mark.slow)])
def test_each_layout_is_read_exactly_or_refused(tmp_path, kind, seeds):
    for seed in seeds:
        check(tmp_path, kind, seed, is_foreign=False)
    refusals = sum(check(tmp_path, kind, seed, is_foreign=True) for seed in seeds)
    assert refusals > 0


def test_a_wrong_unit_would_be_seen(tmp_path):
    desk = Desk(np.random.default_rng(0), is_foreign=False)
    market, right = random_layouts.table(desk, tmp_path)
    said = {"table": {"spot": {"heading": desk.said["spot"], "scale": 1.0001}}}
    with pytest.raises(AssertionError):
        assert_exact(market | {"columns": said}, right)
