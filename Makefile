PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test lint paper bench
.DELETE_ON_ERROR:

demo: $(VENV)/.installed
	$(BIN)/fips solve problems/solar-heating.yaml

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

PAPER := outputs/paper
SOURCES := $(wildcard fipscli/*.py fipscli/*/*.py)
FIGURES := $(foreach kind,paper periodic,$(PAPER)/oscillator-$(kind)/report.json $(PAPER)/solar-$(kind)/report.json)

paper: $(PAPER)/table-1.md $(PAPER)/figure-1.png $(FIGURES)

$(PAPER)/table-1.md: paper/table_1.py $(PAPER)/table-1-paper/sweep.csv $(PAPER)/table-1-periodic/sweep.csv
	$(BIN)/python $^ > $@

$(PAPER)/table-1-%/sweep.csv: problems/oscillator.yaml paper/table-1.csv $(SOURCES) | $(VENV)/.installed
	$(BIN)/fips sweep $< --cases paper/table-1.csv --formulation $* --overwrite --out $(@D)

$(PAPER)/figure-1.png: paper/figure_1.py $(SOURCES) | $(VENV)/.installed
	mkdir -p $(@D)
	$(BIN)/python $< $@

$(PAPER)/oscillator-%/report.json: problems/oscillator.yaml $(SOURCES) | $(VENV)/.installed
	$(BIN)/fips solve $< -N 12 --formulation $* --out $(@D)

$(PAPER)/solar-%/report.json: problems/solar-heating.yaml $(SOURCES) | $(VENV)/.installed
	$(BIN)/fips solve $< -N 50 --formulation $* --out $(@D)

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[dev,cluster,ipopt]'
	touch $@

$(VENV)/.bench: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	touch $@
