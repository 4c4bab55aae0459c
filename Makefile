PYTHON ?= python3
BIN := .venv/bin
SNAKEMAKE := $(BIN)/snakemake --cores all

.PHONY: figures paper large test test-slurm lint benchmark calibration

figures: .venv/installed
	$(SNAKEMAKE)

paper large: .venv/installed
	$(SNAKEMAKE) --configfile config/$@.yaml

test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --ignore tests/slurm

test-slurm: .venv/installed-dev
	tests/slurm/with-cluster $(BIN)/python -m pytest tests/slurm

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed

calibration: .venv/installed
	$(BIN)/python -m benchmarks.calibration

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "subot needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

.venv/installed-dev: .venv/installed envs/requirements-dev.txt
	$(BIN)/python -m pip install --quiet --requirement envs/requirements-dev.txt
	touch $@
