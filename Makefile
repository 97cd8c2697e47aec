PYTHON ?= python3
BIN := .venv/bin
# For tools that start others by name.
ACTIVE := PATH="$(CURDIR)/$(BIN):$$PATH"
KERNELS := $(shell find erpm_ext -name '*.pyx' -o -name '*.pxd')
# Tests run in parallel already, so threads inside NumPy would only compete with them.
QUIET := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MPLBACKEND=agg
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs notebooks validate benchmark checked dist clean

demo: .venv/built
	@$(BIN)/python scripts/demo.py

test: .venv/with-test
	$(QUIET) $(BIN)/pytest -q -n auto

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(ACTIVE) $(BIN)/cython-lint $(KERNELS)
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: .venv/with-docs
	$(ACTIVE) $(BIN)/sphinx-build -q -W --keep-going docs docs/_build/html

notebooks: .venv/with-docs
	TQDM_DISABLE=1 $(ACTIVE) $(BIN)/jupyter execute $(NOTEBOOK_FLAGS) notebooks/*.ipynb

validate: .venv/with-test
	$(QUIET) $(BIN)/pytest -q -n auto -m validation -rP tests/validation

benchmark: .venv/built
	$(BIN)/python benchmarks/run.py

# The kernels' tests under AddressSanitizer and Cython's bounds checks, in a copy of the tree.
checked: .venv/with-test
	bash scripts/test_checked.sh $(CURDIR)/$(BIN)/python

dist: .venv/built
	$(BIN)/pip install -q build
	$(BIN)/python -m build

clean:
	rm -rf .venv build dist docs/_build *.egg-info
	find erpm_ext -name '*.so' -delete

.venv/built: pyproject.toml setup.py $(KERNELS)
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	@touch $@

# Installs one extra's requirements without compiling the kernels again. Little of what they hold
# is ever imported, so their bytecode is left to be written on first use.
.venv/with-%: .venv/built
	$(BIN)/python scripts/requirements.py $* > $@.txt
	$(BIN)/pip install -q --no-compile -r $@.txt
	@touch $@
