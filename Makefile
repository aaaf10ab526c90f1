# Every target installs what it needs: Debian packages where they are missing, and the rest into .venv.

PYTHON ?= python3
BIN := .venv/bin
PIP := -m pip --quiet --disable-pip-version-check
PACKAGES := collector model agent training
HOST_TESTS := tests/collector tests/model tests/agent
PYTEST := -m pytest --quiet --numprocesses auto --dist worksteal
# The oldest Python that hosts run, where it is installed. The variable lets pyenv find it too.
OLDEST_PYTHON = $(shell PYENV_VERSION=3.9 python3.9 -c 'import sys; print(sys.executable)' 2>/dev/null)

.PHONY: run test lint test-oldest test-slow bench format clean

run: .venv/host
	@$(BIN)/python -m simulator.first_run build/run

test: lint test-oldest
	$(BIN)/python $(PYTEST) -m "not slow"

lint: .venv/dev .links
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy $(PACKAGES:%=--package driveagent.%) --package simulator --package benchmarks
	PYTHONPATH=.links $(BIN)/lint-imports --no-cache

test-oldest: .venv/dev
ifeq ($(OLDEST_PYTHON),)
	@echo "Python 3.9 is not installed, so the host's tests do not run on it."
else
	@$(MAKE) --no-print-directory .venv-oldest/host
	.venv-oldest/bin/python $(PYTEST) -m "not slow" $(HOST_TESTS)
endif

test-slow: .venv/dev
	$(BIN)/python $(PYTEST) -m slow

bench: .venv/dev
	$(BIN)/python -m benchmarks.memory

format: .venv/dev
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

clean:
	rm -rf .venv .venv-* .links .*_cache .hypothesis build dist *.egg-info

.venv/host: setup.cfg
	@packaging/install-missing python3-venv smartmontools
	$(PYTHON) -m venv .venv
	$(BIN)/python $(PIP) install --editable .
	@touch $@

.venv/dev: .venv/host
	@packaging/install-missing libgomp1 git
	$(BIN)/python $(PIP) install --editable '.[train,test,dev]'
	@touch $@

# With the library versions that RHEL 9 ships.
.venv-oldest/host: setup.cfg
	$(OLDEST_PYTHON) -m venv --upgrade-deps .venv-oldest >/dev/null
	.venv-oldest/bin/python $(PIP) install --editable '.[test]' PyYAML==5.4.1
	@touch $@

# mypy and import-linter do not follow package_dir.
.links: Makefile
	@mkdir -p .links/driveagent
	@$(foreach package,$(PACKAGES),ln -sfn ../../$(package) .links/driveagent/$(package);)
	@touch $@
