# Every target makes its own environment in .venv on first use.
PYTHON ?= python3
BIN := .venv/bin
CONDA := $(firstword $(foreach tool,micromamba mamba conda,$(shell command -v $(tool))))

.PHONY: demo test lint r r-learners conda r-check validate views

demo: .venv/.package
	$(BIN)/npsaci demo

test: .venv/.tools
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# R's learners: for the R on the PATH if there is one, and otherwise with an R of their own from conda-forge.
r:
	@$(MAKE) --no-print-directory $(if $(shell command -v Rscript),r-learners,conda)

conda:
	@$(if $(CONDA),,echo "Install micromamba, mamba or conda, or else R 4.2 or later, and run this again." >&2; exit 1)
	test -x .conda/bin/npsaci || $(CONDA) env create --quiet --yes --prefix "$(CURDIR)/.conda" --file environment.yml
	$(CONDA) run --prefix "$(CURDIR)/.conda" npsaci doctor
	@echo 'To use it, run: $(notdir $(CONDA)) activate "$(CURDIR)/.conda"'

# Installs the rpy2 that fits the R on the PATH, and the R packages of DESCRIPTION.
r-learners: .venv/.package
	$(BIN)/npsaci install-r-deps --rpy2
	$(BIN)/npsaci doctor

# Lints and checks the R package, whose tests and examples then use this environment's Python.
r-check: .venv/.package
	.ci/check-r

# Rewrites what follows from npsaci_r/view_table.py. It needs R with roxygen2.
views: .venv/.tools
	$(BIN)/python -m tools.views

validate: .venv/.tools
	$(BIN)/python -m validation quick

.venv/.package: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.tools: .venv/.package
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
