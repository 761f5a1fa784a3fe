PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# Most tests wait for a process or a socket, so there are more workers than cores.
JOBS ?= 4
PORT ?= 9092
# The tests are processes side by side, and threads of BLAS would only fight over the cores.
test test-slow test-checked test-oldest: export OPENBLAS_NUM_THREADS = 1
KERNEL_TESTS := tests/engine tests/trends tests/test_contract.py tests/monitor/test_pipeline.py \
	tests/compiler/test_loading.py::test_a_warm_start_imports_neither_numba_nor_a_kernel

.PHONY: demo test test-slow test-checked test-oldest lint bench pictures kafka

demo: $(VENV)/.installed
	@$(BIN)/stream-omslr demo

# amqtt pins an old websockets, so the stand-in for mosquitto gets an environment of its own.
TEST_TOOLS := $(VENV)/.installed-dev $(if $(shell command -v mosquitto),,.venv-broker/.installed)

test: $(TEST_TOOLS)
	$(BIN)/python -m pytest -n $(JOBS) -m 'not slow' $(ARGS)

test-slow: $(TEST_TOOLS)
	$(BIN)/python -m pytest -n $(JOBS) -m slow $(ARGS)

test-checked: $(VENV)/.installed-dev
	OMSLR_CHECKED=1 $(BIN)/python -m pytest -n auto $(KERNEL_TESTS) $(ARGS)

test-oldest: .venv-oldest/.installed
	OMSLR_CHECKED=1 .venv-oldest/bin/python -m pytest -n auto $(KERNEL_TESTS) $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-bench
	@$(BIN)/python -m benchmarks $(ARGS)

kafka:
	@exec $(PYTHON) -m benchmarks.kafka_broker $(PORT)

pictures: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.pictures

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(PIP) -e '.[plot]'
	@touch $@

# Most of what is installed is never imported. The rest is compiled on first use, and kept.
unexport PYTHONDONTWRITEBYTECODE
$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(PIP) --no-compile -e '.[dev]'
	@touch $@

# mvsr's wheel does not load everywhere, and its default source build is about four times slower than this one.
$(VENV)/.installed-bench: pyproject.toml | $(BIN)/python
	$(PIP) -e '.[bench]'
	$(BIN)/python -c 'import mvsr; mvsr.mvsr(range(9), range(9), 2)' 2>/dev/null || \
		CMAKE_BUILD_TYPE=Release CXXFLAGS='-O3 -march=native' \
		$(PIP) --force-reinstall --no-deps --no-cache-dir --no-binary mvsr mvsr
	@touch $@

.venv-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet --disable-pip-version-check -e '.[plot,pandas]' \
		hypothesis polars pyarrow pytest-asyncio pytest-xdist numba==$(shell sed -n 's/.*"numba>=\([0-9.]*\).*/\1/p' pyproject.toml)
	@touch $@

.venv-broker/.installed:
	$(PYTHON) -m venv .venv-broker
	.venv-broker/bin/python -m pip install --quiet --disable-pip-version-check amqtt
	@touch $@
