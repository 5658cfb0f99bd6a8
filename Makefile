PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: install demo test examples lint lowest docs notebooks

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@

demo: install
	$(BIN)/sparse-dfm validate --out out/demo

# Two processes, each held to one thread. A file's tests stay together, as they share compiled code.
PYTEST = OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile

test: $(VENV)/.tools
	$(PYTEST) -m 'not examples'

examples: $(VENV)/.tools
	$(PYTEST) -m examples

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	$(BIN)/check-jsonschema --builtin-schema vendor.citation-file-format --force-filetype yaml CITATION.cff

# The main job, with every direct dependency at its lower bound.
LOWEST = .venv-lowest
MAIN_JOB = tests/test_cli.py tests/test_storage.py tests/reading tests/study/test_running.py

$(LOWEST)/.installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[test]'
	touch $@

lowest: BIN = $(LOWEST)/bin
lowest: export NUMBA_CACHE_DIR = $(abspath $(LOWEST))/numba
lowest: $(LOWEST)/.installed
	$(BIN)/sparse-dfm validate --sampler nuts --out out/lowest/nuts
	$(BIN)/sparse-dfm validate --sampler gibbs --out out/lowest/gibbs
	$(PYTEST) $(MAIN_JOB)

$(VENV)/.docs: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@

docs: $(VENV)/.docs
	rm -rf out/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site . out/site
	@echo Open out/site/index.html

notebooks: $(VENV)/.tools
	$(BIN)/python notebooks/execute.py
