PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
# Commits for `make dashboard`, and the two that `make regressions` compares.
COMMITS ?= main --steps 5
OLD ?= HEAD~1
NEW ?= HEAD

.PHONY: demo test lint wheel bench bench-quick dashboard regressions asv-machine

demo: $(READY)
	$(BIN)/symbench run demo --out results/demo
	$(BIN)/symbench report results/demo

test: $(READY)
	$(BIN)/pytest -n 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(READY)
	$(BIN)/python -m build --wheel

bench: asv-machine
	$(BIN)/asv run --python=same --dry-run --show-stderr

bench-quick: asv-machine
	$(BIN)/asv run --python=same --dry-run --show-stderr --quick

dashboard: asv-machine
	$(BIN)/asv run $(COMMITS) --skip-existing --show-stderr
	$(BIN)/asv publish
	@echo "The site is in .asv/html. Serve it with: $(BIN)/asv preview"

regressions: asv-machine
	$(BIN)/python -m benchmarks.regressions $(OLD) $(NEW)

asv-machine: $(READY)
	$(BIN)/asv machine --yes > /dev/null

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "symbench needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
