PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lint bench paper proto proto-check

demo: .venv/.run
	$(BIN)/copulastream demo

# The tests start many processes. Compiling first spares each of them that work where Python may not cache it.
# With worksteal, neighbouring tests run in one process, and so share their servers and tables.
test: .venv/.dev
	$(BIN)/python -m compileall -q core wire client server cli tests/support
	$(BIN)/pytest -n 2 --dist worksteal -m "not spark $(if $(TEST_FULL),,and not slow)"

test-all:
	TEST_FULL=1 $(MAKE) test

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

bench: .venv/.dev
	$(BIN)/python -m benchmarks $(ONLY)

paper: .venv/.dev
	$(BIN)/python -m benchmarks.paper

proto: .venv-proto/.ready .venv/.dev
	.venv-proto/bin/python scripts/generate_protos.py
	$(BIN)/python scripts/generate_verbs.py
	$(BIN)/python scripts/generate_reference.py

proto-check: .venv-proto/.ready
	.venv-proto/bin/python scripts/generate_protos.py --check

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[plot,fit]"
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.run

# Generated code refuses a runtime older than its generator, so the generator is pinned
# to the floors in pyproject.toml and kept apart from the newer runtime in .venv.
.venv-proto/.ready:
	$(PYTHON) -m venv .venv-proto
	.venv-proto/bin/python -m pip install --quiet grpcio-tools==1.71.0
	touch $@
