# To choose a Python: make PYTHON=/path/to/python. To keep a second environment: make VENV=.venv-other
# For an Intel Mac, numba's wheels end with 0.62 and Python 3.13. So constraints.txt leaves it, and three more
# packages, unpinned there, and pip takes the newest that have wheels.
NEWEST = (3, 13 if (sys.platform, platform.machine()) == ("darwin", "x86_64") else 14)
SUPPORTED = -c 'import platform, sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= $(NEWEST))'
CANDIDATES = python3 python3.14 python3.13 python3.12 python3.11 python
PYTHON ?= $(shell for p in $(CANDIDATES); do $$p $(SUPPORTED) 2>/dev/null && echo $$p && break; done)
VENV = .venv
CONSTRAINTS = constraints.txt
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --only-binary :all: --constraint $(CONSTRAINTS)

.PHONY: demo install notebook test test-quick test-lowest lint reference fault-schedules

# Leaving early with q gives status 130, which is no error here.
demo: install
	$(BIN)/edgecache run || [ $$? = 130 ]

install: $(VENV)/installed

notebook: install
	@$(INSTALL) jupyterlab
	$(BIN)/jupyter lab examples/outage.ipynb

# To run only some: make test TESTS=tests/protocol
test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 3 --dist worksteal $(TESTS)

# The quick folders that tests/conftest.py names, and the tests marked `quick`.
test-quick: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m quick $(TESTS)

# The tests at the lowest versions that pyproject.toml allows. Those have wheels for Python 3.11.
test-lowest: .venv-lowest/constraints.txt
	$(MAKE) test VENV=.venv-lowest CONSTRAINTS=$< CANDIDATES="python3.11 python3"

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: $(VENV)/installed-dev
	$(BIN)/python -m tests.manual.reference

fault-schedules: $(VENV)/installed-dev
	$(BIN)/python -m tests.fault_schedules --count 3000

$(BIN)/pip:
	@test -n "$(PYTHON)" && $(PYTHON) $(SUPPORTED) || { echo "edgecache needs Python 3.11 to 3.14 (on an Intel Mac at most 3.13, as numba has no later wheel); install one, or run: make PYTHON=/path/to/python" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	@echo "Installing edgecache into $(VENV)"
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	@echo "Installing edgecache and its test tools into $(VENV)"
	@$(INSTALL) --editable '.[dev]'
	@touch $(VENV)/installed $@

.venv-lowest/constraints.txt: pyproject.toml
	@mkdir -p $(@D)
	@sed -n 's/.*"\([a-z][a-z0-9-]*\)>=\([0-9][0-9.]*\).*/\1==\2/p' $< > $@
