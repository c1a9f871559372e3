PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ON_TWO_CORES := -q -n 2 --dist loadfile --no-loadscope-reorder

# The tests' packages are installed without bytecode, since most of their modules are never imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs lint test test-quick test-all test-oldest install

# Each demo gets a folder of its own, so that none overwrites another.
demo: install
	@set -e; mkdir -p runs; out=$$(mktemp -d runs/demo-XXXX); set -x; \
	$(BIN)/jaxgls train --preset practical --out $$out/train > $$out/verdict.txt; \
	$(BIN)/jaxgls generate --out $$out/instances --seed 7; \
	instance=$$out/instances/G200-mixed-1to100-long-s7.vrp; \
	$(BIN)/jaxgls solve $$instance --rule $$out/train/best.rule --time-limit 2 \
		--out $$out/routes.sol --plot $$out/routes.png > /dev/null; \
	$(BIN)/jaxgls check $$instance $$out/routes.sol; \
	set +x; echo; cat $$out/verdict.txt; \
	echo "The run: $$out/train/run.png"; echo "The routes: $$out/routes.png"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	MYPY_NUM_WORKERS=2 $(BIN)/mypy

test: lint
	$(BIN)/pytest $(ON_TWO_CORES) -m 'not slow'

# For use while editing.
test-quick: lint
	$(BIN)/pytest $(ON_TWO_CORES) -m 'not slow and not long'

# Also the slow tests, and with all code compiled as it is for users.
test-all: lint
	JAXGLS_OPTIMISE_TESTS=1 $(BIN)/pytest $(ON_TWO_CORES)

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "The manual: build/docs/index.html"

# The tests again, with every dependency at its lower bound in pyproject.toml.
test-oldest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)-oldest
	$(BIN)/uv pip install --quiet --python $(VENV)-oldest --resolution lowest-direct --editable '.[dev]' -r pyproject.toml --extra dask --extra testing
	$(VENV)-oldest/bin/pytest $(ON_TWO_CORES)

install: $(VENV)/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("jaxgls needs Python 3.11 or later: make PYTHON=..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

# uv saves half a minute. pip steps in where only it has been told of a mirror.
$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(VENV) --editable '.[dev]' || $(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	@touch $@ $(VENV)/.installed
