# The R side. `make r` sets it up, on Debian or Ubuntu, and `make test-r` checks the R package.

R_PACKAGES := r-base-core pandoc qpdf libpython3-dev $(addprefix r-cran-, \
	broom car emmeans generics geepack haven jsonlite knitr lintr mass mice mitools multcomp \
	nnet reticulate rmarkdown sandwich survey survival testthat tibble timereg)

# R 4.5 with today's packages, from conda-forge. Debian has no marginaleffects or modelsummary.
R_CURRENT ?= $(CURDIR)/build/r-current
R_CURRENT_PACKAGES := r-base=4.5 pandoc qpdf uv $(addprefix r-, \
	broom car emmeans generics haven knitr marginaleffects mass mice mitools modelsummary multcomp \
	nnet remotes reticulate rmarkdown sandwich survey survival testthat tibble)
IN_CURRENT := PATH="$(R_CURRENT)/bin:$$PATH"

.PHONY: r r-packages test-r lint-r check-r r-help r-current test-r-current test-r-install

r-packages:
	@.ci/apt-install $(R_PACKAGES)

r: r-packages .venv/.built
	@# rpy2's ABI mode needs neither a compiler nor R's headers.
	RPY2_CFFI_MODE=ABI $(BIN)/pip install --quiet --disable-pip-version-check \
		"$$($(BIN)/python -c 'from nonresponse.rcall import session; print(session.rpy2_requirement())')"
	Rscript r_wrapper/tools/install.R

test-r: lint-r check-r

lint-r:
	Rscript -e 'found <- lintr::lint_package("r_wrapper"); print(found); quit(status = length(found) > 0)'

check-r:
	$(ONE_THREAD) RETICULATE_PYTHON="$(CURDIR)/$(BIN)/python" r_wrapper/tools/check build/r

# It takes micromamba.
r-current: $(R_CURRENT)/bin/Rscript

$(R_CURRENT)/bin/Rscript:
	micromamba create --yes --quiet --prefix "$(R_CURRENT)" --override-channels \
		--channel conda-forge $(R_CURRENT_PACKAGES)

test-r-current: r-current .venv/.built
	$(ONE_THREAD) $(IN_CURRENT) RETICULATE_PYTHON="$(CURDIR)/$(BIN)/python" \
		r_wrapper/tools/check build/r-current-check

# Install what is committed as a user does, in a clean home directory, with both releases of R.
test-r-install: r-packages r-current
	@.ci/apt-install r-cran-remotes
	r_wrapper/tools/try-install git tarball
	PYTHON="$$(command -v $(PYTHON))" $(IN_CURRENT) r_wrapper/tools/try-install git tarball

# NAMESPACE and man/ are written from the comments in r_wrapper/R. It takes roxygen2.
r-help:
	Rscript -e 'roxygen2::roxygenise("r_wrapper")'
