# Each target sets up what it needs in a virtual environment. PYTHON must be 3.11 or later.
PYTHON ?= python3
# For test-newest. The variable lets pyenv, where it is in use, find that version.
NEWEST_PYTHON ?= PYENV_VERSION=3.13 python3.13
BIN := .venv/bin
INSTALL := -m pip install --quiet --disable-pip-version-check
PINNED := --constraint requirements/constraints.txt
# It has no wheel, and builds only beside MariaDB's headers. Without it, its tests are skipped.
MYSQLCLIENT := $(INSTALL) $(PINNED) mysqlclient
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo install test test-oldest test-newest test-stack lint bench dashboards

demo: install
	$(BIN)/errtrace demo $(ARGS)

install: .venv/.installed

test: .venv/.test-ready
	$(BIN)/python $(PYTEST) $(ARGS)

test-oldest: .venv-oldest/.test-ready
	WITHOUT_HOSTS=1 .venv-oldest/bin/python $(PYTEST) $(ARGS)

# Logfire cannot be imported with the newest OpenTelemetry.
test-newest: .venv-newest/.test-ready
	.venv-newest/bin/python $(PYTEST) -k 'not logfire' $(ARGS)

# Needs Go, npm, Prometheus, Alertmanager, PostgreSQL, MariaDB, Redis and RabbitMQ.
test-stack: .venv/.test-ready
	.ci/build-jaeger
	.ci/build-collector
	.ci/install-traceql
	$(BIN)/python $(PYTEST) tests/stack $(ARGS)

lint: .venv/.test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.test-ready
	$(BIN)/python -m benchmarks.overhead
	$(BIN)/python -m benchmarks.queries
	$(BIN)/python -m benchmarks.queries --own
	$(BIN)/python -m benchmarks.faults
	$(BIN)/python -m benchmarks.store
	$(BIN)/python -m benchmarks.replies

dashboards: .venv/.test-ready
	$(BIN)/python -m dashboards.build

.PRECIOUS: %/pyvenv.cfg
%/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "errtrace needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $*

.venv-newest/pyvenv.cfg:
	$(NEWEST_PYTHON) -m venv $(@D)

# FastAPI is for examples/plain.
.venv/.installed: pyproject.toml requirements/constraints.txt | .venv/pyvenv.cfg
	$(BIN)/python $(INSTALL) $(PINNED) --editable . fastapi
	touch $@

.venv/.test-ready: .venv/.installed requirements/test.txt requirements/hosts.txt requirements/tools.txt
	$(BIN)/python $(INSTALL) $(PINNED) -r requirements/test.txt -r requirements/hosts.txt -r requirements/tools.txt
	-$(BIN)/python $(MYSQLCLIENT)
	touch $@

.venv-oldest/.test-ready: pyproject.toml requirements/test.txt requirements/oldest.txt | .venv-oldest/pyvenv.cfg
	$(@D)/bin/python $(INSTALL) --constraint requirements/oldest.txt --editable . -r requirements/test.txt
	touch $@

# Logfire and some instrumentors hold OpenTelemetry back, so the newest release goes in afterwards.
.venv-newest/.test-ready: pyproject.toml $(wildcard requirements/*.txt) | .venv-newest/pyvenv.cfg
	$(@D)/bin/python $(INSTALL) $(PINNED) --editable . -r requirements/test.txt -r requirements/hosts.txt
	-$(@D)/bin/python $(MYSQLCLIENT)
	$(@D)/bin/python $(INSTALL) --no-deps -r requirements/newest.txt
	$(@D)/bin/python -m pip uninstall --quiet --yes logfire logfire-sdk
	touch $@
