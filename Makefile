PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-deep lint

demo: $(VENV)/.runtime
	$(BIN)/parsimony discriminate crabs --label label
	$(BIN)/parsimony cluster iris --label label

test: $(VENV)/.development
	$(BIN)/pytest -n auto --maxprocesses 4

test-deep: $(VENV)/.development
	$(BIN)/pytest -n auto --deep tests/contract tests/engine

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
