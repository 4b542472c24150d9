PYTHON ?= python3
BIN := .venv/bin
PIP_INSTALL := $(BIN)/pip install --constraint constraints.txt
PYTEST := env -u PYTHONDONTWRITEBYTECODE $(BIN)/python -m pytest -n 2 --dist worksteal

.PHONY: run quick test test-long lint install

run: .venv/runnable
	@env -u PYTHONDONTWRITEBYTECODE $(BIN)/tes-daq run $(ARGS)

quick: install
	$(PYTEST) -m 'not slow and not long' $(ARGS)

test: install
	$(PYTEST) -m 'not long' $(ARGS)

test-long: install
	$(PYTEST) -m long $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/installed

# The program, with all its extras. `run` imports a small part of it all, and writes that bytecode.
.venv/runnable: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tes-daq needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(PIP_INSTALL) --no-compile --editable '.[plots,mqtt,modbus]'
	@touch $@

# And the tools that test it. Tests start many processes, so all gets its bytecode.
.venv/installed: .venv/runnable
	$(PIP_INSTALL) --editable '.[plots,mqtt,modbus,dev]'
	$(BIN)/python -m compileall -qq -j 0 .venv/lib
	@touch $@
