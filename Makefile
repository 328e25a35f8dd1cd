# Each target sets up what it needs in .venv. docs/install.md has the same without make.
PYTHON ?= python3
# Pass CUDA=12 if nvidia-smi reports that version.
CUDA ?= 13
BIN := .venv/bin
KERNEL := pyproject.toml CMakeLists.txt $(wildcard kernels/cpu/*.* kernels/cpu/*/* kernels/*.hpp)
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/python -m pytest -q -n auto --dist worksteal

.PHONY: demo test test-all test-cuda test-install test-arm test-seeds lint docs figures notebooks
.PHONY: wheel benchmark benchmark-gpu clean
.PRECIOUS: .venv/installed-%

demo: .venv/installed-plot
	$(BIN)/python -m houdini_accel demo

test: .venv/installed-test
	$(PYTEST)

test-all: test .venv/installed-test-all
	$(PYTEST) -m full

test-cuda: .venv/installed-test-all
	$(PYTEST) -rs -m "" tests/cuda

test-install: .venv/installed-test-all
	$(PYTEST) -rs -m install tests/test_install.py tests/test_portability.py tests/test_signatures.py

test-seeds: .venv/installed-test
	tools/test-seeds $(BIN)/python

test-arm: | $(BIN)/python
	tools/test-arm $(BIN)/python

lint: .venv/installed-test-all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/docs

figures: .venv/installed-test-all
	$(BIN)/python -m docs.examples

notebooks: .venv/installed-test-all
	PATH="$(CURDIR)/$(BIN):$$PATH" PYTHONPATH="$(CURDIR)" jupyter execute --inplace notebooks/*.ipynb

wheel: | $(BIN)/python
	tools/wheel $(BIN)/python

benchmark: .venv/installed-bench
	$(BIN)/python -m benchmarks table1

benchmark-gpu: .venv/installed-bench
	$(PIP) "cupy-cuda$(CUDA)x[ctk]"
	$(BIN)/python -m benchmarks gpu

clean:
	rm -rf .venv build dist benchmarks/results path.png

$(BIN)/python:
	@echo "Making a virtual environment in .venv"
	@$(PYTHON) -m venv .venv

# Python code runs from the checkout, so only a change to the kernel needs another install.
.venv/compiled: $(KERNEL) | $(BIN)/python
	@echo "Compiling the kernel. This takes a minute or two, once."
	$(PIP) .
	@touch $@

# Named without its path, the package that is installed already stays, and only gains an extra.
.venv/installed-%: .venv/compiled
	$(PIP) "houdini-accel[$*]"
	@touch $@ $(if $(filter test-all,$*),.venv/installed-docs .venv/installed-bench)
