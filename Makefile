PYTHON ?= python3
DATA ?= ../shared/data
BIN := .venv/bin
# Modules are byte-compiled when first imported, which most of them never are.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile
# Tests run one to a core, so threads within a test would only contend.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4

# Without kept bytecode, each process that a test starts spends seconds more on its imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint docs scoreboard rivals

demo: .venv/has-jfgm
	$(BIN)/jfgm demo --out out/demo

test: .venv/has-test
	$(PYTEST) --dist loadfile -m "not slow"

test-slow: .venv/has-test
	$(PYTEST) --dist worksteal -m slow

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: .venv/has-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --config-file docs/site/mkdocs.yml
	@echo "Open out/site/index.html"

# For example: make scoreboard ARGS="--only netsim"
scoreboard: .venv/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m experiments scoreboard --data $(DATA) --jobs 2 $(ARGS)

# adelie needs NumPy 1, so the benchmark's rivals get an environment of their own.
rivals:
	$(PYTHON) -m venv .venv-rivals
	.venv-rivals/bin/python -m pip install --quiet adelie skglm "numpy<2"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jfgm needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/has-jfgm: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	touch $@
