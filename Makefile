PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: setup demo test test-slow lint bench notebooks

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev,jobqueue,kubernetes,s3]"
	touch $@

demo: $(READY)
	$(BIN)/dualvol price pipeline/dualvol/examples/stocks20.toml

test: $(READY)
	$(PYTEST)

test-slow: $(READY)
	$(PYTEST) -m slow

bench: $(READY)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[bench]"
	$(BIN)/python -m benchmarks

notebooks: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" python notebooks/refresh.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
