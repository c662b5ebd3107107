PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
DEV := -e '.[demo,video,embed,registry,notify,experiments,dev]'
# Three, even on two cores: a test on a broker spends half its time waiting.
PYTEST := $(BIN)/pytest --numprocesses 3 --dist loadgroup

# The tests start hundreds of processes, and each would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo lint quick test compose-test bench experiments

demo: $(VENV)/demo.installed
	$(BIN)/sievestream demo --once

lint: $(VENV)/dev.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

quick: lint
	$(PYTEST) -m 'not server'

test: lint
	$(PYTEST)

# It needs Docker and Python's standard library, and so no venv.
compose-test:
	$(PYTHON) tests/deployment/check_compose.py

bench: $(VENV)/bench.installed
	$(BIN)/python benchmarks/run.py $(ARGS)

experiments: $(VENV)/experiments.installed
	$(BIN)/python experiments/run.py $(ARGS)

$(VENV)/%.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[$*]'
	@touch $@

# uv installs these minutes sooner. It does not read pip's settings, so pip is the fallback.
$(VENV)/dev.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python -c constraints.txt $(DEV) || $(INSTALL) $(DEV)
	@touch $@ $(VENV)/demo.installed

# The target is pip because a venv that failed half-way has a python but no pip.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "sievestream needs Python 3.11 or later. Found: $$($(PYTHON) --version 2>&1)" >&2; \
		echo "Name a newer one, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; \
		exit 1; }
	$(PYTHON) -m venv $(VENV)
