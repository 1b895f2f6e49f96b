"""One file for a trade's life: past dates, and the state that follows from the fixings."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest

from dualvol import InputError, Problem
from dualvol.cli import main
from dualvol.problem.spec import spec_of
from dualvol.understood.facts import facts_of
from dualvol.understood.text import describe_facts
from helpers import assert_holds, leg, trade_of

D = datetime.date
STRUCK = D(2026, 1, 5)
DATES = [D(2026, 4, 6), D(2026, 7, 6), D(2026, 10, 5), D(2027, 1, 5)]
PAID = [each + datetime.timedelta(7) for each in DATES]
NOTE = {"initial": 50, "dates": DATES, "payment_dates": PAID, "coupon": 0.010625, "memory": True}
NOTE |= {"coupon_barrier": 0.8, "knock_in": 0.6, "knock_in_dates": DATES, "issuer_call": DATES[1:3]}
MARKET = {"spot": 45, "vol_min": 0.25, "vol_max": 0.25, "rate": 0.04}
CONTINUOUS = {"knock_in_dates": "continuous"}


def on(date, levels=(), market=None, contract=None, **terms):
    past = [{"time": day, "level": level} for day, level in zip(DATES, levels, strict=False)]
    own = {"maturity": DATES[-1], "past_fixings": past or None, "autocall": NOTE | terms}
    return Problem(MARKET | {"date": date} | (market or {}), own | (contract or {}))


def standing(problem):
    assert Problem(**problem.to_dict()).to_dict() == problem.to_dict()
    return facts_of(spec_of(problem))["standing"]


def closes(**changes):
    """At 45 on every weekday, but on the strike date and the given days, such as m3d2=29."""
    prices = pd.Series(45.0, pd.bdate_range("2025-06-02", "2027-02-01"), name="A")
    prices[str(STRUCK)] = 50
    for day, level in changes.items():
        month, number = map(int, day[1:].split("d"))
        prices[pd.Timestamp(2026 - (month < 0), abs(month), number)] = level
    return {"history": prices.to_frame()}


@pytest.mark.parametrize(
    ("levels", "owed", "knocked_in", "ended"),
    [
        ([45, 45], 0, False, False),
        ([39, 45], 0, False, False),
        ([45, 39], 1.0625, False, False),
        ([29, 39], 2.125, True, False),
        ([40, 30], 1.0625, False, False),  # exactly at each level
        ([39, 50], 0, False, True),
        ([51], 0, False, True),  # it needs no fixing after its end
    ],
)
def test_the_state_follows_from_the_fixings(levels, owed, knocked_in, ended):
    found = standing(on(D(2026, 8, 3), levels))
    assert found["coupons_owed"] == pytest.approx(owed)
    assert (found["knocked_in"], found["end_time"] is not None) == (knocked_in, ended)


def test_a_note_with_its_past_is_the_one_whose_state_is_stated(price):
    today = D(2026, 8, 3)
    rest = {"dates": DATES[2:], "payment_dates": PAID[2:], "issuer_call": DATES[2:3]}
    stated = on(today, **rest, knock_in_dates=DATES[2:], missed_coupons=2, knocked_in=True)
    found, expected = (price(each).interval for each in (on(today, [29, 39]), stated))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_an_amount_is_in_the_price_until_it_is_paid(price):
    before, after = (float(price(on(D(2026, 7, day), [39, 45])).regression) for day in (13, 14))
    assert before - after == pytest.approx(2.125, abs=0.03)
    triggered = on(D(2026, 7, 8), [39, 55])
    assert_holds(price(triggered), 102.125 * np.exp(-0.04 * 5 / 365), width=1e-8)
    assert_holds(price(on(D(2027, 6, 1), [39, 55])), 0, width=1e-8)


def test_the_issuers_call_is_stated_and_pays_only_a_coupon_that_is_earned():
    for level, amount in ((45, 102.125), (39, 100)):
        found = standing(on(D(2026, 7, 8), [39, level], called=DATES[1]))
        assert found["unpaid"] == [{"time": 5 / 365, "amount": pytest.approx(amount)}]


def test_a_date_of_today_goes_by_its_fixing_or_else_by_the_spot(price):
    by_spot, fixed = (price(on(DATES[0], levels)).regression for levels in ([], [45]))
    assert float(by_spot) == pytest.approx(float(fixed), abs=1e-5)


def test_a_worst_ofs_fixing_is_its_performance_or_its_prices():
    market = {"spot": [45, 180], "correlation": 0.5}
    shared = {"contract": {"underlying": "min"}, "initial": [50, 200], "market": market}
    given = (on(D(2026, 5, 4), [level], **shared) for level in (0.55, [52, 110]))
    first, second = map(standing, given)
    assert first == second and first["knocked_in"]
    with pytest.raises(InputError, match=r"past_fixings\[1\].level: is 55, .* a fraction"):
        on(D(2026, 5, 4), [55], **shared)


def test_a_history_gives_the_fixings_and_the_problem_keeps_them():
    problem = on(D(2026, 8, 3), market=closes(m4d6=39, m7d6=38, m5d4=20))
    assert standing(problem)["coupons_owed"] == pytest.approx(2.125)
    assert not standing(problem)["knocked_in"]  # the low was on no knock-in date
    assert [each["level"] for each in problem.to_dict()["contract"]["past_fixings"]] == [39, 38]
    assert not spec_of(problem).notes
    given = on(D(2026, 8, 3), [45], market=closes(m4d6=39, m7d6=38))
    assert standing(given)["coupons_owed"] == pytest.approx(1.0625)


@pytest.mark.parametrize(
    ("lows", "time"),
    [({}, None), ({"m2d2": 29}, -182), ({"m-8d1": 29}, None), ({"m5d4": 29, "m6d1": 20}, -91)],
    ids=["never", "before the first date", "before the strike date", "twice"],
)
def test_a_continuous_knock_in_follows_from_the_closes_since_the_strike_date(lows, time):
    found = standing(on(D(2026, 8, 3), market=closes(**lows), **CONTINUOUS))
    assert found["knock_in_time"] == (time and pytest.approx(time / 365))


def test_closes_that_do_not_show_the_strike_date_need_it_only_if_it_matters():
    terms = CONTINUOUS | {"initial": 51}
    assert not standing(on(D(2026, 8, 3), market=closes(), **terms))["knocked_in"]
    with pytest.raises(InputError, match=r"strike_date: required, .* on 2026-02-02"):
        on(D(2026, 8, 3), market=closes(m2d2=29), **terms)
    dated = on(D(2026, 8, 3), market=closes(m2d2=29), strike_date=STRUCK, **terms)
    assert standing(dated)["knocked_in"]


def test_a_hole_in_the_closes_does_not_count_as_safe():
    history = closes()["history"].drop(pd.bdate_range("2026-05-04", "2026-05-29"))
    with pytest.raises(InputError, match="no prices between 2026-05-01 and 2026-06-01"):
        on(D(2026, 8, 3), market={"history": history}, **CONTINUOUS)
    assert on(D(2026, 8, 3), market={"history": history}, knocked_in=False, **CONTINUOUS)


@pytest.mark.parametrize(
    ("levels", "changes", "message"),
    [
        ([45], {}, r"autocall.dates: 2026-07-06 is before today, so contract.past_fixings needs"),
        ([45, 45], {"knock_in_dates": [D(2026, 5, 4)]}, "knock_in_dates: 2026-05-04 is before"),
        ([45, 45], {"initial": None}, "autocall.initial: required once the note has begun"),
        ([45, 45], {"missed_coupons": 1}, "missed_coupons: follow from the fixings"),
        ([45, 45], {"called": DATES[0]}, "called: 2026-04-06 is not among"),
        ([55], {"called": DATES[1]}, "called: the note had been triggered before"),
        ([0.9, 0.9], {}, r"past_fixings\[1\].level: is 0.9, .* in the unit of the prices"),
        ([45, 45], {"strike_date": D(2026, 5, 1)}, "strike_date: is after the first"),
        ([], {"contract": {"past_fixings": [45, 45]}}, "past_fixings: a note's need their dates"),
        ([45, 45], {"contract": {"weights_are": "value"}}, "weights_are: shares of value are"),
    ],
)
def test_a_past_that_cannot_be_told_is_refused(levels, changes, message):
    with pytest.raises(InputError, match=message):
        on(D(2026, 8, 3), levels, **changes)


def test_other_schedules_keep_their_past_dates():
    today = D(2026, 8, 3)
    market = MARKET | {"date": today, "cash_dividends": [{"time": d, "amount": 1} for d in DATES]}
    market["vol_max"] = {"until": DATES, "values": [0.9, 0.8, 0.4, 0.3]}
    legs = [leg("put", 45), leg("call", 45, maturity=DATES[0])]
    trade = trade_of(Problem(market, {"maturity": DATES[-1], "legs": legs, "exercise": DATES}))
    assert trade.contract.exercise_times == (63 / 365, 155 / 365)
    assert [each.kind for each in trade.contract.legs] == ["put"]
    assert trade.market.vol_max.values.ravel().tolist() == [0.4, 0.3]
    assert len(trade.market.dividends) == 2


@pytest.mark.parametrize(
    ("terms", "amount"),
    [
        ({}, 8),
        ({"observe": "average", "fixings": DATES}, 3),
        ({"observe": "maximum", "fixings": DATES}, 9),
    ],
)
def test_an_option_past_its_maturity_is_the_cash_that_it_awaits(price, terms, amount):
    market = MARKET | {"date": D(2027, 1, 7)} | closes(m4d6=49, m7d6=40, m10d5=35)
    contract = {"maturity": DATES[-1], "payment": PAID[-1], "legs": [leg("call", 40)]} | terms
    contract["past_fixings"] = [{"time": DATES[-1], "level": 48}]
    assert_holds(price(Problem(market, contract)), amount * np.exp(-0.04 * 5 / 365), width=1e-8)


def test_check_can_be_ticked_against_a_term_sheet():
    dates = [D(2026, month, 15) for month in range(2, 13)] + DATES[-1:]
    terms = {
        "dates": dates,
        "knock_in_dates": None,
        "payment_dates": None,
        "issuer_call": dates[7:8],
    }
    past = {"past_fixings": [{"time": dates[0], "level": 39}], "name": "XS0001"}
    text = describe_facts(facts_of(spec_of(on(D(2026, 3, 2), contract=past, **terms))))
    rows = {line.split()[0]: line.split() for line in text.splitlines() if line.strip()}
    assert all("1.0625%" in rows[str(each)] for each in dates)
    assert rows["2026-02-15"][-2:] == ["78.0000%", "0"]
    assert "yes" in rows["2026-09-15"] and "yes" not in rows["2026-08-15"]
    assert "It owes 1.0625 today" in text and "XS0001" in text


def test_the_digest_follows_the_inputs_and_not_the_name_or_the_solver(tmp_path, capsys):
    def digest(spot, more):
        lines = f"[market]\nspot = {spot}\nvol_min = 0.1\nvol_max = 0.2\n[contract]\nmaturity = 1\n"
        (tmp_path / "a.toml").write_text(f'{lines}legs = [{{kind="cash", quantity=1}}]\n{more}')
        assert main(["check", str(tmp_path / "a.toml"), "--json", "--no-estimate"]) == 0
        return json.loads(capsys.readouterr().out)["inputs_digest"]

    assert digest(100, "") == digest(100, 'name = "B"\n[solver]\nseed = 3') != digest(100.01, "")
