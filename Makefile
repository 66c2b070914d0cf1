PYTHON ?= python3
BIN := .venv/bin
# Without cached bytecode, each process that a test starts would compile its imports again.
TEST_ENV := OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=

.PHONY: demo manual quick test test-install test-lowest test-pandapower lint

demo: .venv/installed
	$(BIN)/gridmpc run

manual: .venv/installed-dev
	$(BIN)/mkdocs build

test: .venv/installed-dev
	$(TEST_ENV) $(BIN)/pytest -q -n 2 --dist worksteal

# About a minute, for use while editing: every fifth test, leaving out those marked slow.
quick: .venv/installed-dev
	$(TEST_ENV) $(BIN)/pytest -q -n 2 --dist worksteal -m "not slow" --every 5

# The same tests, with the lowest release of each package that pyproject.toml allows.
# PyPSA is left out, since it would raise pandas above its floor.
test-lowest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	echo pypsa | $(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct \
		--excludes /dev/stdin --requirements pyproject.toml --extra dev --extra cluster --editable .
	$(TEST_ENV) .venv-lowest/bin/pytest -q -n 2 --dist worksteal \
		--ignore-glob "*/test_pypsa*.py"

# pandapower and PyPSA want different releases of pandas, so it has an environment of its own.
test-pandapower: | $(BIN)/uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-pandapower
	$(BIN)/uv pip install --quiet --python .venv-pandapower --editable ".[pandapower]" pytest
	.venv-pandapower/bin/pytest -q tests/scenarios/grids/test_pandapower*.py

# A wheel of this folder, and an install of its last commit, each run outside the checkout.
HOURS ?= 24
test-install: | $(BIN)/uv
	set -e; away=$$(mktemp -d); trap 'rm -r "$$away"' EXIT; \
	$(BIN)/uv build --quiet --wheel --out-dir $$away; \
	for source in $$away/*.whl "git+file://$(CURDIR)"; do \
		$(BIN)/uv venv --quiet --clear --python $(BIN)/python $$away/venv; \
		$(BIN)/uv pip install --quiet --python $$away/venv "$$source"; \
		(cd $$away && venv/bin/gridmpc run --set time.hours=$(HOURS) -o run.nc --overwrite); \
		rm $$away/run.nc $$away/run.html; \
	done

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python .venv --editable ".[dev]"
	touch $@ .venv/installed
