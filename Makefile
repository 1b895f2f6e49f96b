PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
SLOW ?= slow
INSTALL := --quiet --constraint constraints.txt --editable ".[dev,jobqueue,kubernetes,s3]"
# Half of the installed source, which nothing here imports.
UNUSED := /(tests|kubernetes|kubernetes_asyncio)/
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: setup demo test test-slow test-kubernetes lint bench notebooks

setup: $(READY)

# uv is several times faster than pip, but reads none of pip's settings. So it is told of pip's
# index, and pip takes over if it fails. Bytecode is made on every core, and a file that is no valid
# Python does not matter.
$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "uv==0.14.*"
	index=$${PIP_INDEX_URL:-$$($(BIN)/python -m pip config get global.index-url 2>/dev/null)}; \
	env $${index:+"UV_DEFAULT_INDEX=$$index"} $(BIN)/uv pip install --python $(BIN)/python $(INSTALL) \
	|| $(BIN)/python -m pip install --no-compile $(INSTALL)
	$(BIN)/python -m compileall -qq -j 0 -x '$(UNUSED)' .venv/lib engine pipeline || true
	touch $@

demo: $(READY)
	$(BIN)/dualvol price pipeline/dualvol/examples/stocks20.toml

test: $(READY)
	$(PYTEST)

test-slow: $(READY)
	$(PYTEST) -m "$(SLOW)"

test-kubernetes: $(READY)
	.ci/ends newest  # a client with another Python than the image's
	cluster/kubernetes/one-node.sh install
	cluster/kubernetes/one-node.sh run $(BIN)/pytest --numprocesses 2 -m kubernetes tests/cluster

bench: $(READY)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[bench]"
	$(BIN)/python -m benchmarks

notebooks: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" python notebooks/refresh.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
