PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: run test test-slow lint benchmark leaderboards

run: .venv/.installed
	$(BIN)/mimobench evaluate --detector channelnet-mlp,mmse,vblast,amp,ep

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal

test-slow: .venv/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow tests

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/.installed-dev
	$(BIN)/python tests/benchmarks/against_peers.py
	$(BIN)/python tests/benchmarks/certification.py
	$(BIN)/python tests/benchmarks/scaling.py

leaderboards: .venv/.installed
	PATH="$(CURDIR)/$(BIN):$$PATH" bash leaderboards/score.sh

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/.installed
