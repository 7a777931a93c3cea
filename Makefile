PYTHON ?= python3
BIN := .venv/bin
TARGET ?= linux-x86_64
DIST ?= dist
TOOLS := build/bundle/tools
# The tests start hundreds of processes, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test test-branches test-proofs test-long lint docs bundle pins test-deploy campaign explore search mutants benchmark

demo: .venv/run.stamp
	$(BIN)/cbtc-ci-link demo

quick: .venv/dev.stamp
	$(BIN)/pytest -q tests/kernel

# Tests on real processes mostly wait, so several run at once, but never beside those that keep a core busy.
test: .venv/dev.stamp
	$(MAKE) -j 2 --output-sync --no-print-directory test-branches test-proofs
	$(BIN)/pytest -q -n 2 --dist loadfile tests/service/monitor tests/service/history tests/tools tests/text tests/examples tests/manual -m "not long"
	$(BIN)/pytest -q -n 3 --dist worksteal tests/live tests/released -m "not long"

# These must reach every branch of the value path's pure parts. The searches do not count towards that.
test-branches: .venv/dev.stamp
	$(BIN)/coverage run -m pytest -q tests/kernel tests/service --ignore tests/service/monitor --ignore tests/service/history -m "not long"
	$(BIN)/coverage report

test-proofs: .venv/dev.stamp
	$(BIN)/pytest -q -n 2 tests/proofs -m "not long"

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev.stamp
	$(BIN)/python -m scripts.generate

bundle: $(TOOLS)/stamp
	@$(TOOLS)/bin/python -m scripts.bundle --target '$(TARGET)' '$(DIST)'

# Pins the newest versions that pyproject.toml allows, for every bundle.
pins: $(TOOLS)/stamp
	$(TOOLS)/bin/python -m scripts.bundle.sources

test-long: .venv/dev.stamp
	$(BIN)/pytest -q -m long

test-deploy: .venv/dev.stamp $(TOOLS)/stamp
	CI_LINK_NO_SKIP=1 $(BIN)/pytest -q tests/deploy $(FLAGS)

# With FLAGS="--coverage --minutes 10" it also lists the branches of the value path that it never enters.
campaign: .venv/dev.stamp
	$(BIN)/python -m tests.proofs.campaign --cycles 100000000 --minutes 60 $(FLAGS)

explore: .venv/dev.stamp
	$(BIN)/python -m tests.proofs.exploration

# Five minutes of processor time for each shipped layout of the simulator. FLAGS="hump --seconds 30" searches less.
search: .venv/dev.stamp
	$(BIN)/python -m scripts.search_layouts $(FLAGS)

mutants: .venv/dev.stamp
	$(BIN)/python -m scripts.mutants

benchmark: .venv/run.stamp
	$(BIN)/python -m benchmarks

$(BIN)/pip $(TOOLS)/bin/pip:
	@$(PYTHON) -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	    echo 'This needs Python 3.11 or later, with venv. On Debian: apt-get install python3-venv' >&2; exit 1; }
	$(PYTHON) -m venv $(@:/bin/pip=)

$(TOOLS)/stamp: scripts/bundle/tools.txt | $(TOOLS)/bin/pip
	$(TOOLS)/bin/pip install -q --only-binary :all: -r $<
	touch $@

.venv/run.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/run.stamp
