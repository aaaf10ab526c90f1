# Every target installs what it needs: Debian packages where they are missing, and the rest into .venv.

PYTHON ?= python3
BIN := .venv/bin
PIP := -m pip --quiet --disable-pip-version-check
PACKAGES := support collector model agent training server
HOST_TESTS := tests/support tests/collector tests/model tests/agent
DEB_TOOLS := build-essential debhelper dh-python
PYTEST := -m pytest --quiet --numprocesses auto --dist worksteal
# The oldest Python that hosts run: on the PATH, or among pyenv's versions.
OLDEST_CANDIDATES = python3.9 $(wildcard $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/3.9*/bin/python3.9)
OLDEST_PYTHON ?= $(firstword $(foreach python,$(OLDEST_CANDIDATES),\
	$(shell $(python) -c 'import sys; print(sys.executable)' 2>/dev/null)))
# Tests and benchmarks start thousands of Pythons, each of which would compile the project again.
unexport PYTHONDONTWRITEBYTECODE

# The real drive histories and captures, which are not part of the project.
DRIVEAGENT_SHARED ?= $(realpath ../shared)
export DRIVEAGENT_SHARED
DATA = $(or $(DRIVEAGENT_SHARED),$(error set DRIVEAGENT_SHARED to the folder that holds data/))/data

.PHONY: run demo deb rpm models disk-model flash-model accuracy compare format clean slow-tools vm-tools smartctl-versions
.PHONY: test lint test-oldest test-slow test-long test-vm test-vm-pip test-vm-zfs test-vm-stacks test-distros test-kills bench bench-server bench-training

run: .venv/host
	@$(BIN)/python -m simulator.first_run build/run

demo: .venv/server
	@$(BIN)/python -m simulator.fleet_demo build/demo

# `make test AREA=agent/alerts` runs only that folder of tests/, and no lint.
test: $(if $(AREA),.venv/dev,lint)
	$(BIN)/python $(PYTEST) -m "not slow and not vm" tests/$(AREA)

lint: .venv/dev .links
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy $(PACKAGES:%=--package driveagent.%) --package simulator --package benchmarks \
		--package testvm --module generate
	PYTHONPATH=.links $(BIN)/lint-imports --no-cache

# Hosts have no LightGBM, so the comparison with it is left to `make test`.
test-oldest: .venv-oldest/host
	.venv-oldest/bin/python $(PYTEST) -m "not slow" $(HOST_TESTS) --ignore tests/model/test_lightgbm_parity.py

test-slow: slow-tools
	$(BIN)/python $(PYTEST) -m "slow and not long"

test-long: .venv/dev
	$(BIN)/python $(PYTEST) -m "long and not vm"

test-kills: .venv/dev
	DRIVEAGENT_KILLS=200 $(BIN)/python $(PYTEST) tests/product/test_kills.py

# One guest serves all these tests, so they run one by one. CI leaves out those marked `long`.
VM_TESTS = vm
test-vm: vm-tools
	$(BIN)/python -m pytest --verbose --durations 0 -m "$(VM_TESTS) and not (pip or zfs or stacks or upgrade)" tests/packaging

test-vm-pip: vm-tools
	$(BIN)/python -m pytest --verbose --durations 0 -m pip tests/packaging

# Debian 12 and 13. The first run builds ZFS for each.
test-vm-zfs: vm-tools
	$(BIN)/python -m pytest --verbose --durations 0 -m zfs tests/packaging

# Random stacks, swaps of a boot disk, and the commands for LUKS and multipath.
test-vm-stacks: vm-tools
	@packaging/install-missing ovmf
	$(BIN)/python -m pytest --verbose --capture no --durations 0 -m stacks tests/packaging

# Debian 11 and 13. Each guest starts with the released package, and upgrades it. `make -j2` runs both at once.
test-distros: test-distro-bullseye test-distro-trixie

test-distro-%: vm-tools
	DRIVEAGENT_DISTRO=$* $(BIN)/python -m pytest --verbose --durations 0 -m "upgrade or core" \
		tests/packaging/test_vm_upgrade.py $(filter-out %upgrade.py,$(wildcard tests/packaging/test_vm_*.py))

deb: .venv/package
	@packaging/install-missing $(DEB_TOOLS)
	@packaging/build-package deb dist

rpm: .venv/package
	@packaging/install-missing rpm
	@packaging/build-package rpm dist

# On a plain install, as hosts have it. A missed target fails the run, but stops no later part.
bench: vm-tools
	$(PYTHON) -m venv build/bench
	build/bench/bin/python $(PIP) install '.[systemd]'
	@status=0; \
	$(BIN)/python -m benchmarks.agent build/bench/bin || status=1; \
	$(BIN)/python -m benchmarks.arrays build/bench/bin || status=1; \
	$(BIN)/python -m benchmarks.endurance || status=1; \
	PYTHONPATH=packaging $(BIN)/python -m benchmarks.vm || status=1; \
	PYTHONPATH=packaging $(BIN)/python -m benchmarks.reaction || status=1; \
	exit $$status

