# Every target sets up what it needs in .venv. It takes Python 3.11 or later and a C compiler.

PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(wildcard cext/*)
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo test lint docs bench replicate real-data imputation simulations sanitize test-wheel \
	test-installs test-oldest test-old-cpu test-clang clean

demo: .venv/.built
	@$(BIN)/python examples/nhefs.py

test: .venv/.extra-test .venv/.built
	$(ONE_THREAD) $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/.extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint $(wildcard cext/*.pyx cext/*.pxi cext/*.pxd)
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python tools/check_structure.py

# The manual, in build/site. The vignettes are run, and become pages with their figures.
docs: .venv/.extra-docs .venv/.built
	rm -rf build/docs && mkdir -p build && cp -r docs build/docs && mkdir build/docs/vignettes
	cp vignettes/*.py build/docs/vignettes
	$(BIN)/jupytext --quiet --from py:percent --to ipynb build/docs/vignettes/*.py
	$(ONE_THREAD) PATH="$(CURDIR)/$(BIN):$$PATH" jupyter nbconvert --log-level ERROR --execute \
		--to markdown build/docs/vignettes/*.ipynb
	rm build/docs/vignettes/*.ipynb build/docs/vignettes/*.py
	sed -i.bak -E 's#\.\./(vignettes/[a-z-]+)\.py#\1.md#g' build/docs/*.md && rm build/docs/*.bak
	$(BIN)/mkdocs build --strict

bench: .venv/.extra-test .venv/.built
	@$(call run-each,benchmarks/bench_*.py)

# The five papers' tables and figures, with JOBS workers. SHARE=0.1 runs a tenth of the replicates.
JOBS ?= -1
SHARE ?= 1
simulate = $(ONE_THREAD) $(BIN)/python simulations/sim_$(1).py --jobs $(JOBS) --share $(SHARE)

replicate: .venv/.extra-test .venv/.built
	$(call simulate,mar) table_1 table_1_bayes
	$(call simulate,dropout) tables_2_and_3 bca_intervals
	$(call simulate,discrete_choice) table_1 table_1_bootstrap
	$(call simulate,covariate_mnar) table_1 table_2
	$(call simulate,no_self_censoring) setting_1 setting_2 binary mice
	$(BIN)/python simulations/figures.py

# The test bed: plasmodes, and public data sets with their own missing values.
real-data: .venv/.extra-simulations .venv/.built
	$(call simulate,real_data)

# Multiple imputation on the same test bed and in simulated designs, beside mice and smcfcs.
imputation: .venv/.extra-simulations r
	.ci/apt-install r-cran-smcfcs
	$(call simulate,imputation)

simulations: .venv/.extra-simulations r
	.ci/apt-install r-cran-smcfcs
	@$(call run-each,simulations/sim_*.py)

# The kernels' tests, on a separate build with bounds checks and GCC's sanitizers.
sanitize: .venv/.extra-test
	tools/test-build sanitize

test-clang: .venv/.extra-test
	tools/test-build clang

# Install what is committed into clean environments outside the checkout, and analyse a file.
test-wheel: | $(BIN)/pip
	NONRESPONSE_OPTIMIZE=-O0 tools/try-install wheel

test-installs: | $(BIN)/pip
	tools/try-install wheel sdist git

test-oldest: | $(BIN)/pip
	tools/try-install oldest

# The same binaries on emulated processors without AVX-512, and without AVX. It takes qemu-user.
test-old-cpu: .venv/.extra-test .venv/.built
	for cpu in Haswell Nehalem; do $(ONE_THREAD) qemu-x86_64 -cpu $$cpu $(BIN)/python -m pytest \
		--quiet tests/kernels/test_linear_kernels.py tests/kernels/test_pattern_kernel.py || exit; done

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

# Installing an extra builds the package too, and dev holds the other extras.
.venv/.extra-%: pyproject.toml | $(BIN)/pip
	@echo "Building nonresponse in .venv, with its $* tools"
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch .venv/.built $@ $(if $(filter dev,$*),.venv/.extra-test .venv/.extra-docs)

include r.mk
