"""What `dualvol check` says, and the notes on likely slips."""

import json
import re
from importlib import resources

import pytest

from dualvol import InputError
from dualvol.cli import main
from dualvol.examples import examples
from dualvol.problem.spec import spec_of
from dualvol.understood.facts import facts_of
from dualvol.understood.text import describe_facts
from helpers import leg, problem


def check(capsys, name, *flags):
    assert main(["check", str(resources.files("dualvol.examples") / f"{name}.toml"), *flags]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("name", examples())
def test_every_example_is_put_into_words(capsys, name):
    facts, text = json.loads(check(capsys, name, "--json")), check(capsys, name)
    assert all(" ".join(each.split()) in " ".join(text.split()) for each in facts["contract"])
    assert all(each["name"] in text for each in facts["assets"])
    assert not re.search(r"\b(None|nan|float64)\b", text)


def test_a_fund_as_it_was_understood(capsys):
    facts = json.loads(check(capsys, "fund", "--json"))
    largest = facts["assets"][0]
    assert facts["level"] == pytest.approx(100)
    assert (largest["name"], largest["last_date"]) == ("QZD", "2026-12-18")
    assert largest["share_of_value"] == pytest.approx(29 / 99.4, abs=1e-4)
    assert facts["hedges"][1]["implied_volatility"] == pytest.approx(0.205, abs=2e-4)
    assert "long 1 call struck at 95; short 1 call struck at 115" in facts["contract"][1]


def test_names_cannot_drive_the_terminal():
    text = describe_facts(facts_of(spec_of(problem({"names": ["A\x1b[2J"]}))))
    assert "A\\x1b[2J" in text
    assert "\x1b" not in text


def test_a_fixing_just_after_maturity_is_shown_as_it_is():
    contract = {"maturity": 0.49863, "observe": "average", "fixings": [0.4986301]}
    with pytest.raises(InputError, match=r"0\.49863\b.*0\.4986301|0\.4986301.*0\.49863\b"):
        problem({}, contract)


@pytest.mark.parametrize(
    ("changes", "noted"),
    [({}, True), ({"fixings": [0, 1]}, False), ({"past_fixings": [96]}, False)],
)
def test_a_spot_beyond_a_barrier_that_has_not_counted(changes, noted):
    barriers = [{"kind": "up_and_out", "level": 95}]
    contract = {"legs": [leg("put", 100)], "fixings": 2, "barriers": barriers} | changes
    notes = " ".join(spec_of(problem({}, contract)).notes)
    assert ("already beyond the up_and_out barrier at 95" in notes) == noted
