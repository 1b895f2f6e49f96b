"""Runs the notebooks, or the named ones, in a scratch folder and saves them with their outputs."""

import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        notebook = nbformat.read(path, 4)
        with tempfile.TemporaryDirectory() as scratch:
            nbclient.execute(notebook, scratch, record_timing=False, coalesce_streams=True)
        nbformat.write(notebook, path)
        print(path.name, flush=True)
