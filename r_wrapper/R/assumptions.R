#' Why values are missing
#'
#' Each of these is a value for `assume`. Methods are listed with the default first, and
#' `method = "cc"` works with all. For `"mi"`, see [mi()].
#'
#' * `mar()`: which values are missing in a row depends only on its observed values. Methods: aipw,
#'   ipw, restricted, mi and, for dropout, regression.
#' * `ccmv()`: given a row's observed values, its missing values follow their distribution among the
#'   complete rows. Methods: aipw, ipw, regression, mle.
#' * `discrete_choice()`: each row takes the pattern of greatest utility, which depends on the
#'   variables observed in that pattern. Methods: ipw, mle.
#' * `no_self_censoring()`: given all else, whether a value is missing does not depend on that
#'   value. Methods: aipw, ipw, efficient, mi.
#' * `covariate_mnar()`: whether a covariate is observed may depend on it, but not on the outcome.
#'   Methods: acc2, acc, xz1, xz2, el, el2, el-plugin, el-marginal.
#'
#' @param propensity,imputation The terms of the missingness model and the imputation model: a
#'   one-sided formula, names of columns, or `"saturated"`. By default, the main effects of the
#'   variables in the call. A list sets single patterns, named by their missing variables:
#'   `list("y + x" = ~ z)`.
#' @param min_rows Patterns with fewer rows are pooled or simplified; 0 turns this off.
#' @param trim A floor for the probability of being complete.
#' @param tilt A departure from the assumption: with `c(y = 0.5)`, each unit of y adds 0.5 to the
#'   log odds that it is missing. `list(g = c(north = 0.5))` tilts named levels.
#' @param shift With `c(y = 2)`, 2 is added to each imputed y. It needs a method that imputes.
#' @param where A condition, such as `~ arm == "drug"`, on the rows to tilt or shift. With a list of
#'   shifts, a list of one for each.
#' @param model `"hazard"` for dropout. For any patterns, `"pattern"`, which has a logistic term for
#'   each pattern, or `"sequential"`, which has a logistic regression for each incomplete variable,
#'   in order of rising missing count. `"sequential"` works with the methods aipw and ipw, and takes
#'   no `min_rows` and no list as `propensity`. `"auto"` takes hazards for monotone data, and
#'   otherwise the better of the other two by AIC.
#' @param fit For `mar()`: `"mle"`, `"bayes"` or the value of `bayes()`. For `no_self_censoring()`:
#'   `"auto"`, `"calibration"`, `"logistic"` or `"robust"`.
#' @param shared For hazards: `TRUE`, or names of terms, to give stages the same coefficients.
#' @param basis,enrich,iterate For the restricted method: its augmentation terms, given as
#'   `propensity` is; whether to use squares and products of the predictors; and whether to solve
#'   fully instead of taking one step.
#' @param errors `"normal"`, `"gumbel"`, or a SciPy distribution and its parameters: `list("t", 5)`.
#' @param max_order Terms for more missing variables than this use no incomplete variable.
#' @param law The family of the imputation model for the missing covariate.
#' @param marginal For empirical likelihood: the terms of a model for the outcome's mean.
#' @param prior_sd,chains,draws,point,seed For weights from the posterior: the prior's standard
#'   deviation on standardised terms; the number of chains, and of draws in each; the summary that
#'   is used, `"mean"`, `"median"` or `"mode"`; and the sampler's seed, or `NULL` to draw one.
#' @return A list of the arguments, which are checked when it is used.
#' @examples
#' nr_glm(Ozone ~ Solar.R + Wind, airquality, assume = mar(propensity = ~ Temp, trim = 0.1))
#' nr_glm(Ozone ~ Solar.R + Wind, airquality, assume = mar(model = "sequential"))
#' nr_mean(~ Ozone, airquality, auxiliary = ~ Temp, assume = ccmv(tilt = c(Ozone = 0.01)))
#' @name assumptions
NULL

#' @rdname assumptions
#' @export
mar <- function(propensity = NULL, imputation = NULL, min_rows = NULL, trim = NULL, tilt = NULL,
                model = "auto", fit = "mle", shared = FALSE, basis = NULL, enrich = TRUE,
                iterate = FALSE, shift = NULL, where = NULL) {
  new_assumption("mar")
}

#' @rdname assumptions
#' @export
ccmv <- function(propensity = NULL, imputation = NULL, min_rows = NULL, trim = NULL, tilt = NULL,
                 where = NULL) {
  new_assumption("ccmv")
}

