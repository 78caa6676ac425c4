PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip
INSTALL := $(PIP) install --quiet --constraint constraints.txt --editable

.PHONY: demo dashboard test bench soak pictures sample lint wheel-check install

demo: install
	$(BIN)/controllerd demo

dashboard: install .venv/has-monitor
	$(BIN)/controllerd demo --monitor

test: install .venv/has-test
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= \
		$(BIN)/pytest --numprocesses 4 --dist worksteal --durations 5

bench: install .venv/has-test
	$(BIN)/python -m benchmarks $(ONLY)

soak: install .venv/has-test
	$(BIN)/python -m benchmarks service campaign commission mutants endurance templates

pictures: install .venv/has-test
	$(BIN)/python -m benchmarks pictures

sample: install .venv/has-test
	$(BIN)/python -m benchmarks sample

wheel-check:
	PYTHON=$(PYTHON) .ci/wheel-check

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/has-lint: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) '.[test,lint]'
	touch .venv/installed .venv/has-test $@

.venv/has-%: .venv/installed
	$(INSTALL) '.[$*]'
	touch $@
