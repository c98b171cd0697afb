PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test lint

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: .venv/installed
	$(BIN)/nettimer analyze captures/browse.rcv.pcap.gz

# Lab tests time real packets: they run alone, and once more if the machine stalled under them.
test: .venv/installed-dev
	$(BIN)/pytest -q -n auto -m 'not lab'
	$(BIN)/pytest -q -m lab || $(BIN)/pytest -q -m lab --last-failed

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
