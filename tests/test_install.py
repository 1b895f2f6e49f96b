"""The package works when installed away from the checkout."""

import json
import subprocess
import sys
from pathlib import Path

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
    (tmp_path / "p.toml").write_text(run(tools / "dualvol", "example", "call_spread"))
    low, high = json.loads(run(tools / "dualvol", "price", "p.toml", "--json", cwd=tmp_path))[
        "interval"
    ]
    assert low < CALL_SPREAD_PRICE < high
