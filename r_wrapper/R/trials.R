#' Clinical trials: a mixed model for repeated measures, and reference-based imputation
#'
#' `nr_mmrm()` fits long data by restricted maximum likelihood. A missed visit is an `NA` or an
#' absent row. `reference_based()` is a value for its `assume`, under which subjects follow a
#' reference arm after an intercurrent event.
#'
#' @param id,time The columns of subjects and of planned visits.
#' @param covariance `"unstructured"`, `"toeplitz"`, `"ar1"` or `"compound-symmetry"`. The last
#'   three have a variance for each visit if written like `"heterogeneous-ar1"`. Several are tried
#'   in turn.
#' @param group A column, such as the arm, whose levels each have their own covariance matrix.
#' @param assume `"mar"`, or the value of [mar()] or `reference_based()`.
#' @param method `"likelihood"` (the default under `"mar"`), `"conditional-mean"` (the default under
#'   `reference_based()`), `"mi"` or the value of [mi()], or `"cc"` for the subjects who have every
#'   visit.
#' @param variance `"adjusted"` is Kenward and Roger's, as mmrm's `"Kenward-Roger-Linear"`, or for
#'   conditional means the jackknife. Also `"model-based"` and `"sandwich"`.
#' @param arm,reference The name of the formula's column of arms, and the reference arm's value.
#' @param strategy `"jump-to-reference"`, `"copy-reference"`, `"copy-increments"`, `"last-mean"` or
#'   `"mar"`; or the name of a column that gives one of these for each subject.
#' @param events The name of a column with the first visit that each subject's event affects, `NA`
#'   for those without one. By default the event follows the last observed visit.
#' @inheritParams assumptions
#' @inheritParams nr_glm
#' @inherit nr_glm return
#' @examples
#' chicks <- subset(ChickWeight, Time %in% c(6, 12, 21))
#' fit <- nr_mmrm(weight ~ factor(Time) * Diet, chicks, id = Chick, time = Time)
#' nr_margins(fit, "Diet", by = "Time")
#' update(fit, assume = reference_based("Diet", 1))
#' @export
nr_mmrm <- function(formula, data, id, time, covariance = "unstructured", group = NULL,
                    assume = "mar", method = NULL, auxiliary = NULL, weights = NULL, counts = NULL,
                    cluster = NULL, survey_strata = NULL, variance = "adjusted", subset = NULL) {
  fit_call("mmrm", match.call())
}

#' Adjusted means and their differences
#'
#' The adjusted means of a factor's levels, or the average slope of a number. Fitted means are
#' averaged over the population, under the fit's assumption. They are each level's probability for
#' [nr_ordinal()] and [nr_multinomial()], survival for [nr_cox()] and [nr_aalen()], and least
#' squares means for [nr_mmrm()].
#'
#' @param fit A regression.
#' @param times For [nr_cox()]; by default up to six round times.
#' @param variable,by The name of a variable, and of factors at each level of which to give them.
#' @param reference The level that is subtracted. By default the reference arm of
#'   [reference_based()], and otherwise the first.
#' @param average For [nr_mmrm()], `"subjects"` holds the other terms at their means over all
#'   subjects. `"emmeans"` holds numbers at their means over the observed visits, and weights levels
#'   equally.
#' @param level The confidence level.
#' @return A list that prints and plots. Its `table`, which `tidy()` returns, has the `means` and
#'   then the `differences`. For [nr_mmrm()], `coefficients` has each as a row of multipliers
#'   for [nr_contrast()].
#' @examples
#' chicks <- subset(ChickWeight, Time %in% c(6, 12, 21))
#' fit <- nr_mmrm(weight ~ factor(Time) * Diet, chicks, id = Chick, time = Time)
#' plot(nr_margins(fit, "Diet", by = "Time"))
#' @export
nr_margins <- function(fit, variable, by = NULL, reference = NULL, average = "subjects",
                       level = 0.95, times = NULL) {
  named <- function(x) if (inherits(x, "formula")) all.vars(x) else unname(x)
  options <- list(
    variable = named(variable), by = if (length(by)) as.list(named(by)), reference = reference,
    average = average, alpha = 2 * tails(level)[1], times = if (length(times)) as.list(times)
  )
  found <- new_result(c(ask_about(fit, "margins", options), level = level), "nr_margins")
  is_mean <- seq_len(nrow(found$table)) <= found$means
  found$means <- found$table[is_mean, ]
  found$differences <- `rownames<-`(found$table[!is_mean, ], NULL)
  found
}

#' @export
tidy.nr_margins <- function(x, ...) tidy.nr_comparison(x, ...)

#' @rdname nr_plots
#' @export
plot.nr_margins <- function(x, ...) {
  parts <- Filter(nrow, list(Estimate = x$means, Difference = x$differences))
  old <- graphics::par(mfrow = c(1, length(parts)))
  on.exit(graphics::par(old))
  for (title in names(parts)) {
    rows <- parts[[title]]
    labels <- rows[seq_len(match("term", names(rows)) - 1)]
    lines <- do.call(paste, c(list(rep("", nrow(rows))), unname(labels[-ncol(labels)])))
    limits <- rows[c("conf.low", "conf.high")]
    profiles(labels[ncol(labels)], rows$estimate, lines, title, limits, ...)
    if (title == "Difference") graphics::abline(h = 0, col = "grey60")
  }
  invisible(x)
}

plot_dropout <- function(x, kind, variable, ...) {
  if (is.null(x$dropout)) abort("This needs long data. Give nr_patterns() their id and time.")
  arm <- function(table) table$arm %||% rep("", nrow(table))
  if (kind == "dropout") {
    table <- x$dropout
    return(profiles(table["visit"], 100 * table$share, arm(table), "Dropped out (%)", ...))
  }
  known <- unique(x$profiles$variable)
  variable <- variable %||% if (length(known) == 1) known else x$outcome
  if (!isTRUE(variable %in% known)) abort("variable must be one of: ", toString(known, 200), ".")
  table <- x$profiles[x$profiles$variable == variable, ]
  table$visit <- factor(table$visit, unique(x$dropout$visit))
  table$term <- arm(table)
  panels(table, NULL, function(rows) {
    lines <- paste("Last at", rows$last_visit)
    profiles(rows["visit"], rows$mean, lines, paste("Mean", variable), span = table$mean, ...)
  })
}

# A line for each of `lines`, across the levels in the one column of `along`.
profiles <- function(along, values, lines, label, limits = NULL, span = values, ...) {
  places <- if (is.factor(along[[1]])) levels(along[[1]]) else unique(along[[1]])
  known <- unique(lines)
  style <- match(lines, known)
  at <- match(along[[1]], places) + (style - mean(style)) * 0.06 * !is.null(limits)
  defaults <- list(xlab = names(along), ylab = label, xaxt = "n")
  empty_plot(c(0.7, length(places) + 0.3), c(span, unlist(limits)), defaults, ...)
  graphics::axis(1, seq_along(places), places)
  if (!is.null(limits)) graphics::segments(at, limits[[1]], at, limits[[2]], col = style)
  for (k in seq_along(known)) {
    graphics::lines(at[style == k], values[style == k], type = "o", col = k, pch = 15 + k %% 4)
  }
  if (any(nzchar(known))) {
    keys <- seq_along(known)
    corner <- if (isTRUE(stats::cov(at, values) > 0)) "topleft" else "bottomleft"
    graphics::legend(corner, known, col = keys, pch = 15 + keys %% 4, bty = "n")
  }
}
