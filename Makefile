PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
CUDA := .venv/cuda

.PHONY: demo docs test test-long test-all test-lowest lint figures gpu-report
demo: .venv/installed
	$(BIN)/bifurc diagram budworm --vary r=0.1:1 -o budworm.png

test: .venv/developing
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-long: .venv/developing
	$(BIN)/pytest -n 2 --dist worksteal -m slow

test-all: .venv/developing
	$(BIN)/pytest -n 2 --dist worksteal

# In an environment of its own, with each declared lower bound as the exact version.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) tests/lowest_versions.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --requirement $(LOWEST)/pins.txt jupyter-server-proxy playwright pytest pytest-xdist python-flint sympy
	$(LOWEST)/bin/pytest -n 2 --dist worksteal

lint: .venv/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/developing
	$(BIN)/python -m docs.site

figures: .venv/developing
	$(BIN)/python -m docs.site --keep-figures

# XLA's CUDA compiler needs no GPU. It takes 600 MB, so it has an environment of its own.
gpu-report: $(CUDA)/installed
	$(CUDA)/bin/python -m benchmarks.gpu_report

$(CUDA)/installed: pyproject.toml
	$(PYTHON) -m venv $(CUDA)
	$(CUDA)/bin/pip install --quiet --editable . jax==0.10.2 jaxlib==0.10.2
	$(CUDA)/bin/pip install --quiet --no-deps jax-cuda12-plugin==0.10.2 jax-cuda12-pjrt==0.10.2 \
		nvidia-cuda-nvcc-cu12 nvidia-cuda-runtime-cu12
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/developing: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