#' @rdname assumptions
#' @export
discrete_choice <- function(errors = "normal", propensity = NULL, min_rows = NULL, trim = NULL,
                            tilt = NULL, where = NULL) {
  new_assumption("probit")
}

#' @rdname assumptions
#' @export
no_self_censoring <- function(propensity = NULL, imputation = NULL, min_rows = NULL, trim = NULL,
                              tilt = NULL, fit = "auto", max_order = NULL, shift = NULL,
                              where = NULL) {
  new_assumption("no-self-censoring")
}

#' @rdname assumptions
#' @export
covariate_mnar <- function(propensity = NULL, imputation = NULL, law = NULL, marginal = NULL) {
  new_assumption("covariate-mnar")
}

#' @rdname nr_mmrm
#' @export
reference_based <- function(arm = NULL, reference = NULL, strategy = "jump-to-reference",
                            events = NULL, shift = NULL, where = NULL) {
  new_assumption("reference-based")
}

#' @rdname assumptions
#' @export
bayes <- function(prior_sd = sqrt(1000), chains = 4, draws = 1000, point = "mean", seed = 0) {
  seed <- seed %||% draw_seed()
  list(.kind = "bayes", arguments = mget(names(formals(bayes))))
}

#' @export
print.nr_assumption <- function(x, ...) {
  given <- Filter(Negate(is.null), x$arguments)
  values <- vapply(given, function(v) deparse1(if (inherits(v, "nr_sent")) v[[1]] else v), "")
  cat("Assumption: ", x$name, "\n", sprintf("  %s = %s\n", names(given), values), sep = "")
  invisible(x)
}

constructors <- list(
  "mar" = mar, "ccmv" = ccmv, "probit" = discrete_choice,
  "no-self-censoring" = no_self_censoring, "covariate-mnar" = covariate_mnar,
  "reference-based" = reference_based
)

draw_seed <- function() sample.int(.Machine$integer.max, 1)

new_assumption <- function(name, frame = parent.frame(), caller = parent.frame(2)) {
  names <- names(formals(constructors[[name]]))
  arguments <- mget(setdiff(names, "where"), frame)
  if ("where" %in% names) arguments["where"] <- list(read_where(frame, caller))
  structure(list(.kind = "assumption", name = name, arguments = arguments), class = "nr_assumption")
}

# An assumption named by a string keeps the arguments that it shares with an earlier one.
inherit_assumption <- function(assume, earlier) {
  if (!(is.character(assume) && isTRUE(assume %in% names(constructors)) && is.list(earlier))) {
    return(assume)
  }
  shared <- c("propensity", "imputation", "min_rows", "trim", "tilt", "where")
  shared <- intersect(shared, names(formals(constructors[[assume]])))
  kept <- earlier$arguments[intersect(shared, names(earlier$arguments))]
  do.call(constructors[[assume]], kept, quote = TRUE)
}

assumption_name <- function(assume) if (is.list(assume)) assume$name else assume

describe_assumption <- function(x, registry) {
  describe <- function(value, name) {
    if (inherits(value, "nr_sent")) {
      describe_value(value, registry)
    } else if (name %in% working_arguments) {
      describe_working(value, name, registry)
    } else if (name == "where") {
      describe_condition(value, registry)
    } else if (name == "errors" && is.list(value)) {
      parameters <- describe_value(unname(value[-1]), registry)
      list(.kind = "distribution", name = value[[1]], parameters = parameters)
    } else if (name == "shared" && inherits(value, "formula")) {
      describe_terms(value, name, registry)
    } else {
      describe_value(value, registry)
    }
  }
  columns <- unlist(x$arguments[c("arm", "strategy", "events")])
  use_columns(registry, intersect(columns, names(registry$data)))
  arguments <- Map(describe, x$arguments, names(x$arguments))
  list(.kind = "assumption", name = x$name, arguments = arguments)
}

describe_working <- function(x, argument, registry) {
  if (identical(x, "saturated")) {
    return(x)
  }
  if (!is.list(x)) {
    return(describe_terms(x, argument, registry))
  }
  if (is.null(names(x)) || !all(nzchar(names(x)))) {
    abort("A list for ", argument, ' needs the missing variables as names: list("y + x" = ~ z).')
  }
  entry <- function(key, value) {
    if (!key %in% names(registry$data)) key <- trimws(strsplit(key, "+", fixed = TRUE)[[1]])
    use_columns(registry, key)
    list(as.list(as_utf8(key)), describe_working(value, argument, registry))
  }
  list(.kind = "patterns", entries = unname(Map(entry, names(x), x)))
}
