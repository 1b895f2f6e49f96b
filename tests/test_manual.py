"""The manual's examples and the notebooks run."""

import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest

from dualvol import open_run
from dualvol_engine.schemes import routes
from finite_differences import two_assets
from helpers import assert_holds, leg
from processes import ENVIRONMENT

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    assert subprocess.check_output([sys.executable, "example.py"], cwd=tmp_path)


@pytest.mark.slow
def test_the_readmes_problem_gives_its_output(tmp_path):
    (tmp_path / "spread.toml").write_text(blocks(PAGES[0], "toml")[0])
    command, expected = blocks(PAGES[0], "console")[0].removeprefix("$ ").split("\n", 1)
    printed = subprocess.check_output(command.split(), cwd=tmp_path, env=ENVIRONMENT, text=True)
    found, wanted = (re.split(r"(\d+\.\d+)", text.splitlines()[0]) for text in (printed, expected))
    assert found[::2] == wanted[::2]
    # Another type of processor rounds differently, which can move the last digit by one.
    assert list(map(float, found[1::2])) == pytest.approx(
        list(map(float, wanted[1::2])), abs=1.5e-4
    )


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_can_be_read_without_running(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    assert not re.search(r"/(tmp|home|work|Users)/\w+/|Traceback", path.read_text())


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run_at_a_small_size(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", ENVIRONMENT["PATH"])
    notebook = nbformat.read(path, 4)
    (parameters,) = (
        cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])
    )
    parameters.source += (
        "\nsolver = dict(steps=8, training_paths=2048, policy_paths=256, dual_paths=32)"
    )
    nbclient.NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": tmp_path}}
    ).execute()
    assert notebook.cells[-1].outputs


@pytest.mark.slow
@pytest.mark.filterwarnings("error:An earlier dualvol")
def test_a_basis_added_as_the_architecture_says_prices_and_is_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(routes, "ROUTES", list(routes.ROUTES))
    monkeypatch.chdir(tmp_path)
    (code,) = (b for b in blocks(ROOT / "docs/architecture.md", "python") if "RadialBasis" in b)
    names = {"__name__": "example"}
    exec(code, names)
    low, high = np.full(2, 0.1), np.full(2, 0.2)
    value, error = two_assets([leg("put", 100)], np.minimum, low, high, [0.5, 0.5], 1, 0, False)
    assert_holds(names["result"], value, width=0.1 * value, slack=error)
    assert (tmp_path / "radial.zarr/design/radial_centres").is_dir()
    assert float(open_run("radial.zarr").evaluate().value) == pytest.approx(value, rel=0.03)
