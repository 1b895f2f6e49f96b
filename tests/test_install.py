"""The package works when installed away from the checkout, and its pins match its floors."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from helpers import CALL_SPREAD_PRICE

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    return subprocess.check_output([str(part) for part in command], text=True, **options)


def requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = project["dependencies"], *project["optional-dependencies"].values()
    return [Requirement(line) for group in groups for line in group]


def pins(file):
    """Anything but a name, one version and a marker fails here, an address included."""
    lines = (ROOT / file).read_text().splitlines()
    found = {}
    for pin in (Requirement(line) for line in lines if not line.startswith("#")):
        (exact,) = pin.specifier
        assert exact.operator == "=="
        found[canonicalize_name(pin.name)] = Version(exact.version)
    return found


def test_the_oldest_pins_are_the_floors():
    oldest = pins("constraints-oldest.txt")
    for each in requirements():
        floors = [Version(bound.version) for bound in each.specifier if bound.operator == ">="]
        assert floors == [oldest[canonicalize_name(each.name)]], each


@pytest.mark.parametrize("file", ["constraints.txt", "constraints-newest.txt"])
def test_every_requirement_has_a_pin_that_it_admits(file):
    pinned = pins(file)
    for each in requirements():
        assert pinned[canonicalize_name(each.name)] in each.specifier, each


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.exhaustive)])
def test_an_installed_copy_prices_a_bundled_example(tmp_path, source):
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
        target = next(tmp_path.glob("*.whl"))
    else:
        target = f"git+{ROOT.as_uri()}"
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    tools = tmp_path / "venv" / "bin"
    run(tools / "pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt", target)
    home = run(tools / "python", "-c", "import dualvol; print(dualvol.__file__)", cwd=tmp_path)
    assert home.startswith(str(tmp_path))
    assert "AAPL" in run(tools / "dualvol", "example", "stocks20_rho.csv")
    example = run(tools / "dualvol", "example", "call_spread")
    (tmp_path / "p.toml").write_text(example.replace("spot = 100.0", 'table = "assets.xlsx"'))
    pd.DataFrame({"Name": ["ABC"], "Spot": [100]}).to_excel(tmp_path / "assets.xlsx", index=False)
    low, high = json.loads(
        run(tools / "dualvol", "price", "p.toml", "--json", "--store", "run.zarr", cwd=tmp_path)
    )["interval"]
    assert low < CALL_SPREAD_PRICE < high
    assert run(tools / "dualvol", "report", "run.zarr", cwd=tmp_path).count("<img") == 6
