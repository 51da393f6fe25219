#' Patterns of missing values
#'
#' @param data A data frame, or a survey design, whose rows are counted without their weights.
#' @param variables Names of columns, or a one-sided formula; by default all.
#' @param counts The name of a column that says how many people each row stands for.
#' @param id,time For long data, the columns of subjects and of planned visits. Patterns are then
#'   those of subjects, and the first of the `variables` that changes between visits is the outcome.
#' @param by With `id` and `time`, the arm or another factor by which to count dropout.
#' @return A list that prints and plots. Its `table` has a row for each pattern, with `TRUE` for a
#'   missing variable; `variables` counts the missing values in each; and `monotone` says whether
#'   the missingness is monotone. For long data, `dropout` has counts by arm and visit, and
#'   `profiles` has means by the last visit attended.
#' @examples
#' nr_patterns(airquality)
#' @export
nr_patterns <- function(data, variables = NULL, counts = NULL, id = NULL, time = NULL, by = NULL) {
  check_data(data <- if (is_design(data)) read_design(data)$data[names(data$variables)] else data)
  keys <- c("counts", "id", "time", "by")
  given <- read_arguments(keys, environment(), data, parent.frame(), keys)
  if (inherits(variables, "formula")) {
    variables <- all.vars(stats::terms(variables, data = data, simplify = TRUE))
  }
  if (!is.null(variables) && !is.character(variables)) {
    abort("variables must be names of columns, or a one-sided formula.")
  }
  columns <- unique(c(variables %||% names(data), unlist(given$arguments)))
  options <- list(variables = if (length(variables)) as.list(as_utf8(variables)))
  message <- list(action = "patterns", options = c(options, given$arguments))
  message$data <- frame_for_python(given$data, columns)
  new_result(send(message), "nr_patterns")
}

#' One analysis under several assumptions
#'
#' @param fit A fit.
#' @param choices A vector or list, which may be named, of: `"cc"`; an assumption's string, which
#'   keeps the fit's working models; that string with a method, as in `"ccmv:ipw"` or `"ccmv:all"`;
#'   one of the [assumptions], or a list of one and a method; `"mi"` or the value of [mi()]; or
#'   `"mice"`, for 20 imputations by mice's defaults. By default, complete cases, every assumption,
#'   and mice if it is installed.
#' @param contrast Compare this in place of the terms. It is written as for [nr_contrast()].
#' @param level The confidence level.
#' @return A list that prints and plots. Its `table`, which `tidy()` returns, has a row for each
#'   analysis and term, and the `reason` for any analysis that could not run.
#' @examples
#' fit <- nr_glm(Ozone ~ Solar.R + Wind, airquality)
#' nr_compare(fit, list("cc", "mar", ccmv(trim = 0.1)))
#' @export
nr_compare <- function(fit, choices = NULL, level = 0.95, contrast = NULL) {
  options <- list(
    choices = as_choices(choices), alpha = 2 * tails(level)[1],
    contrast = as_hypothesis(contrast, fit)
  )
  found <- c(ask_about(fit, "compare", options), level = level)
  new_result(with_effects(found, fit, contrast), "nr_comparison")
}

# A trial's table also has the differences between arms, which are what to plot.
with_effects <- function(found, fit, contrast) {
  effects <- setdiff(found$table$term, names(fit$coefficients))
  if (fit$spec$target == "mmrm" && is.null(contrast) && length(effects)) found$effects <- effects
  found
}

as_choices <- function(choices) {
  if (is.null(choices)) {
    return(NULL)
  }
  choices <- if (".kind" %in% names(choices)) list(choices) else as.list(choices)
  label <- function(x) {
    if (!is.list(x)) x else if (is.null(x$.kind)) label(x[[1]]) else x$name %||% x$.kind
  }
  for (i in which(names(choices) == "")) names(choices)[i] <- label(choices[[i]])[[1]]
  if (anyDuplicated(names(choices))) names(choices) <- make.unique(names(choices), " ")
  choices
}

