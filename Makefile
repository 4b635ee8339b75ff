PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest

EXTRAS ?= view
# It needs only the standard library, and leaves no file of root's in the clone.
INSTALLER = $(PYTHON) -B -m emi_daemon._internal.deployment.program
INSTALL_OPTIONS = $(if $(DESTDIR),--root '$(DESTDIR)') $(if $(filter 1 yes,$(YES)),--yes)

.PHONY: install uninstall python demo test test-lowest coverage lint compatibility soak system-test fuzz bench bytecode clean

demo: $(VENV)/.demo
	$(BIN)/emi-daemon --demo --view

install: python
	@$(INSTALLER) install --extras '$(EXTRAS)' $(INSTALL_OPTIONS)

uninstall: python
	@$(INSTALLER) uninstall $(INSTALL_OPTIONS)

test: $(VENV)/.dev bytecode
	$(BIN)/pytest --numprocesses 4 --dist loadgroup $(ARGS)

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest --numprocesses 4 --dist loadgroup $(ARGS)

# Measuring slows the programs, so there are fewer workers. A failed test still gives the report.
coverage: $(VENV)/.dev bytecode
	rm -rf build/coverage
	$(BIN)/coverage run -m pytest --numprocesses 2 --dist loadgroup --timeout 600 $(ARGS); status=$$?; \
	$(BIN)/coverage combine --quiet && $(BIN)/coverage report && exit $$status

lint: $(VENV)/.dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint

compatibility: $(VENV)/.dev
	$(BIN)/pytest compatibility $(ARGS)

soak: $(VENV)/.dev
	$(BIN)/python -m stress.soak $(ARGS)

system-test: $(VENV)/.dev
	$(BIN)/python -m stress.system $(ARGS)

fuzz: $(VENV)/.dev
	$(BIN)/pip install --quiet atheris
	$(BIN)/python -m stress.fuzz $(ARGS)

bench: $(VENV)/.dev bytecode
	$(BIN)/python -m benchmarks $(ARGS)

# As pip does for a real install. Where Python may not cache it, every process would compile anew.
bytecode: | $(BIN)/pip
	@$(BIN)/python -m compileall -q emi_daemon protocols

clean:
	rm -rf $(VENV) $(LOWEST) build dist node_modules .mypy_cache .pytest_cache .ruff_cache .import_linter_cache

python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "emi-daemon needs Python 3.11 or later; try: make PYTHON=python3.11")'

$(BIN)/pip: | python
	$(PYTHON) -m venv $(VENV)

node_modules/.installed: package.json
	npm install --silent --no-package-lock --ignore-scripts
	touch $@

$(VENV)/.demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[view]'
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.demo

# Each direct dependency and extra at its lower bound. The test tools, which have none, fit around them.
$(LOWEST)/.installed: pyproject.toml tests/lowest_versions.py | python
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tests/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	touch $@
