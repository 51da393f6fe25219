#' Fits in broom, sandwich, emmeans and other packages
#'
#' `tidy()` and `glance()` give broom's tables. The `df` of `tidy()` is that of each term's t
#' distribution, and the `df` of `glance()` is the design's.
#'
#' `estfun()` holds the influence values, which allow for the fitted working models, and `bread()`
#' is the identity. So `sandwich::sandwich(fit)` is `vcov(fit)` unless the fit has clusters or
#' strata, and `sandwich::vcovCL()` clusters it.
#' With `counts`, `estfun()` has a row for each person counted.
#'
#' emmeans works on fits by [nr_glm()], [nr_gee()], [nr_mmrm()] and [nr_cox()]. Its grid holds each
#' covariate at its mean in [nr_population()], and weights by frequency come from there too. Each of
#' its means and contrasts has its own degrees of freedom, as in Python; for a joint test, emmeans
#' takes the least of them. For marginaleffects, see [nr_population()].
#'
#' car's `Anova()` and `linearHypothesis()` give the tests of [nr_contrast()]. multcomp's `glht()`
#' takes the least of the terms' degrees of freedom. modelsummary shows the table of `tidy()`.
#'
#' @param x A fit, or for `tidy()` the result of [nr_bootstrap()], [nr_compare()] or
#'   [nr_sensitivity()].
#' @param conf.int,conf.level Whether to add an interval, and its level.
#' @param exponentiate Whether to give ratios. Standard errors and tests stay on the log scale.
#' @param vcov A covariance matrix to use in place of the fit's, or a function that gives one. The
#'   degrees of freedom stay the fit's, so with few clusters use `update(fit, cluster =)` instead.
#' @param ... Not used.
#' @return `tidy()` and `glance()` return data frames, which are tibbles if tibble is installed.
#' @examples
#' fit <- nr_glm(Ozone ~ Solar.R + factor(Month), airquality)
#' tidy(fit, conf.int = TRUE)
#' glance(fit)
#' if (requireNamespace("emmeans")) emmeans::emmeans(fit, "Month")
#' @name nr_tools
NULL

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

# nolint start: object_name_linter, object_length_linter.

#' @rdname nr_tools
#' @export
tidy.nr_fit <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, vcov = NULL,
                        ...) {
  if (!is.null(vcov)) x <- with_covariance(x, vcov)
  table <- tidied(wald_table(x, conf.level), exponentiate)
  table$df <- x$term_df
  table$fmi <- x$fmi
  table$mc.error <- x$mc_error
  if (conf.int) table else table[!names(table) %in% c("conf.low", "conf.high")]
}

with_covariance <- function(x, vcov) {
  if (is.function(vcov)) vcov <- vcov(x)
  terms <- names(x$coefficients)
  if (!is.matrix(vcov) || any(dim(vcov) != length(terms)) || inherits(x, "nr_bootstrap") ||
        !setequal(rownames(vcov) %||% terms, terms)) {
    abort("vcov must be a fit's covariance matrix, as from sandwich::vcovCL(), or a function.")
  }
  x$covariance <- if (is.null(rownames(vcov))) vcov else vcov[terms, terms, drop = FALSE]
  replace(x, c("fmi", "mc_error"), list(NULL))
}

#' @export
tidy.nr_bootstrap <- tidy.nr_fit

#' @export
tidy.nr_estimates <- tidy.nr_fit

#' @export
tidy.nr_comparison <- function(x, exponentiate = FALSE, conf.level = x$level, ...) {
  if (conf.level != x$level) abort("Set level = ", conf.level, " in the call that made this.")
  tidied(x$table, exponentiate)
}

#' @export
tidy.nr_sensitivity <- tidy.nr_comparison

#' @rdname nr_tools
#' @export
glance.nr_fit <- function(x, ...) {
  tidied(data.frame(
    nobs = x$nobs, n.complete = x$complete, n.patterns = x$patterns,
    effective.size = x$effective_size, df = x$df, assumption = x$assumption, method = x$method,
    variance = x$variance
  ))
}

#' @export
glance.nr_pooled <- function(x, ...) {
  tidied(data.frame(nobs = x$parts$fits[[1]]$rows %||% NA, nimp = length(x$parts$fits)))
}

tidied <- function(table, exponentiate = FALSE) {
  if (exponentiate) {
    scaled <- c("estimate", "conf.low", "conf.high")
    table[scaled] <- exp(table[scaled])
  }
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table) else table
}

#' @rawNamespace S3method(sandwich::estfun, nr_fit)
estfun.nr_fit <- function(x, ...) {
  found <- by_row(x, "single set of influence values")
  values <- found$influence
  if (!is.null(found$counts)) {
    values <- values[rep(seq_len(nrow(values)), found$counts), , drop = FALSE]
  }
  colnames(values) <- names(x$coefficients)
  values * nrow(values) / x$nobs
}

#' @rawNamespace S3method(sandwich::bread, nr_fit)
bread.nr_fit <- function(x, ...) {
  structure(diag(length(x$coefficients)), dimnames = dimnames(x$covariance))
}

#' @rawNamespace S3method(sandwich::vcovHC, nr_fit)
vcovHC.nr_fit <- function(x, ...) {
  abort("vcovHC() would ignore the working models. vcov(fit) is robust already.")
}

#' @rawNamespace S3method(sandwich::vcovBS, nr_fit)
vcovBS.nr_fit <- function(x, ...) abort("For a bootstrap, use vcov(nr_bootstrap(fit)).")

# modelsummary asks parameters before broom, and its default knows nothing of each term's df.
#' @rawNamespace S3method(parameters::model_parameters, nr_fit)
model_parameters.nr_fit <- function(model, ci = 0.95, exponentiate = FALSE, vcov = NULL, ...) {
  for (name in names(Filter(Negate(isFALSE), unlist(list(...)[c("standardize", "bootstrap")])))) {
    abort("model_parameters() takes no ", name, " here. See scale() and nr_bootstrap().")
  }
  if (is.character(vcov)) {
    vcov <- insight::get_varcov(model, vcov = vcov, vcov_args = list(...)$vcov_args)
  }
  table <- as.data.frame(tidy.nr_fit(model, TRUE, ci %||% 0.95, isTRUE(exponentiate), vcov))
  if (isTRUE(exponentiate)) table$std.error <- table$std.error * table$estimate
  table <- data.frame(
    Parameter = table$term, Coefficient = table$estimate, SE = table$std.error, CI = ci %||% 0.95,
    CI_low = table$conf.low, CI_high = table$conf.high, t = table$statistic,
    df_error = term_df(model), p = stats::p.adjust(table$p.value, list(...)$p_adjust %||% "none")
  )
  classes <- c("parameters_model", "see_parameters_model", "data.frame")
  structure(table, ci = ci %||% 0.95, exponentiate = isTRUE(exponentiate), class = classes)
}

#' @rawNamespace S3method(parameters::model_parameters, nr_estimates)
model_parameters.nr_estimates <- model_parameters.nr_fit

# nolint end
