PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest

.PHONY: demo docs kernels refresh-docs test test-calibration test-deep test-lowest test-slow lint

demo: $(VENV)/.runtime
	$(BIN)/parsimony cluster crabs --label label --auto

# Each test process would otherwise compile the same kernels at the same time.
kernels: $(VENV)/.development
	$(BIN)/parsimony warm

test: $(VENV)/.development
	$(BIN)/pytest -n auto --maxprocesses 4

test-calibration: $(VENV)/.development
	$(BIN)/pytest -n auto --deep -m "" tests/calibration

test-deep: $(VENV)/.development
	$(BIN)/pytest -n auto --deep -m "" tests/contract tests/engine

test-slow: $(VENV)/.development
	$(BIN)/pytest -n auto -m slow

test-lowest: $(LOWEST)/.installed
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/pytest -m lowest

docs: $(VENV)/.development
	$(BIN)/mkdocs build --strict

refresh-docs: $(VENV)/.development
	$(BIN)/pytest --refresh tests/project/test_docs.py

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.development: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(LOWEST)/.installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv --clear --without-pip $(LOWEST)
	$(BIN)/python .ci/lowest.py > $(LOWEST)/requirements.txt
	$(BIN)/python -m pip --python $(LOWEST) install --quiet --no-compile \
		--requirement $(LOWEST)/requirements.txt --editable .
	touch $@
