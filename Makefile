PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

# Python compiles only the modules that are used, once, which saves minutes of a fresh test run.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-oldest lint types imports train-extra programs

# The source folders import each other relatively, so checkers must see them under their installed name.
installed = scratch=$$(mktemp -d) && ln -s "$(CURDIR)" $$scratch/somnobeat && ln -s "$(CURDIR)/tools" $$scratch/tools \
	&& cd $$scratch && $(1); status=$$?; rm -r $$scratch; exit $$status

demo: $(VENV)/.core
	$(BIN)/somnobeat demo

test: $(VENV)/.test programs
	$(MAKE) lint types imports
	$(BIN)/pytest -q -n 2 --dist worksteal

# The tests again, in a venv of their own, with each dependency at its lower bound.
test-oldest: programs
	$(PYTHON) -m venv --clear .cache/oldest
	$(PYTHON) tools/lower_bounds.py > .cache/oldest/constraints.txt
	.cache/oldest/bin/pip install --quiet --constraint .cache/oldest/constraints.txt --editable ".[test]"
	.cache/oldest/bin/pytest -q -n 2

lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types:
	@$(call installed,$(BIN)/mypy --config-file somnobeat/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" \
	somnobeat/devices somnobeat/dsp somnobeat/stream tools)

imports:
	@$(call installed,$(BIN)/lint-imports --no-logo somnobeat/pyproject.toml --no-cache)

# PyTorch, for training and its tests. On Linux its usual build is several GB; see docs/training.md.
train-extra: $(VENV)/.train

# Tests that lack one of these are skipped. They are installed only where that needs no asking.
programs:
	@PATH="$$PATH:/usr/sbin"; missing=; for name in chromium dbus-daemon g++ mosquitto openssl; do \
	command -v $$name >/dev/null || missing="$$missing $$name"; done; \
	if [ -z "$$missing" ]; then :; elif [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
	apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $$missing; \
	else echo "Install these to run every test:$$missing"; fi

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[test]"
	touch $@

$(VENV)/.train: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[train]"
	touch $@
