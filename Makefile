# Each target makes the virtual environment that it needs, from the pins in requirements/.
PYTHON ?= python3
VENV ?= .venv
UV ?= $(firstword $(wildcard $(VENV)/bin/uv) uv)
LOWEST ?= .venv-lowest
MILVUS ?= .venv-milvus
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
ISOLATED := $(BIN)/python -m benchmarks.milvus_server
COMPILE := $(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
TEST_TOOLS := hypothesis matplotlib openpyxl pandas psutil pytest pytest-xdist pyyaml safetensors \
	scipy soundfile trustme
CORE := $(addprefix tests/,api cli client encoders engine features geometry index learn model native readers search backends/local) \
	$(addprefix --ignore tests/,api/test_schema.py engine/test_real_data.py backends/local/test_durability.py)
QUICK := not (milvus or async or eth80 or tsukuba or without_wide_vectors)
# Old typer, scikit-learn and Matplotlib use what the newest click, pytest and pyparsing deprecate.
TOLERATED := -W "ignore:'click.:DeprecationWarning" -W "ignore:Passing a non-Collection iterable" \
	-W ignore::pyparsing.warnings.PyparsingDeprecationWarning
# Pinned apart, as pip may be set up to find a build of it that needs no GPU libraries.
TORCH := torch==2.13.0
EXTRAS := $(addprefix --extra ,formats milvus plot)
SDK := tests/engine/test_items.py tests/search/test_search.py tests/engine/test_backup.py

.PHONY: demo install docs test test-slow test-encoders test-lowest test-milvus test-milvus-short fuzz image lint bench bench-encoders bench-milvus accuracy paper lock

demo: install
	$(BIN)/spanseek demo

install: $(VENV)/.installed

# The manual as a site, in build/docs. Any warning, such as for a broken link, is an error.
docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs

test: MARKED = not slow
test-slow: MARKED = slow
test test-slow: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "$(MARKED)" $(ARGS)

# On real models, which are downloaded once.
test-encoders: $(VENV)/.encoders
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest tests/pretrained $(ARGS)

# The core tests, with every direct dependency at its lowest declared version. Needs uv.
# The SDK alone allows an older NumPy, so it also runs apart, against the service's interpreter.
test-lowest: export OPENBLAS_NUM_THREADS = 1
test-lowest: export PYTHONPATH = $(CURDIR)/service:$(CURDIR)/client
test-lowest: $(LOWEST)/service/.installed $(LOWEST)/client/.installed
	$(LOWEST)/service/bin/python -m spanseek.native.compiling
	$(LOWEST)/service/bin/pytest -q -n 2 --dist worksteal $(CORE) -k "$(QUICK)" $(TOLERATED) $(ARGS)
	$(LOWEST)/service/bin/pytest -q tests/engine/test_items.py tests/engine/test_backup.py \
		-k "milvus and not periodic" $(ARGS)
	$(LOWEST)/client/bin/python -c "import sys, pytest; \
		sys.executable = '$(abspath $(LOWEST))/service/bin/python'; sys.exit(pytest.main())" \
		-q $(SDK) -k "http or async" $(ARGS)

# On a real Milvus server, in a network namespace of its own. Needs x86-64 Linux.
test-milvus test-milvus-short bench-milvus: export SPANSEEK_TEST_MILVUS_VENV = $(abspath $(MILVUS))
test-milvus test-milvus-short: export OPENBLAS_NUM_THREADS = 1
test-milvus: $(VENV)/.dev $(MILVUS)/.installed
	$(ISOLATED) $(BIN)/pytest -q tests/backends/milvus/test_server.py $(ARGS)
	$(ISOLATED) --serve $(BIN)/pytest -q -n 4 -k milvus $(ARGS)

test-milvus-short: $(VENV)/.dev $(MILVUS)/.installed
	$(ISOLATED) $(BIN)/pytest -q tests/backends/milvus/test_server.py -k "shards or replica or grants" $(ARGS)

# Feeds each of our own parsers with mutated files, for FUZZ_TIME seconds.
FUZZ_TIME ?= 60
fuzz: $(VENV)/.dev
	$(INSTALL) atheris
	for kind in csv jsonl arff ts safetensors tar framing; do \
		$(BIN)/python -m tests.readers.fuzz $$kind -max_total_time=$(FUZZ_TIME) || exit; done

# Builds the image with Docker or buildah, and stores and finds an item in a container of it.
image:
	docker/try-image.sh

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ARGS)

bench-encoders: $(VENV)/.encoders
	$(BIN)/python -m benchmarks.encoders $(ARGS)

bench-milvus: $(VENV)/.dev $(MILVUS)/.installed
	$(ISOLATED) $(BIN)/python -m benchmarks.on_milvus_server

accuracy: $(VENV)/.dev
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

paper: $(VENV)/.dev
	$(BIN)/python -m benchmarks.paper $(ARGS)

# Renews the pins after a change to pyproject.toml. Needs uv.
lock:
	$(COMPILE) pyproject.toml --group build -o requirements/run.txt
	$(COMPILE) pyproject.toml --extra formats --group build -c requirements/run.txt -o requirements/formats.txt
	$(COMPILE) pyproject.toml --extra milvus --group build -c requirements/run.txt -o requirements/milvus.txt
	$(COMPILE) pyproject.toml --extra milvus --extra formats --group build -c requirements/milvus.txt -c requirements/formats.txt -o requirements/all.txt
	$(COMPILE) pyproject.toml $(EXTRAS) --group dev -c requirements/all.txt -o requirements/dev.txt
	echo torch | $(COMPILE) pyproject.toml --extra encoders --extra formats --group build --excludes - -c requirements/dev.txt -o requirements/encoders.txt
	echo $(TORCH) >> requirements/encoders.txt

$(VENV)/.installed: pyproject.toml requirements/run.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -r requirements/run.txt
	$(INSTALL) --no-deps --no-build-isolation --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.installed requirements/dev.txt
	$(INSTALL) -r requirements/dev.txt
	@touch $@

$(VENV)/.encoders: $(VENV)/.dev requirements/encoders.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(TORCH)
	$(INSTALL) -r requirements/encoders.txt
	@touch $@

$(MILVUS)/.installed: requirements/milvus-server.txt
	$(PYTHON) -m venv $(MILVUS)
	$(MILVUS)/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@

$(LOWEST)/service/.installed: DECLARED = pyproject.toml $(EXTRAS)
$(LOWEST)/client/.installed: DECLARED = client/pyproject.toml
$(LOWEST)/%/.installed: pyproject.toml client/pyproject.toml Makefile
	$(UV) venv --quiet --clear --python 3.11 $(@D)
	$(UV) pip compile --quiet --python $(@D) --resolution lowest-direct $(DECLARED) -o $(@D)/pins.txt
	$(UV) pip install --quiet --python $(@D) -r $(@D)/pins.txt $(TEST_TOOLS)
	@touch $@
