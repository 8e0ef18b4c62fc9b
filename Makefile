PYTHON ?= python3
BIN := .venv/bin
# The tests start many interpreters, and without cached bytecode each would compile every library.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-oldest lab book bench export notebooks

run: .venv/has-studies  ## the right-heart catheterization study
	$(BIN)/carinference reproduce rhc

test: .venv/has-dev  ## ruff, mypy, the import layers, then pytest, which also checks the export and runs every notebook
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 2 --dist worksteal -q

test-oldest:  ## pytest on the lower bounds in settings.ini; needs Python 3.11 or 3.12
	$(PYTHON) -m venv build/oldest
	sed -nE 's/^(.*[ ])?([A-Za-z0-9-]+)(\[.*\])?>=([0-9.]+)$$/\2==\4/p' settings.ini > build/oldest/pins.txt
	build/oldest/bin/python -m pip install --quiet -c build/oldest/pins.txt --editable ".[dev]"
	build/oldest/bin/pytest -n 2 --dist worksteal -q

lab: .venv/has-lab  ## open the notebooks
	$(BIN)/jupyter lab nbs/index.ipynb --ServerApp.root_dir=.

book: .venv/has-book  ## build the site into _site/
	$(BIN)/python -m sphinx -W --keep-going -q -b html -c docs -d build/doctrees . _site

bench: .venv/has-dev  ## time the library beside its peers
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

export: .venv/has-dev  ## write the package from the notebooks
	$(BIN)/nbdev-export

notebooks: export  ## run the notebooks (or NB=one of them), and save them cleaned
	$(BIN)/nbdev-test --save $(NB)
	$(BIN)/nbdev-clean

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: settings.ini setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
