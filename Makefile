PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python
UV_VERSION := 0.13.15
PYTEST_OPTIONS := --numprocesses=auto --maxprocesses=4 --dist=worksteal --quiet

.PHONY: book test test-floors test-newest lint bench lock clean

# Run every chapter, compare its results with the stored ones, and build _build/html/index.html.
book: .venv/.installed
	$(BIN)/mapkit reproduce

# The book comes before the tests, since some of them open its pages.
test: lint book
	$(BIN)/pytest $(PYTEST_OPTIONS)

# The book and the tests on the oldest versions that pyproject.toml allows. PYTHON should be 3.11.
# These packages use what their own dependencies have since deprecated, so that is no error here.
test-floors: RESOLUTION := --resolution lowest-direct
test-floors: WARNINGS := --override-ini filterwarnings=
# The same on the newest versions, whatever the lock says. The newest NumPy needs a recent PYTHON.
test-newest: RESOLUTION := --upgrade
test-floors test-newest:
	$(PYTHON) -m venv --clear _build/$@
	_build/$@/bin/python -m pip install --quiet --disable-pip-version-check uv==$(UV_VERSION)
	_build/$@/bin/uv pip install --quiet --python _build/$@/bin/python --compile-bytecode \
		$(RESOLUTION) --editable '.[dask,dev]'
	_build/$@/bin/mapkit reproduce --out _build/$@/book
	_build/$@/bin/pytest $(PYTEST_OPTIONS) $(WARNINGS) -m 'not built_book'

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Set TRACE to the Bellcore file to include it; see the manual's benchmark page.
bench: .venv/.peers
	$(BIN)/python benchmarks/run.py $(if $(TRACE),--trace "$(TRACE)")

# constraints.txt is the lock without its hashes, for environment.yml.
lock: .venv/.installed
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--generate-hashes --quiet --output-file requirements.txt
	sed -n 's/^\([a-z].*\) \\$$/\1/p' requirements.txt > constraints.txt

clean:
	rm -rf _build dist

.venv/.installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mapkit needs Python 3.11 or later: try make PYTHON=python3.12")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv==$(UV_VERSION)
	$(INSTALL) --compile-bytecode --requirement requirements.txt
	$(INSTALL) --no-deps --editable .
	touch $@

.venv/.peers: .venv/.installed benchmarks/requirements.txt
	$(INSTALL) --compile-bytecode --no-deps --requirement benchmarks/requirements.txt
	touch $@
