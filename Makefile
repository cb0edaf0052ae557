PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-slow test-threeml lint docs bench

install: .venv/.installed

demo: .venv/.installed
	$(BIN)/comptonpol demo --out demo

test: .venv/.developer
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 -m "not slow"

test-slow: .venv/.developer
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 -m slow

# threeML is large, and has an environment of its own so that the other tests run without it.
test-threeml: | $(BIN)/python
	$(BIN)/python -m venv .venv/threeml
	.venv/threeml/bin/python -m pip install --quiet --no-compile --editable '.[threeml]' hypothesis pytest pytest-xdist
	.venv/threeml/bin/python -c 'import comptonpol.threeml'
	OPENBLAS_NUM_THREADS=1 .venv/threeml/bin/pytest tests/test_threeml.py

lint: .venv/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# Afresh each time, since Sphinx does not see every change that alters the Python reference.
docs: .venv/.developer
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs docs/_build

bench: .venv/.developer
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/scans.py speed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "comptonpol needs Python 3.11 or newer: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.developer: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