bench-server: .venv/dev
	@packaging/install-missing postgresql
	$(BIN)/python -m benchmarks.server

# The shipped bundles, byte for byte.
models: disk-model flash-model

# The thresholds suit risks as they were in 2018, which are lower than those of 2014-2016.
disk-model: .venv/dev
	$(BIN)/driveagent-train train $(DATA)/hdd-2014-2016.parquet $(DATA)/hdd-2018.parquet --out model/bundles/hdd \
		--calibrate-from 2018-01-01 --floor 0.016 --critical 0.19 --replace-rules \
		--credit "Backblaze Drive Stats, 2014-2016 and 2018" \
		--notice "Backblaze asks to be cited as the source, and that its data is not sold."

flash-model: .venv/dev
	rm -rf build/flash-reports
	$(BIN)/python -m benchmarks.report_series $(DATA)/report-series.parquet build/flash-reports --kinds ssd nvme
	$(BIN)/driveagent-train train build/flash-reports --kind ssd --label lost-data --out model/bundles/flash \
		--credit "smartctl reports from linuxhw/EnterpriseDrive and bsdhw/SMART" \
		--notice "The reports are under CC BY 4.0. The labels are derived from their error counters."
	rm -rf build/flash-reports

accuracy: .venv/dev
	$(BIN)/python -m benchmarks.text_reports
	$(BIN)/python -m benchmarks.accuracy.vote
	$(BIN)/python -m benchmarks.accuracy.slow_drives
	$(BIN)/python -m benchmarks.training_fleets
	$(BIN)/python -m benchmarks.training_targets

# The tables of docs/research/methods.md.
compare: .venv/deep
	$(BIN)/driveagent-train compare $(DATA)/hdd-2014-2016.parquet $(DATA)/hdd-2018.parquet --cross-validate \
		--healthy-share 0.25 --sample-rows 300000
	$(BIN)/driveagent-train compare $(DATA)/ssd-alibaba --kind ssd --annual-failure-rate 1 --cross-validate

bench-training: .venv/dev
	$(BIN)/python -m benchmarks.training

format: .venv/dev
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

clean:
	rm -rf .venv .venv-* .links .*_cache .hypothesis build dist *.egg-info

slow-tools: .venv/deep smartctl-versions
	@packaging/install-missing postgresql chromium chromium-driver prometheus-alertmanager
	@packaging/install-missing $(DEB_TOOLS) rpm lintian rpmlint prometheus

# The real smartctl 7.2, 7.3 and 7.4, and the library that shows them the drives of simulator/scripted.
smartctl-versions: build/smartctls/preload.so
	@packaging/fetch-smartctls build/smartctls

build/smartctls/preload.so: simulator/scripted/preload.c
	@packaging/install-missing gcc libc6-dev
	@mkdir -p $(@D)
	$(CC) -shared -fPIC -O2 -Wall -Werror -o $@ $<

vm-tools: .venv/dev
	@packaging/install-missing $(DEB_TOOLS) rpm qemu-system-x86 mmdebstrap e2fsprogs

.venv/host: setup.cfg
	@packaging/install-missing python3-venv smartmontools
	$(PYTHON) -m venv .venv
	$(BIN)/python $(PIP) install --editable .
	@touch $@

.venv/server: .venv/host
	$(BIN)/python $(PIP) install --editable '.[server]'
	@touch $@

.venv/package: .venv/host
	$(BIN)/python $(PIP) install argparse-manpage shtab
	@touch $@

.venv/dev: .venv/host
	@packaging/install-missing libgomp1 git gcc pkg-config python3-dev libsystemd-dev systemd-journal-remote
	$(BIN)/python $(PIP) install --editable '.[train,server,systemd,test,dev]'
	@touch $@

# The tests need only PyTorch's CPU build, which pip takes where one of its indexes offers it.
.venv/deep: .venv/dev
	$(BIN)/python $(PIP) install torch==2.13.0 --editable '.[deep,cluster]'
	@touch $@

# With the library versions that RHEL 9 ships.
.venv-oldest/host: setup.cfg .venv/dev
	$(if $(OLDEST_PYTHON),,$(error Python 3.9 is missing; run `pyenv install 3.9`, or name one as OLDEST_PYTHON))
	$(OLDEST_PYTHON) -m venv --upgrade-deps .venv-oldest >/dev/null
	.venv-oldest/bin/python $(PIP) install --editable '.[test,systemd]' psutil==5.8.0 PyYAML==5.4.1 requests==2.25.1
	@touch $@

# mypy and import-linter do not follow package_dir.
.links: Makefile
	@mkdir -p .links/driveagent
	@$(foreach package,$(PACKAGES),ln -sfn ../../$(package) .links/driveagent/$(package);)
	@touch $@
