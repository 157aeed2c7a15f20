PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest

.PHONY: demo test test-all test-lowest lint figures
demo: .venv/installed
	$(BIN)/bifurc diagram budworm --vary r=0.1:1 -o budworm.png

test: .venv/developing
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-all: .venv/developing
	$(BIN)/pytest -n 2 --dist worksteal

# In an environment of its own, with each declared lower bound as the exact version.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) tests/lowest_versions.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --requirement $(LOWEST)/pins.txt pytest pytest-xdist sympy
	$(LOWEST)/bin/pytest -n 2 --dist worksteal

lint: .venv/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

figures: .venv/installed
	$(BIN)/python -m studies

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/developing: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
