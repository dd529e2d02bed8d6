PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: demo test lint types programs

demo: $(VENV)/.core
	$(BIN)/somnobeat demo

test: $(VENV)/.test programs
	$(MAKE) lint types
	$(BIN)/pytest -q -n 2

lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# The three folders import each other relatively, so mypy must see them under their installed name.
types:
	@scratch=$$(mktemp -d) && ln -s "$(CURDIR)" $$scratch/somnobeat && ln -s "$(CURDIR)/tools" $$scratch/tools \
	&& cd $$scratch && $(BIN)/mypy --config-file somnobeat/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" \
	somnobeat/common somnobeat/stream somnobeat/dsp somnobeat/devices tools; status=$$?; rm -r $$scratch; exit $$status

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
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@
