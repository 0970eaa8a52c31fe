PYTHON ?= python3
BACKEND ?= netns
OUT ?= out

BIN := .venv/bin
ROUTEBENCH := $(BIN)/routebench
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

LAB_PACKAGES := iproute2 nftables clang libc6-dev
PACKAGES_netns := $(LAB_PACKAGES)
PACKAGES_mininet := $(LAB_PACKAGES) mininet net-tools
PACKAGES_docker := $(LAB_PACKAGES) debootstrap
TEST_PACKAGES := tshark chromium
PEER_PACKAGES := frr bird2 babeld mininet net-tools
KERNEL_TEST_PACKAGES := $(LAB_PACKAGES) $(PEER_PACKAGES) debootstrap tshark tcpdump iputils-ping ethtool procps
NEWEST_ROUTERS := .cache/newest-routers

.DEFAULT_GOAL := help
.PHONY: help setup demo test test-kernel test-slow lint kernel-test-setup newest-routers

help: ## List the targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | expand -t 20

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; try: make PYTHON=python3.11")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/install-packages python3-venv
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[docker,mininet]'
	@touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) --editable '.[docker,mininet,dask,dev]'
	@touch $@

setup: .venv/installed ## Install routebench into .venv, and the Debian packages that BACKEND needs
	@scripts/install-packages $(PACKAGES_$(BACKEND))

demo: setup ## Compare the four protocols through a link failure; BACKEND=netns|mininet|docker|sim
	$(ROUTEBENCH) run demo --backend $(BACKEND)

test: .venv/installed-dev ## The tests that need no lab; FULL=1 runs every seed
	@scripts/install-packages $(TEST_PACKAGES)
	$(BIN)/pytest -q -n auto -m 'not kernel and not slow' $(if $(FULL),--timeout 0)

kernel-test-setup: .venv/installed-dev
	@scripts/install-packages $(KERNEL_TEST_PACKAGES)
	@scripts/unpack-newest-routers $(NEWEST_ROUTERS) || [ "$$CI" != true ]

newest-routers: ## Unpack Debian 13's FRR 10 and BIRD 3 into .cache, installing nothing
	@scripts/unpack-newest-routers $(NEWEST_ROUTERS)
	@echo "To use them: export ROUTEBENCH_FRR=$(abspath $(NEWEST_ROUTERS)) ROUTEBENCH_BIRD=$(abspath $(NEWEST_ROUTERS))"

test-kernel: kernel-test-setup ## The tests that build labs, with FRR, BIRD, Mininet and Docker
	$(BIN)/pytest -q -n 2 -m 'kernel and not slow'

test-slow: kernel-test-setup ## The long forms of the tests
	$(BIN)/pytest -q -m slow --timeout 0

lint: .venv/installed-dev ## ruff on all code, mypy on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

include $(wildcard make/*.mk)
