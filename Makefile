PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow lint docs examples studies benchmark

demo: $(VENV)/.has-package
	$(BIN)/sph-stan demo

# The first fits compile the sampler once, which the test processes would otherwise each do.
test: $(VENV)/.has-test
	$(BIN)/python -m tests.warm_up
	$(PYTEST) -m 'not slow' $(ARGS)

test-slow: $(VENV)/.has-test
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A broken link fails the build.
docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build

examples: $(VENV)/.has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m studies.examples $(ARGS)

studies: $(VENV)/.has-studies
	$(BIN)/python -m studies $(or $(ARGS),all)

benchmark: $(VENV)/.has-benchmark
	$(BIN)/python -m studies.benchmark $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter package,$*),,[$*])'
	touch $@
