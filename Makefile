PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv/oldest
WORKERS ?= 2

# Files and names from released versions, where they have been laid beside the clone.
RELEASED := $(wildcard ../shared/released/check)

# uv compiles no module, and the tests start hundreds of processes: the first to import one keeps it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-oldest docs

run: .venv/.run
	$(BIN)/cardiomon $(ARGS)

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/pytest -n 2 -q
	$(if $(RELEASED),$(BIN)/python $(RELEASED))

# The tests at the lowest versions that pyproject.toml allows, with the tools at their latest.
test-oldest: $(OLDEST)/.test
	NUMBA_CACHE_DIR=$(abspath $(OLDEST))/kernels $(OLDEST)/bin/pytest -n $(WORKERS) -q $(ARGS)

docs: .venv/.test
	$(BIN)/python docs/make_api.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

.venv/.test: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[dev]"
	touch $@ .venv/.run

$(OLDEST)/.test: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip compile --quiet --python $(OLDEST) --resolution lowest-direct --extra all \
		--output-file $(OLDEST)/versions.txt pyproject.toml
	$(BIN)/uv pip install --quiet --python $(OLDEST) --constraint $(OLDEST)/versions.txt \
		--editable ".[dev]"
	touch $@
