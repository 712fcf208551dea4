PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test install test-slow lint benchmark leaderboards generated

run test install:
	@$(PYTHON) dev.py $@

test-slow:
	@$(PYTHON) dev.py test -m slow tests

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: install
	for name in against_peers against_release first_answer soft slots slot_scaling certification scaling channel_speed channels_against_sionna gpu; do $(BIN)/python tests/benchmarks/$$name.py || exit; done

# The plug-in gets a folder of its own, so that the tests do not find it installed.
leaderboards: install
	$(BIN)/pip install --quiet --no-deps --upgrade --target .venv/plugins ./detectors/langevin
	PYTHONPATH=.venv/plugins $(BIN)/python leaderboards/score.py

# Files that follow from the source. The tests say when one is out of date.
generated: install
	$(BIN)/python -c "from mimobench.inspection.listing import write_facts; write_facts()"
	PYTHONPATH=tests $(BIN)/python tests/detectors/test_error_rates.py
	$(BIN)/python docs/render_reference.py
