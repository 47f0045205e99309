# Each target makes the virtual environment that it needs, from the pins in requirements/.
PYTHON ?= python3
VENV ?= .venv
UV ?= uv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
COMPILE := $(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate

.PHONY: demo install test lint bench paper lock

demo: install
	$(BIN)/spanseek demo

install: $(VENV)/.installed

test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ARGS)

paper: $(VENV)/.dev
	$(BIN)/python -m benchmarks.paper $(ARGS)

# Renews the pins after a change to pyproject.toml. Needs uv.
lock:
	$(COMPILE) pyproject.toml --group build -o requirements/run.txt
	$(COMPILE) pyproject.toml --extra milvus --group build -c requirements/run.txt -o requirements/milvus.txt
	$(COMPILE) pyproject.toml --all-extras --group dev -c requirements/milvus.txt -o requirements/dev.txt

$(VENV)/.installed: pyproject.toml requirements/run.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -r requirements/run.txt
	$(INSTALL) --no-deps --no-build-isolation --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.installed requirements/dev.txt
	$(INSTALL) -r requirements/dev.txt
	@touch $@
