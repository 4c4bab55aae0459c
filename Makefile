PYTHON ?= python3
DEVICE ?=
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
REPRODUCE := $(BIN)/subot reproduce --cores all $(if $(DEVICE),--config 'device=$(DEVICE)')
# torch is several GB on Linux, so only what uses it installs it.
ENVIRONMENT := $(if $(DEVICE),.venv/installed-torch,.venv/installed)

.PHONY: figures paper large condensation torch test test-slurm lint benchmark calibration

figures: $(ENVIRONMENT)
	@$(REPRODUCE)

paper large condensation: $(ENVIRONMENT)
	@$(REPRODUCE) --configfile config/$@.yaml

torch: .venv/installed-torch

test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --ignore tests/slurm

test-slurm: .venv/installed-dev
	tests/slurm/with-cluster $(BIN)/python -m pytest tests/slurm

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed $(ROWS)

calibration: .venv/installed
	$(BIN)/python -m benchmarks.calibration

.venv/installed: envs/requirements.txt pyproject.toml
	@$(if $(wildcard $@),$(BIN)/python,$(PYTHON)) envs/check_platform.py
	$(if $(wildcard $@),,$(PYTHON) -m venv .venv)
	$(PIP) --requirement envs/requirements.txt
	$(PIP) --no-deps --editable .
	@touch $@

.venv/installed-torch: .venv/installed envs/requirements-torch.txt
	$(PIP) --requirement envs/requirements-torch.txt
	@touch $@

.venv/installed-dev: .venv/installed-torch envs/requirements-dev.txt
	$(PIP) --requirement envs/requirements-dev.txt
	@touch $@
