# Every target sets up .venv when it has to. PYTHON=/path/to/python chooses the interpreter.
BIN := .venv/bin
RANKS ?= 2

.PHONY: demo test lint benchmark install

demo: install
	$(BIN)/mpirun -n $(RANKS) $(BIN)/pdectl solve configs/hotplate.yaml
	$(BIN)/pdectl report results/hotplate

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python benchmarks/run.py

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@.ci/install .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt
	@.ci/install '.[test,lint]'
	@touch $@ .venv/installed
