# Every target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: run test test-all lint lab bench

run: $(VENV)/.core
	$(BIN)/symq solve "MG1(1, Erlang(2, 6))"

test: $(VENV)/.dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n 2 --dist worksteal

test-all: $(VENV)/.dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n 2 --dist worksteal --every-case

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: $(VENV)/.lab
	$(BIN)/jupyter lab notebooks

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "symq needs Python 3.11 or later; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.core: pyproject.toml $(VENV)/.created
	$(INSTALL) .
	@touch $@

$(VENV)/.dev: pyproject.toml $(VENV)/.created
	$(INSTALL) ".[dev]"
	@touch $@ $(VENV)/.core

# A peer that cannot be installed is reported in its row of the table.
$(VENV)/.bench: pyproject.toml $(VENV)/.core
	$(INSTALL) ".[bench]" && touch $@ || echo "The peers could not be installed; running without them."

$(VENV)/.lab: pyproject.toml $(VENV)/.created
	$(INSTALL) ".[lab,plot]"
	@touch $@ $(VENV)/.core
