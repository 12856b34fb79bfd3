PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-slow lint bench docs

demo: .venv/.has-package
	$(BIN)/gridworth rank rts79
	@echo
	$(BIN)/gridworth report rts79 --target 2.4

test: .venv/.has-test
	$(PYTEST) -m 'not slow'

test-slow: .venv/.has-test
	$(PYTEST) -m slow

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.has-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

docs: .venv/.has-test
	$(BIN)/python docs/make_reference.py
	$(BIN)/python docs/make_picture.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridworth needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv

.venv/.has-package: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

.venv/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	@touch $@
