# Every target sets up what it needs in .venv. It takes Python 3.11 or later and a C compiler.

PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(wildcard cext/*)
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo test lint bench simulations clean

demo: .venv/.built
	@$(BIN)/python examples/nhefs.py

test: .venv/.extra-test .venv/.built
	$(ONE_THREAD) $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

lint: .venv/.extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(wildcard cext/*.pyx cext/*.pxi cext/*.pxd)
	$(BIN)/mypy

bench: .venv/.extra-test .venv/.built
	@$(call run-each,benchmarks/bench_*.py)

simulations: .venv/.extra-test .venv/.built
	@$(call run-each,simulations/sim_*.py)

clean:
	rm -rf build dist src/*.egg-info src/nonresponse/_kernels/*.so .venv/.built

# One script's failure does not hide the others' results.
run-each = status=0; for script in $(wildcard $(1)); do \
	echo "== $$script"; $(ONE_THREAD) $(BIN)/python $$script || status=1; done; exit $$status

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.built: $(SOURCES) | $(BIN)/pip
	@echo "Building nonresponse in .venv"
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

# Installing an extra builds the package too.
.venv/.extra-%: pyproject.toml | $(BIN)/pip
	@echo "Building nonresponse in .venv, with its $* tools"
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch .venv/.built $@

include r.mk
