PYTHON ?= python3
BIN = .venv/bin
# The tests start nettimer hundreds of times.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo golden test test-slow test-windows lint

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: .venv/installed
	$(BIN)/nettimer analyze captures/browse.rcv.pcap.gz

golden: .venv/installed
	$(BIN)/python -m tools.golden

# Lab tests time real packets, so they run alone. docs/architecture.md says when one is run again.
# COVERAGE=1 adds branch coverage, without the commands that tests start as processes.
LAB = $(BIN)/pytest -q --only-rerun Stalled --reruns 2 --reruns-delay 8
test: .venv/installed-dev
	$(BIN)/pytest -q -n auto -m 'not lab and not windows' $(if $(COVERAGE),--cov)
	$(LAB) -m 'lab and not slow' || $(LAB) -m 'lab and not slow' --last-failed

test-slow: .venv/installed-dev
	$(LAB) -m slow || $(LAB) -m slow --last-failed

.venv/windows/built: pyproject.toml tools/windows.sh | .venv/installed
	tools/windows.sh .venv/windows $(BIN)/python
	touch $@

# Cloudflare's own client, which one test holds ours to.
.venv/npm/installed: | .venv/installed
	npm install --silent --ignore-scripts --no-package-lock --prefix .venv/npm @cloudflare/speedtest@1.14.1
	touch $@

test-windows: .venv/installed-dev .venv/windows/built
	$(BIN)/pytest -q -m windows

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
