#' Survival curves, medians and restricted means
#'
#' These are for fits by [nr_survival()] and [nr_cox()], and allow for missing values as the fit
#' does. `survfit()` gives the curves as an object of the survival package, to plot or to summarise
#' at chosen times. Its numbers at risk and of events are those of the complete rows.
#'
#' @param fit,formula A fit.
#' @param newdata For a Cox model, a row of predictors and strata for each curve. By default there
#'   is a curve for each stratum, at the means of the complete rows' predictors.
#' @param times By default those of a Kaplan-Meier fit, or up to six round ones. Means are
#'   restricted to the last.
#' @param reference The curve that is subtracted; by default the first.
#' @param level,conf.int The confidence level.
#' @param ... Not used.
#' @return `nr_curves()` gives a list that prints and plots, with the data frames `table`, which
#'   `tidy()` returns, `medians`, `restricted_means`, `differences` and `curves`.
#' @examplesIf requireNamespace("survival")
#' fit <- nr_survival(Surv(time, status == 2) ~ I(wt.loss > 5), survival::lung, auxiliary = ~ age)
#' plot(nr_curves(fit, times = c(180, 365)))
#' summary(survival::survfit(fit), times = 365)
#' @export
nr_curves <- function(fit, newdata = NULL, times = NULL, reference = NULL, level = 0.95) {
  options <- list(
    times = if (length(times)) as.list(unname(times)), reference = reference,
    alpha = 2 * tails(level)[1]
  )
  found <- ask_about(fit, "curves", options, newdata = newdata)
  tables <- vapply(found, is.data.frame, NA)
  found[tables] <- lapply(found[tables], with_broom_names)
  new_result(c(found, level = level), "nr_curves")
}

#' @export
tidy.nr_curves <- function(x, ...) tidy.nr_comparison(x, ...)

#' @rdname nr_plots
#' @export
plot.nr_curves <- function(x, ...) {
  curves <- split(x$curves, factor(x$curves$curve, unique(x$curves$curve)))
  empty_plot(x$curves$time, 0:1, list(xlab = "Time", ylab = "Free of the event"), ...)
  for (k in seq_along(curves)) {
    heights <- curves[[k]][c("estimate", "conf.low", "conf.high")]
    graphics::matlines(curves[[k]]$time, heights, type = "s", lty = c(1, 3, 3), col = k)
  }
  if (length(curves) > 1) {
    graphics::legend("topright", names(curves), col = seq_along(curves), lty = 1, bty = "n")
  }
  invisible(x)
}

#' @rdname nr_curves
#' @usage \method{survfit}{nr_fit}(formula, newdata = NULL, conf.int = 0.95, ...)
#' @rawNamespace S3method(survival::survfit, nr_fit)
survfit.nr_fit <- function(formula, newdata = NULL, conf.int = 0.95, ...) { # nolint
  if (...length()) abort("survfit() takes only newdata and conf.int here. See nr_curves().")
  steps <- ask_about(formula, "steps", list(alpha = 2 * tails(conf.int)[1]), newdata = newdata)
  curve <- factor(steps$curve, unique(steps$curve))
  parts <- list(
    n = steps$n[!duplicated(curve)], time = steps$time, n.risk = steps$n_risk,
    n.event = steps$n_event, n.censor = steps$n_censor, surv = steps$estimate,
    std.err = steps$std_error, logse = FALSE, cumhaz = -log(steps$estimate),
    std.chaz = steps$std_error / steps$estimate, type = "right", conf.int = conf.int,
    conf.type = "logit", lower = steps$conf_low, upper = steps$conf_high, call = match.call()
  )
  if (nlevels(curve) > 1) parts$strata <- c(table(curve))
  structure(parts, class = c("nr_survfit", "survfit"))
}

# survival would work the restricted mean's standard error out from the numbers at risk.
#' @export
print.nr_survfit <- function(x, ...) {
  if (!is.null(list(...)$rmean) || isTRUE(list(...)$print.rmean)) {
    abort("For restricted means with their standard errors, use nr_curves().")
  }
  NextMethod()
}

#' @export
summary.nr_survfit <- function(object, ...) {
  found <- NextMethod()
  if (is.matrix(found$table)) found$table[, "se(rmean)"] <- NA else found$table["se(rmean)"] <- NA
  found
}
