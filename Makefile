PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Where these are set, NumPy runs an older and slower BLAS kernel, which would flatter us.
BEST_BLAS := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE

.PHONY: demo test test-bounds lint wheel-check bench accuracy figures figures-quick

demo: $(VENV)/.core
	$(BIN)/fastmusic demo

test: $(VENV)/.dev
	$(BIN)/pytest -q

test-bounds: $(VENV)/.dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q tests/kernels tests/test_any_input.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel-check: $(VENV)/.dev
	PYTHON=$(abspath $(BIN))/python bash .ci/check-wheel

bench: $(VENV)/.bench
	$(BEST_BLAS) $(BIN)/pytest -q -c bench/pytest.ini bench

accuracy: $(VENV)/.core
	$(BIN)/python -m bench.accuracy
	$(BIN)/python -m bench.odd_scenes

figures: $(VENV)/.plot
	$(BIN)/python -m bench.figures

figures-quick: $(VENV)/.plot
	$(BIN)/python -m bench.figures --quick

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev $(VENV)/.bench $(VENV)/.plot: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
