# The Reed-Solomon library has wheels for Python 3.11 and 3.12 only. To choose one: make PYTHON=/path/to/python
SUITS = -c 'import sys; sys.exit(sys.version_info[:2] not in ((3, 11), (3, 12)))'
PYTHON ?= $(shell for p in python3 python3.12 python3.11 python; do $$p $(SUITS) 2>/dev/null && echo $$p && break; done)
BIN = .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo install test lint fault-schedules

demo: install
	$(BIN)/edgecache run

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest -q -n 3 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

fault-schedules: .venv/installed-dev
	$(BIN)/pytest -q -n 2 tests/e2e/test_faults.py -k random_faults --fault-schedules 20

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "edgecache needs Python 3.11 or 3.12; install one, or run: make PYTHON=/path/to/python" >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing edgecache into .venv"
	@$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing edgecache and its test tools into .venv"
	@$(INSTALL) --editable '.[dev]'
	@touch .venv/installed $@
