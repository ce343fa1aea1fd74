PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv/oldest
WORKERS ?= 2

# Files and names from released versions, where they have been laid beside the clone.
RELEASED := $(wildcard ../shared/released/check)

# uv compiles no module, and the tests start hundreds of processes: the first to import one keeps it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-suite test-rest test-oldest docs

run: .venv/.run
	$(BIN)/cardiomon $(ARGS)

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(MAKE) --no-print-directory --jobs 3 test-suite test-rest

test-suite: .venv/.kernels .venv/.bytecode
	$(BIN)/pytest -n $(WORKERS) --dist worksteal -q

# At a low priority, these take the time that tests spend waiting. The release check comes second,
# when the tests have compiled the kernels.
test-rest: .venv/.test
	nice -n 5 $(BIN)/mypy
	$(if $(RELEASED),nice -n 5 $(BIN)/python $(RELEASED))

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

# Left to the workers, the ECG's kernels and the imported modules are compiled by each of them at
# once. A failure here is for the tests to report.
.venv/.kernels: .venv/.test
	-$(BIN)/cardiomon run sinus --duration 5 --speed max >/dev/null
	touch $@

.venv/.bytecode: .venv/.test
	-$(BIN)/pytest --collect-only -q >/dev/null
	touch $@

$(OLDEST)/.test: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip compile --quiet --python $(OLDEST) --resolution lowest-direct --extra all \
		--output-file $(OLDEST)/versions.txt pyproject.toml
	$(BIN)/uv pip install --quiet --python $(OLDEST) --constraint $(OLDEST)/versions.txt \
		--editable ".[dev]"
	touch $@
