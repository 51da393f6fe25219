#' Functions of the estimates, and Wald tests
#'
#' `nr_contrast()` estimates functions of the coefficients, and tests that all are zero. `anova()`
#' tests each term after all the others except those that contain it, as car's `Anova()` does by
#' default; with two nested fits, it tests the larger one's further coefficients. `drop1()` tests
#' the terms that no other contains.
#'
#' The statistics are chi-squared on `Df` degrees of freedom. Where the fit's intervals use t, the
#' p-value comes from the F distribution, with `Den Df`.
#'
#' @param fit,object A fit, or for `nr_contrast()` also the value of [nr_pool()].
#' @param hypothesis Text in the coefficients' names, such as `"a - b"` or `"exp(a) / exp(b) = 1"`,
#'   which is not run as code; multipliers, as a named vector or the rows of a matrix; a function of
#'   the named coefficients; or a list of these.
#' @param level The confidence level.
#' @param scope The terms to test, as names or a formula.
#' @param ... For `anova()`, a second fit.
#' @return `nr_contrast()` gives a list with `print`, `coef`, `vcov`, `confint` and `tidy` methods,
#'   whose `test` is the joint test. The others give a table of class `anova`.
#' @examples
#' fit <- nr_glm(Ozone ~ Solar.R + Wind + factor(Month), airquality)
#' anova(fit)
#' nr_contrast(fit, "factor(Month)8 - factor(Month)7")
#' @export
nr_contrast <- function(fit, hypothesis, level = 0.95) {
  options <- list(hypothesis = as_hypothesis(hypothesis, fit), alpha = 2 * tails(level)[1])
  is_pool <- inherits(fit, "nr_pooled")
  found <- if (is_pool) ask_pool(fit$parts, options) else ask_about(fit, "contrast", options)
  new_result(found, c("nr_contrast", "nr_estimates"))
}

as_hypothesis <- function(x, fit) {
  if (!is.null(x)) structure(list(x, names(fit$coefficients)), class = "nr_hypothesis")
}

describe_hypothesis <- function(x, terms, registry) {
  parts <- function(x) {
    if (is.function(x)) {
      registry$functions <- c(registry$functions, function(theta) x(stats::setNames(theta, terms)))
      return(list(list(function_number = length(registry$functions))))
    }
    if (is.list(x) && !is.data.frame(x)) {
      return(unlist(lapply(unname(x), parts), FALSE))
    }
    as_text <- function(text) list(text = text)
    if (is.character(x)) lapply(unname(as_utf8(x)), as_text) else rows_of(x, terms)
  }
  list(.kind = "hypothesis", parts = parts(x))
}

rows_of <- function(x, terms) {
  x <- if (is.null(dim(x))) t(x) else as.matrix(x)
  named <- colnames(x) %||% terms
  if (!is.numeric(x) || ncol(x) != length(named) || !all(named %in% terms)) {
    abort("The multipliers must be named by, or be as many as: ", toString(terms, 200), ".")
  }
  lapply(seq_len(nrow(x)), function(i) {
    row <- replace(numeric(length(terms)), match(named, terms), x[i, ])
    list(row = as.list(row), label = as_utf8(rownames(x)[i] %||% ""))
  })
}

#' @rdname nr_contrast
#' @importFrom stats anova
#' @export
anova.nr_fit <- function(object, ...) {
  others <- Filter(function(x) inherits(x, "nr_fit"), list(...))
  review_test(list(...)$test)
  if (length(others)) {
    return(nested_test(object, others))
  }
  found <- ask_about(object, "anova")
  wald_tests(found, found$term, "Wald tests, each after all terms but those that contain it\n")
}

review_test <- function(test) {
  if (!is.null(test) && !test %in% c("Chisq", "F", "Wald", "none")) {
    abort('This fit has no likelihood, so its tests are Wald tests. Leave out test = "', test, '".')
  }
}

