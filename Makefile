PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint bench pictures

demo: $(VENV)/.installed
	@$(BIN)/stream-omslr demo

# amqtt pins an old websockets, so the stand-in for mosquitto gets an environment of its own.
test: $(VENV)/.installed-dev $(if $(shell command -v mosquitto),,.venv-broker/.installed)
	$(BIN)/python -m pytest $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-bench
	@$(BIN)/python -m benchmarks $(ARGS)

pictures: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.pictures

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(PIP) -e '.[plot]'
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(PIP) -e '.[dev]'
	@touch $@

# mvsr's wheel does not load everywhere, and its default source build is about four times slower than this one.
$(VENV)/.installed-bench: pyproject.toml | $(BIN)/python
	$(PIP) -e '.[bench]'
	$(BIN)/python -c 'import mvsr; mvsr.mvsr(range(9), range(9), 2)' 2>/dev/null || \
		CMAKE_BUILD_TYPE=Release CXXFLAGS='-O3 -march=native' \
		$(PIP) --force-reinstall --no-deps --no-cache-dir --no-binary mvsr mvsr
	@touch $@

.venv-broker/.installed:
	$(PYTHON) -m venv .venv-broker
	.venv-broker/bin/python -m pip install --quiet --disable-pip-version-check amqtt
	@touch $@
