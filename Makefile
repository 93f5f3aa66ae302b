PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# See docs/data.md.
DATA ?= ../shared/data
CLONES ?= ../clones
SETS ?= ../sets

PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo test lint test-lowest test-newest data

demo: $(VENV)/.installed
	$(BIN)/torchsep demo -o out/demo overwrite=true

test: $(VENV)/.installed-dev
	$(PYTEST)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests in an environment of their own, at the lowest versions that pyproject.toml allows of
# what torchsep needs, or at the newest.
test-lowest: RESOLUTION = lowest-direct
test-newest: RESOLUTION = highest
test-lowest test-newest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --clear --python $(BIN)/python out/$@
	$(BIN)/uv pip compile --quiet --python out/$@ --resolution $(RESOLUTION) --extra dask \
		pyproject.toml > out/$@/versions.txt
	$(BIN)/uv pip install --python out/$@ --constraint out/$@/versions.txt --editable ".[dev]"
	$(PYTEST:$(BIN)/%=out/$@/bin/%)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable ".[dev]"
	touch $@ $(VENV)/.installed

# Download the recordings, and build the sets. ONLY="band chamber" takes some, and SOURCE=FOLDER
# reads clones that are already here.
data: $(VENV)/.installed-dev
	$(BIN)/python -m recipes.data $(DATA) $(SETS) $(CLONES) $(ONLY) $(SOURCE:%=--source %)

include recipes/models.mk
