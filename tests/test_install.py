"""The package works when installed away from the checkout."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from helpers import CALL_SPREAD_PRICE

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    return subprocess.check_output([str(part) for part in command], text=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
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
