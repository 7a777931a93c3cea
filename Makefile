PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs campaign benchmark

demo: .venv/run.stamp
	$(BIN)/cbtc-ci-link demo

# The core's own tests must reach every branch of it; the campaign and the fuzzers do not count towards that.
test: .venv/dev.stamp
	$(BIN)/coverage run -m pytest -q tests/core --ignore tests/core/test_campaign.py \
		--ignore tests/core/test_fuzz.py --ignore tests/core/test_protections.py
	$(BIN)/coverage report
	$(BIN)/pytest -q tests/core/test_campaign.py tests/core/test_fuzz.py tests/core/test_protections.py \
		tests/daemon tests/tools

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev.stamp
	$(BIN)/python -m tools.generate

campaign: .venv/dev.stamp
	$(BIN)/python -m tests.campaign --cycles 10000000

benchmark: .venv/run.stamp
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/run.stamp
