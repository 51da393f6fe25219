#' Fits in broom, sandwich and emmeans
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
#' covariate at its mean on the rows that have all the predictors. Where that mean matters, estimate
#' it with [nr_mean()] and pass it in `at`. Each of its means and contrasts has its own degrees of
#' freedom, as in Python; for a joint test, emmeans takes the least of them.
#'
#' @param x A fit, or for `tidy()` the result of [nr_bootstrap()], [nr_compare()] or
#'   [nr_sensitivity()].
#' @param conf.int,conf.level Whether to add an interval, and its level.
#' @param exponentiate Whether to give ratios. Standard errors and tests stay on the log scale.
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

# nolint start: object_name_linter.

#' @rdname nr_tools
#' @export
tidy.nr_fit <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  table <- tidied(wald_table(x, conf.level), exponentiate)
  table$df <- x$term_df
  if (conf.int) table else table[!names(table) %in% c("conf.low", "conf.high")]
}

#' @export
tidy.nr_bootstrap <- tidy.nr_fit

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

tidied <- function(table, exponentiate = FALSE) {
  if (exponentiate) {
    scaled <- c("estimate", "conf.low", "conf.high")
    table[scaled] <- exp(table[scaled])
  }
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table) else table
}

#' @rawNamespace S3method(sandwich::estfun, nr_fit)
estfun.nr_fit <- function(x, ...) {
  found <- details(x)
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

# emmeans is given only the predictors' names. Python builds the model matrix of its grid.
recover_data.nr_fit <- function(object, data = NULL, ...) {
  if (!object$spec$target %in% c("glm", "gee", "cox", "mmrm")) {
    return("emmeans needs a fit by nr_glm(), nr_gee(), nr_mmrm() or nr_cox().")
  }
  names <- as.character(object$predictors)
  data <- as.data.frame(data %||% object$data)
  counts <- object$spec$arguments$counts
  if (isTRUE(counts %in% names(data))) data <- data[rep(seq_len(nrow(data)), data[[counts]]), ]
  data <- droplevels(list2DF(lapply(data[names], grid_column), nrow(data)))
  data <- data[stats::complete.cases(data, seq_len(nrow(data))), , drop = FALSE]
  terms <- stats::terms(names_formula(names))
  frame <- grid_frame(object, data) %||% stats::model.frame(terms, data)
  # emmeans reads a transformation of the outcome from the call, and Surv() is none.
  outcome <- if (object$spec$target != "cox") tryCatch(stats::formula(object), error = identity)
  call <- call("model", if (inherits(outcome, "formula")) outcome else terms)
  recovered <- emmeans::recover_data(call, terms, NULL, data = data, frame = frame, ...)
  attr(recovered, "terms") <- stats::terms(frame)
  recovered
}

emm_basis.nr_fit <- function(object, trms, xlev, grid, ...) {
  found <- model_matrix(object, grid)
  if (is.null(attr(trms, "offset")) && any(abs(found$offset) > 1e-6)) {
    abort("emmeans cannot read this formula's offset. Fit it in R, or use predict().")
  }
  list(
    X = `colnames<-`(found$x, names(object$coefficients)), bhat = unname(object$coefficients),
    nbasis = matrix(NA), V = emmeans::.my.vcov(object, ...),
    dffun = function(k, dfargs) dfargs$df(k), dfargs = list(df = contrast_df(object, grid)),
    misc = emmeans::.std.link.labels(object$family, list())
  )
}

# nolint end

# Python keeps the variance of the fit that it last made a model matrix for.
model_matrix <- function(fit, grid) {
  ask_about(fit, "linear_predictor", list(key = fit_key(fit)), newdata = grid)
}

fit_key <- function(fit) toString(sprintf("%a", c(fit$coefficients, diag(fit$covariance))))

# A function that gives the degrees of freedom of a linear function of the coefficients.
contrast_df <- function(fit, grid) {
  if (all(term_df(fit) %in% Inf) || is.null(fit$version)) {
    return(function(k) fit$df)
  }
  key <- fit_key(fit)
  force(grid)
  function(k) {
    message <- list(action = "contrast_df", options = list(key = key, contrast = matrix(k, 1)))
    send(message) %||% {
      model_matrix(fit, grid)
      send(message)
    }
  }
}

grid_column <- function(x) {
  if (inherits(x, "haven_labelled")) x <- from_labelled(x)
  if (is.character(x)) factor(x) else x
}

# The formula's own terms tell emmeans of offsets, nesting, and numbers that are used as factors.
# A formula that R cannot evaluate, as one from Python may be, gives NULL.
grid_frame <- function(fit, data) {
  build <- function() {
    formula <- stats::formula(fit)
    if (inherits(fit$spec$arguments$formula, "nr_python_formula")) {
      # In Python's formulas, C() makes a factor.
      environment(formula) <- list2env(list(C = function(x, ...) factor(x)), parent = globalenv())
    }
    terms <- stats::terms(formula, data = fit$data[fit$variables])
    for (variable in as.list(attr(terms, "variables"))[-1]) {
      if (function_name(variable) == "strata") {
        terms <- stats::update.formula(terms, bquote(. ~ . - .(variable)))
      }
    }
    stats::model.frame(stats::delete.response(stats::terms(terms)), data)
  }
  tryCatch(build(), error = function(e) NULL)
}

.onLoad <- function(libname, pkgname) {
  register <- function(...) emmeans::.emm_register("nr_fit", pkgname)
  setHook(packageEvent("emmeans", "onLoad"), register)
  if (isNamespaceLoaded("emmeans")) register()
}
