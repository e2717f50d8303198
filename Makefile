PYTHON ?= python3
BIN := .venv/bin
ASV := $(BIN)/python -m benchmarks.tracking
READY := .venv/.installed
USABLE := .venv/.usable
# Commits for `make dashboard`, and the two that `make regressions` compares.
COMMITS ?= main --steps 5
OLD ?= HEAD~1
NEW ?= HEAD

.PHONY: demo docs test lint wheel check-wheel bench bench-quick dashboard regressions reference test-slurm test-hosts test-asv test-long test-torch

demo: $(USABLE)
	$(BIN)/symbench run demo --out results/demo --no-table
	@$(BIN)/symbench report results/demo > /dev/null
	@echo
	@$(BIN)/symbench rank results/demo
	@echo "\nThe report is in results/demo/report.html. Open it in a browser."

docs: $(READY)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "The manual is in site/index.html. To search it, serve it with: $(BIN)/mkdocs serve"

# Cluster tests mostly wait, so two cores keep four processes going.
# LONG=1 adds the long tests, which is quicker than running them afterwards.
test: $(READY)
	$(BIN)/python -m compileall -q symbench  # or each of their processes may compile it again
	$(BIN)/pytest -n 4 --dist loadgroup $(if $(LONG),-m 'not slurm and not hosts and not asv')

test-long: $(READY)
	$(BIN)/pytest -n 4 --dist loadgroup -m long

# PyTorch is too large to be among the usual packages, so it gets a folder of its own.
test-torch: $(READY)
	test -d .venv/torch || $(BIN)/pip install --quiet --no-compile --target .venv/torch torch==2.13.0
	PYTHONPATH=.venv/torch $(BIN)/python -c 'import torch'
	PYTHONPATH=.venv/torch $(BIN)/pytest tests/solvers/test_autodiff.py -k torch

# Needs root, and Debian's slurm-wlm, munge and iproute2.
test-slurm: $(READY)
	tests/slurm/with-slurm $(BIN)/pytest -m slurm tests/slurm

# Needs root, and Debian's iproute2.
test-hosts: $(READY)
	tests/hosts/with-hosts $(BIN)/pytest -m hosts tests/hosts

# Needs Valgrind, and a package index for builds and for the environments of a matrix.
test-asv: $(READY)
	$(BIN)/pytest -m asv tests/tracking

# Needs npm, for the linter of the page's JavaScript.
lint: $(READY) node_modules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -c 'from symbench.report.page.shell import own_script; print(own_script())' \
		> node_modules/page.js
	node_modules/.bin/eslint --stdin --stdin-filename page.js < node_modules/page.js

wheel: $(READY)
	$(BIN)/python -m build --wheel

check-wheel: $(READY)
	.ci/check-wheel

bench: $(READY)
	$(ASV) run --python=same --dry-run --show-stderr

# Without the instruction counts, which take minutes. `make test-asv` tries those on a small suite.
bench-quick: $(READY)
	$(ASV) run --python=same --dry-run --show-stderr --quick --bench '^(?!instructions)'

dashboard: $(READY)
	$(ASV) run $(COMMITS) --skip-existing --show-stderr
	$(ASV) publish
	@echo "The site is in .asv/html. Serve it with: $(BIN)/asv preview"

regressions: $(READY)
	$(BIN)/symbench regressions $(OLD) $(NEW) $(if $(COUNTS_ONLY),--counts-only)

# Adds this release's runs to the results behind `--against reference`. List the methods that are
# new, or whose work has changed, and run it on an idle machine.
RELEASE = $(shell $(BIN)/python -c 'from benchmarks.reference import RELEASE; print(RELEASE)')
REFERENCE = --label $(RELEASE) --workers 1 --no-table --out results/reference
reference: $(USABLE)
	$(BIN)/symbench run standard --set schemes=auto,SRW,SRG $(REFERENCE)
	$(BIN)/symbench run standard --set schemes=SRW --set solvers=cg,lbfgs,trust-region $(REFERENCE)
	$(BIN)/symbench run standard-large --set seeds=0,1 --set schemes=auto,SRW,SRG $(REFERENCE)
	$(BIN)/python -m benchmarks.reference results/reference

node_modules: package.json
	npm install --silent --no-package-lock --no-audit --no-fund
	touch $@

# What a user needs.
$(USABLE): pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

# With what the tests, the linters and the manual need.
$(READY): pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $(USABLE) $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "symbench needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
