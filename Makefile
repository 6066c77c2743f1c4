PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# $(call need,TEST,PACKAGES) installs Debian's PACKAGES, unless the shell's TEST succeeds.
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo)
need = { $(1); } >/dev/null 2>&1 || { $(AS_ROOT) apt-get update -qq && $(AS_ROOT) env \
	DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $(2); }

.PHONY: demo test test-long test-newest test-browser chromium
.PHONY: wasm test-wasm lint-js
.PHONY: test-programs programs

demo: $(VENV)/.product
	$(BIN)/ciss demo --force

include bitstream/libciss/targets.mk

test: $(VENV)/.dev lint-js libciss-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist worksteal

test-long: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m long

# The tests again, on the newest Python here, in a fresh environment with the newest dependencies.
test-newest: NEWEST = $(VENV)/newest
test-newest: libciss-for-tests
	$$($(PYTHON) .ci/newest_python.py) -m venv --clear $(NEWEST)
	$(NEWEST)/bin/pip install --quiet --editable ".[dev]"
	$(NEWEST)/bin/pytest -q -n 2 --dist worksteal $(TESTS)

wasm: $(VENV)/.dev
	$(MAKE) -C bitstream/libciss/wasm PYTHON="$(abspath $(BIN))/python"

test-wasm: $(VENV)/.dev
	$(BIN)/pytest -q -m '' tests/player/test_wasm.py

lint-js: node_modules/.installed
	npm run --silent lint

node_modules/.installed: package-lock.json
	$(call need,command -v npm,nodejs npm)
	npm ci --no-audit --no-fund --ignore-scripts
	touch $@

test-browser: $(VENV)/.browser chromium
	$(BIN)/pytest -q tests/browser

chromium:
	$(call need,command -v chromium,chromium)

# Carriers and stem files in other decoders, checkers and tag editors.
test-programs: $(VENV)/.programs programs
	$(BIN)/pytest -q tests/programs

programs: PACKAGES = atomicparsley faad ffmpeg flac mp3val mpg123 oggz-tools opus-tools sndfile-programs
programs:
	$(call need,dpkg -s $(PACKAGES),$(PACKAGES))

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/.browser: $(VENV)/.dev
	$(BIN)/pip install --quiet --editable ".[dev,browser]"
	touch $@

$(VENV)/.programs: $(VENV)/.dev
	$(BIN)/pip install --quiet --editable ".[dev,programs]"
	touch $@
