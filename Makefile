PYTHON ?= python3
BIN := .venv/bin

# Files and names from released versions, where they have been laid beside the clone.
RELEASED := $(wildcard ../shared/released/check)

.PHONY: run test docs

run: .venv/.run
	$(BIN)/cardiomon $(ARGS)

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/pytest -n 2 -q
	$(if $(RELEASED),$(BIN)/python $(RELEASED))

docs: .venv/.test
	$(BIN)/python docs/make_api.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.run
