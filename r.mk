# The R side. `make r` sets it up, on Debian or Ubuntu, and `make test-r` checks the R package.

R_PACKAGES := r-base-core pandoc libpython3-dev $(addprefix r-cran-, \
	broom car emmeans generics geepack haven jsonlite knitr lintr mass mice nnet reticulate \
	rmarkdown sandwich survey survival testthat tibble timereg)

.PHONY: r r-packages test-r lint-r check-r r-help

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

# Building runs the vignette, and checking runs the examples and the testthat tests. An empty
# local repository keeps the check off the network.
check-r:
	rm -rf build/r && mkdir -p build/r/src/contrib && touch build/r/src/contrib/PACKAGES
	echo 'options(repos = c(CRAN = "file://$(CURDIR)/build/r"))' > build/r/profile
	cd build/r && export $(ONE_THREAD) LC_ALL=C.UTF-8 R_PROFILE="$$PWD/profile" \
		RETICULATE_PYTHON="$(CURDIR)/$(BIN)/python" && R CMD build ../../r_wrapper && \
		R CMD check --no-manual --no-vignettes nonresponse_*.tar.gz
	@grep '^\[ FAIL' build/r/nonresponse.Rcheck/tests/testthat.Rout | tail -n 1
	@! grep '^Status:.*\(ERROR\|WARNING\)' build/r/nonresponse.Rcheck/00check.log

# NAMESPACE and man/ are written from the comments in r_wrapper/R. It takes roxygen2.
r-help:
	Rscript -e 'roxygen2::roxygenise("r_wrapper")'