#' How far the estimates rest on the assumption
#'
#' Refits as the probability of missingness comes to depend on the missing value itself, or as the
#' imputed values are shifted.
#'
#' @param fit A fit.
#' @param variable An incomplete variable, one of its levels as in `"region=north"`, or two such.
#' @param values Tilts, in log odds for each unit of the variable, or shifts; for two variables or
#'   two conditions, a list.
#' @param terms The names of the estimates to follow; by default all.
#' @param null The value that decides the conclusion; for a regression, by default 0.
#' @param level The confidence level.
#' @param kind `"tilt"`, or `"shift"` to add `values` to the imputed values, in their own units.
#' @param where A condition, such as `~ arm == "drug"`, on the rows to tilt or shift. A list of two
#'   gives a grid of shifts.
#' @param contrast Follow this in place of the terms. It is written as for [nr_contrast()].
#' @return A list that prints and plots. Its `table`, which `tidy()` returns, has a row for each
#'   tilt and term. `tipping_points` says where an estimate or a limit meets the null.
#' @examples
#' fit <- nr_glm(Ozone ~ Solar.R + Wind, airquality)
#' plot(nr_sensitivity(fit, "Ozone"))
#' @export
nr_sensitivity <- function(fit, variable, values = NULL, terms = NULL, null = NULL, level = 0.95,
                           kind = "tilt", where = NULL, contrast = NULL) {
  if (inherits(variable, "formula")) variable <- all.vars(variable)
  where <- read_where(environment(), parent.frame())
  options <- list(
    variable = unname(variable), values = if (length(values)) as.list(unname(values)),
    terms = if (length(terms)) as.list(unname(terms)), null = null, alpha = 2 * tails(level)[1],
    kind = kind, where = structure(list(where), class = "nr_where"),
    contrast = as_hypothesis(contrast, fit)
  )
  found <- c(ask_about(fit, "sensitivity", options), list(level = level, variable = variable))
  if (!is.null(where)) {
    conditions <- if (is.list(where)) where else list(where)
    found$where <- vapply(conditions, function(x) deparse1(x[[2]]), "")
  }
  new_result(with_effects(found, fit, contrast), "nr_sensitivity")
}

#' Checks of a fit's weights and working models
#'
#' @param fit A fit.
#' @return A list that prints and plots, with the data frames `findings`, `weights`, `balance`,
#'   `overlap`, `tests`, `influential` and `imputed`, and in `models` each working model's
#'   coefficients.
#' @examples
#' nr_diagnostics(nr_glm(Ozone ~ Solar.R + Wind, airquality))
#' @export
nr_diagnostics <- function(fit) new_result(ask_about(fit, "diagnostics"), "nr_diagnostics")

#' Bootstrap standard errors and intervals
#'
#' Refits every stage to resamples of the rows, or of the sampling units within strata.
#'
#' @param fit A fit.
#' @param resamples Their number.
#' @param interval `"bca"`, `"percentile"` or `"normal"`.
#' @param seed The result depends on it, and not on the number of workers. By default it is drawn
#'   from R's generator, so that [set.seed()] works.
#' @param n_jobs Worker processes, or -1 for every core. They cannot run R code, so [nr_solve()]
#'   needs 1.
#' @return A list with `print`, `plot`, `coef`, `vcov`, `confint` and `tidy` methods, and the
#'   matrix `replicates`.
#' @examples
#' fit <- nr_glm(Ozone ~ Solar.R + Wind, airquality)
#' confint(nr_bootstrap(fit, 200, seed = 1))
#' @export
nr_bootstrap <- function(fit, resamples = 1000, interval = "bca", seed = NULL, n_jobs = 1) {
  options <- list(
    resamples = resamples, interval = interval, seed = seed %||% draw_seed(), n_jobs = n_jobs,
    progress = FALSE
  )
  found <- ask_about(fit, "bootstrap", options)
  colnames(found$replicates) <- names(found$coefficients)
  new_result(found, "nr_bootstrap")
}

#' @export
vcov.nr_bootstrap <- function(object, ...) object$covariance

#' @export
confint.nr_bootstrap <- function(object, parm, level = 0.95, ...) {
  if (object$interval == "normal") {
    return(confint.nr_fit(object, parm, level))
  }
  one <- function(j) {
    z <- object$bias[j] + stats::qnorm(tails(level))
    probs <- stats::pnorm(object$bias[j] + z / pmax(1 - object$acceleration[j] * z, 1e-9))
    stats::quantile(object$replicates[, j], probs, names = FALSE, type = 6)
  }
  terms <- stats::setNames(seq_along(object$coefficients), names(object$coefficients))
  limits(t(vapply(terms, one, numeric(2))), parm, level)
}

# The table of a comparison or a sensitivity analysis gets broom's column names.
new_result <- function(value, class) {
  if (class[1] %in% c("nr_comparison", "nr_sensitivity", "nr_margins")) {
    value$table <- with_broom_names(value$table)
  }
  structure(value, class = c(class, "nr_result"))
}

#' @export
print.nr_result <- function(x, ...) {
  cat(x$text, sep = "\n")
  invisible(x)
}

#' @export
summary.nr_result <- function(object, ...) object

with_broom_names <- function(table) {
  stats::setNames(table, sub("^(std|p|conf|mc)_(error|value|low|high)$", "\\1.\\2", names(table)))
}

#' @export
vcov.nr_estimates <- function(object, ...) object$covariance

#' @export
confint.nr_estimates <- function(object, parm, level = 0.95, ...) {
  confint.nr_fit(object, parm, level)
}
