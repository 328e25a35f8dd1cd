# Each target sets up what it needs in .venv. docs/install.md has the same without make.
PYTHON ?= python3
# Pass CUDA=12 if nvidia-smi reports that version.
CUDA ?= 13
BIN := .venv/bin
KERNEL := pyproject.toml CMakeLists.txt $(wildcard kernels/cpu/*.* kernels/cpu/*/* kernels/*.hpp)
PYTEST := $(BIN)/python -m pytest -q -n auto --dist worksteal

.PHONY: demo test test-cuda test-install test-arm lint docs notebooks wheel benchmark benchmark-gpu clean

demo: .venv/installed-plot
	$(BIN)/python -m houdini_accel demo

test: .venv/installed-test
	$(PYTEST)

test-cuda: .venv/installed-test
	$(PYTEST) -rs tests/cuda

test-install: .venv/installed-test
	$(PYTEST) -rs -m install tests/test_install.py tests/test_portability.py tests/test_signatures.py

test-arm: | $(BIN)/python
	tools/test-arm $(BIN)/python

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/docs

notebooks: .venv/installed-test
	PATH="$(CURDIR)/$(BIN):$$PATH" PYTHONPATH="$(CURDIR)" jupyter execute --inplace notebooks/*.ipynb

wheel: | $(BIN)/python
	tools/wheel $(BIN)/python

benchmark: .venv/installed-bench
	$(BIN)/python -m benchmarks table1

benchmark-gpu: .venv/installed-bench
	$(BIN)/python -m pip install --quiet "cupy-cuda$(CUDA)x[ctk]"
	$(BIN)/python -m benchmarks gpu

clean:
	rm -rf .venv build dist benchmarks/results path.png

$(BIN)/python:
	@echo "Making a virtual environment in .venv"
	@$(PYTHON) -m venv .venv

# Python code runs from the checkout, so only a change to the kernel needs another install.
.venv/installed-%: $(KERNEL) | $(BIN)/python
	@echo "Installing the dependencies and compiling the kernel. This takes a few minutes, once."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check ".[$*]"
	@touch $@ $(if $(filter test,$*),.venv/installed-docs .venv/installed-plot .venv/installed-bench)