wald_tests <- function(found, terms, heading) {
  table <- data.frame(found$df, found$statistic, found$denominator_df, found$p_value)
  dimnames(table) <- list(terms, c("Df", "Chisq", "Den Df", "Pr(>Chisq)"))
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

nested_test <- function(fit, others) {
  fits <- c(list(fit), others)
  fits <- fits[order(lengths(lapply(fits, stats::coef)))]
  terms <- lapply(fits, function(x) names(x$coefficients))
  further <- setdiff(terms[[2]], terms[[1]])
  if (length(fits) > 2 || !length(further) || !all(terms[[1]] %in% terms[[2]]) ||
        !identical(model_kind(fits[[1]]), model_kind(fits[[2]]))) {
    abort(
      "anova() compares two fits of one outcome to the same data, of which one has all the ",
      "other's coefficients. For other hypotheses, use nr_contrast()."
    )
  }
  rows <- diag(length(terms[[2]]))[terms[[2]] %in% further, , drop = FALSE]
  heading <- paste0("Wald test, in the larger fit, of ", toString(further, 200), "\n")
  wald_tests(nr_contrast(fits[[2]], rows)$test, "Further terms", heading)
}

model_kind <- function(fit) {
  list(fit$spec$target, fit$family, deparse1(stats::formula(fit)[[2]]), nrow(fit$data))
}

#' @rdname nr_contrast
#' @importFrom stats drop1
#' @export
drop1.nr_fit <- function(object, scope, ...) {
  table <- anova.nr_fit(object, test = list(...)$test)
  terms <- stats::terms(object)
  free <- intersect(stats::drop.scope(terms), rownames(table))
  if (missing(scope)) scope <- free
  if (inherits(scope, "formula")) {
    scope <- attr(stats::terms(stats::update.formula(stats::formula(terms), scope)), "term.labels")
  }
  if (!all(scope %in% free)) {
    abort("drop1() tests the terms that no other contains: ", toString(free), ". Use anova().")
  }
  structure(table[scope, ], heading = "Wald tests for dropping single terms\n")
}

# nolint start: object_name_linter.

#' @rawNamespace S3method(car::Anova, nr_fit)
Anova.nr_fit <- function(mod, type = "II", vcov. = NULL, ...) {
  if (!is.null(vcov.)) abort("Anova() takes no vcov. here. Set cluster or variance by update().")
  if (type[1] %in% c("II", "2")) {
    return(anova.nr_fit(mod))
  }
  terms <- ask_about(mod, "anova")
  rows <- diag(length(mod$coefficients))
  test <- function(own) as.data.frame(nr_contrast(mod, rows[own, , drop = FALSE])$test)
  tests <- do.call(rbind, lapply(terms$positions, test))
  wald_tests(tests, terms$term, "Wald tests, each after all other terms (type III)\n")
}

#' @rawNamespace S3method(car::linearHypothesis, nr_fit)
linearHypothesis.nr_fit <- function(model, hypothesis.matrix, rhs = NULL, ...) {
  table <- NextMethod()
  if (any(c("vcov.", "coef.", "error.df") %in% names(list(...)))) {
    return(table)
  }
  rows <- hypothesis.matrix
  if (is.character(rows)) {
    rows <- rbind(car::makeHypothesis(names(model$coefficients), rows, rhs))
    rhs <- rows[, ncol(rows)]
    rows <- rows[, -ncol(rows), drop = FALSE]
  }
  # car knows one number of degrees of freedom, where each hypothesis has its own.
  test <- nr_contrast(model, function(b) unname(drop(rbind(rows) %*% b - rhs %||% 0)))$test
  table[2, ncol(table)] <- test$p_value
  if (!is.null(table$Res.Df)) table$Res.Df <- test$denominator_df + c(test$df, 0)
  table
}

#' @rawNamespace S3method(multcomp::modelparm, nr_fit)
modelparm.nr_fit <- function(model, coef. = NULL, vcov. = NULL, df = NULL, ...) {
  least <- min(term_df(model))
  df <- df %||% if (least < 1000) max(floor(least), 1) else 0 # its t is slow, and 0 is the normal
  default <- utils::getS3method("modelparm", "default", envir = asNamespace("multcomp"))
  default(model, coef. %||% stats::coef, vcov. %||% stats::vcov, df, ...)
}

# nolint end
