# Each target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench gpu clean

demo: $(VENV)/.installed-all
	$(BIN)/python examples/water.py
	mkdir -p build
	$(BIN)/jaxgrey forecast examples/supply.csv --horizon 5 --level 80 95 --plot build/supply.png

# TESTS is passed to pytest, for example to name some folders or files.
test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal $(TESTS)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site. Any warning fails the build. To search it, serve it: python3 -m http.server -d build/site
docs: $(VENV)/.installed-docs
	$(BIN)/python docs/prepare.py
	cd build && $(abspath $(BIN))/zensical build --clean --strict

bench: $(VENV)/.installed-bench
	status=0; for name in first_answers speed costs presets studies estimators discovery accuracy intervals pooling long_frames in_sktime files; do \
		$(BIN)/python benchmarks/$$name.py || status=1; \
	done; exit $$status

# XLA's GPU compiler, in an environment of its own of about 1.5 GB. It needs Linux and Python 3.12 or
# later, but no GPU.
gpu: $(VENV)-gpu/.installed
	$(VENV)-gpu/bin/python benchmarks/gpu_census.py $(SECTIONS)

$(VENV)-gpu/.installed: pyproject.toml benchmarks/gpu-requirements.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check -r benchmarks/gpu-requirements.txt --editable .
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

clean:
	rm -rf $(VENV) $(VENV)-gpu build
