#' Plots of results
#'
#' A fit or a bootstrap shows its estimates and intervals, and an additive hazards fit its curves.
#' A comparison and a sensitivity analysis have a panel for each term. Diagnostics show balance
#' before and after weighting, and patterns show which variables are missing.
#'
#' @param x A result.
#' @param terms The names of the terms to show; by default all but an intercept, or a trial's
#'   differences between arms.
#' @param y For imputations, the variables to show.
#' @param level The confidence level.
#' @param kind,variable For the patterns of long data: `"dropout"`, or `"profiles"` for the means of
#'   `variable` by the last visit attended. For diagnostics and imputations: `"balance"`,
#'   `"weights"`, `"imputed"` beside observed values, the chains' `"traces"`, or `"laws"` for P-P
#'   plots under [covariate_mnar()].
#' @param exponentiate Whether to show odds, rate or hazard ratios.
#' @param ... Passed to [plot.default()].
#' @return `x`, invisibly.
#' @examples
#' plot(nr_patterns(airquality))
#' plot(nr_glm(Ozone ~ Solar.R + Wind, airquality))
#' @name nr_plots
NULL

#' @rdname nr_plots
#' @export
plot.nr_fit <- function(x, terms = NULL, level = 0.95, ..., exponentiate = FALSE) {
  if (identical(x$spec$target, "survival")) {
    plot.nr_curves(nr_curves(x, level = level), ...)
    return(invisible(x))
  }
  table <- wald_table(x, level)
  if (is.null(x$cumulative)) {
    rows <- table[table$term %in% shown_terms(table, terms), ]
    forest(rows, rows$term, x$tests_zero, exponentiate, ...)
  } else {
    table[c("term", "time")] <- x$cumulative[c("term", "time")]
    panels(table, terms, function(rows) band(rows$time, rows, "Time", "o", exponentiate, ...))
  }
  invisible(x)
}

#' @export
plot.nr_bootstrap <- plot.nr_fit

#' @export
plot.nr_estimates <- plot.nr_fit

#' @rdname nr_plots
#' @export
plot.nr_comparison <- function(x, terms = NULL, ..., exponentiate = FALSE) {
  terms <- terms %||% x$effects
  panels(x$table, terms, function(rows) forest(rows, rows$analysis, FALSE, exponentiate, ...))
  invisible(x)
}

#' @rdname nr_plots
#' @export
plot.nr_sensitivity <- function(x, terms = NULL, ..., exponentiate = FALSE) {
  labels <- paste(if (is.null(x$table$shift)) "Tilt of" else "Shift of", x$variable)
  if (!is.null(x$where)) labels <- paste(labels, "where", x$where)
  table <- stats::setNames(x$table, sub("^shift", "tilt", names(x$table)))
  panels(table, terms %||% x$effects, function(rows) {
    if (is.null(rows$tilt_2)) {
      return(band(rows$tilt, rows, labels, "l", exponentiate, ...))
    }
    scale <- if (exponentiate) exp else identity
    heights <- tapply(rows$estimate, rows[c("tilt", "tilt_2")], scale)
    grid <- lapply(rows[c("tilt", "tilt_2")], function(tilts) sort(unique(tilts)))
    graphics::contour(grid$tilt, grid$tilt_2, heights, xlab = labels[1], ylab = labels[2], ...)
  })
  invisible(x)
}

#' @rdname nr_plots
#' @export
plot.nr_diagnostics <- function(x, ..., kind = NULL, terms = NULL) {
  figures <- c(if (nrow(x$balance)) list(balance = x$balance), x$figures)
  if (!length(figures)) abort("There is nothing to plot: incomplete rows have nothing observed.")
  kind <- kind %||% if (length(figures$imputed)) "imputed" else names(figures)[1]
  plot_figure(figures, kind, terms, ...)
  invisible(x)
}

axis_titles <- list(
  imputed = list(xlab = "Observed (black) and imputed (red)", ylab = "Proportion"),
  laws = list(xlab = "Proportion under the fitted distribution", ylab = "Of the complete rows"),
  weights = list(xlab = "One over the probability of being complete", ylab = "Complete rows"),
  traces = list(xlab = "Iteration", ylab = "Value in each chain")
)

plot_figure <- function(figures, kind, terms, ...) {
  if (!isTRUE(kind %in% names(figures))) {
    abort("Here kind must be one of: ", toString(names(figures)), ".")
  }
  if (kind == "balance") {
    return(plot_balance(figures$balance, terms, ...))
  }
  panels(data.frame(term = names(figures[[kind]]), row = 1), terms, function(rows) {
    lines <- figures[[kind]][[rows$term]]
    axes <- c(axis_titles[[kind]], xaxt = if (length(lines$labels)) "n")
    empty_plot(lines$x, c(lines$y, if (kind != "traces") 0), axes, ...)
    if (length(lines$labels)) graphics::axis(1, lines$x, lines$labels)
    switch(kind,
      imputed = {
        graphics::matlines(lines$x, lines$y[, -1, drop = FALSE], lty = 1, col = "#CC000060")
        graphics::lines(lines$x, lines$y[, 1], type = "o", lwd = 2, pch = 20)
      },
      weights = graphics::segments(lines$x, 0, lines$x, lines$y, lwd = 4, lend = 1),
      graphics::matlines(lines$x, lines$y, lty = 1)
    )
    if (kind == "laws") graphics::abline(0, 1, lty = 2, col = "grey60")
  })
}

plot_balance <- function(balance, terms, ...) {
  if (length(terms)) balance <- balance[balance$term %in% shown_terms(balance, terms), ]
  rows <- utils::head(balance[order(-abs(balance$before)), ], 25)
  at <- labelled_axes(
    paste0(rows$term, " | no ", rows$pattern), c(0, rows$before, rows$after),
    list(xlab = "Difference from the complete rows, in SDs"), ...
  )
  graphics::abline(v = 0, col = "grey60")
  graphics::points(c(rows$before, rows$after), c(at, at), pch = rep(c(1, 19), each = nrow(rows)))
  graphics::legend("bottomright", c("Unweighted", "Weighted"), pch = c(1, 19), bty = "n")
}

#' @rdname nr_plots
#' @export
plot.nr_patterns <- function(x, ..., kind = c("patterns", "dropout", "profiles"), variable = NULL) {
  if ((kind <- match.arg(kind)) != "patterns") {
    plot_dropout(x, kind, variable, ...)
    return(invisible(x))
  }
  table <- utils::head(x$table, 40)
  missing <- as.matrix(table[seq_len(ncol(table) - 2)])
  old <- graphics::par(mai = c(margin(colnames(missing)), 1, 0.5, 0.3))
  on.exit(graphics::par(old))
  across <- seq_len(ncol(missing))
  down <- rev(seq_len(nrow(missing)))
  defaults <- list(ylab = "Rows", main = "Patterns (dark: missing)", xaxt = "n", yaxt = "n")
  empty_plot(c(0.5, ncol(missing) + 0.5), c(0.5, nrow(missing) + 0.5), c(defaults, bty = "n"), ...)
  graphics::rect(
    col(missing) - 0.5, down - 0.5, col(missing) + 0.5, down + 0.5,
    col = ifelse(missing, "grey20", "grey90"), border = "white"
  )
  graphics::axis(1, across, colnames(missing), las = 2, tick = FALSE)
  graphics::axis(2, down, table[[ncol(table) - 1]], las = 1, tick = FALSE)
  invisible(x)
}

shown_terms <- function(table, terms) {
  known <- unique(table$term)
  if (!all(terms %in% known)) abort("terms must be among: ", toString(known, 200), ".")
  terms %||% if (length(known) > 1) setdiff(known, "(Intercept)") else known
}

panels <- function(table, terms, draw) {
  terms <- shown_terms(table, terms)
  if (length(terms) > 1) {
    old <- graphics::par(c("mfrow", "mai"))
    on.exit(graphics::par(old))
    graphics::par(mfrow = grDevices::n2mfrow(min(length(terms), 6)), mai = c(0.6, 0.6, 0.35, 0.15))
  }
  for (term in terms) {
    draw(table[table$term == term, ])
    graphics::mtext(term, line = 0.5, font = 2)
  }
}

empty_plot <- function(across, up, defaults, ...) {
  settings <- utils::modifyList(c(list(type = "n"), defaults), list(...))
  settings <- c(settings, list(xlab = "", ylab = "")[setdiff(c("xlab", "ylab"), names(settings))])
  corners <- list(range(across, finite = TRUE), range(up, finite = TRUE))
  do.call(graphics::plot.default, c(corners, settings))
}

margin <- function(labels) {
  min(max(graphics::strwidth(labels, "inches")) + 0.4, min(graphics::par("fin")) / 2)
}

# Axes with a line for each label, from the top down. The margin lasts until the caller returns.
labelled_axes <- function(labels, values, defaults, ..., caller = parent.frame()) {
  old <- graphics::par(mai = replace(graphics::par("mai"), 2, margin(labels)))
  do.call(on.exit, list(bquote(graphics::par(.(old))), add = TRUE), envir = caller)
  at <- rev(seq_along(labels))
  empty_plot(values, c(0.5, length(labels) + 0.5), c(defaults, yaxt = "n"), ...)
  graphics::axis(2, at, labels, las = 1, tick = FALSE)
  at
}

# Where there is no effect, on the scale that is shown.
no_effect <- function(exponentiate) if (exponentiate) 1 else 0

scale_axis <- function(axis, exponentiate) {
  title <- stats::setNames(list(if (exponentiate) "Ratio" else "Estimate"), paste0(axis, "lab"))
  c(title, log = if (exponentiate) axis)
}

forest <- function(rows, labels, zero, exponentiate, ...) {
  rows <- tidied(rows, exponentiate)
  values <- c(rows$conf.low, rows$conf.high, if (zero) no_effect(exponentiate))
  if (!any(is.finite(values))) abort("There is no estimate to plot.")
  at <- labelled_axes(labels, values, scale_axis("x", exponentiate), ...)
  graphics::abline(v = no_effect(exponentiate), col = "grey60")
  graphics::segments(rows$conf.low, at, rows$conf.high, at)
  graphics::points(rows$estimate, at, pch = 19)
}

band <- function(along, rows, label, type, exponentiate, ...) {
  rows <- as.data.frame(tidied(rows, exponentiate))
  axes <- c(scale_axis("y", exponentiate), xlab = label)
  empty_plot(along, c(rows$conf.low, rows$conf.high), axes, ...)
  graphics::abline(h = no_effect(exponentiate), col = "grey60")
  curves <- rows[c("estimate", "conf.low", "conf.high")]
  graphics::matlines(along, curves, type = type, lty = c(1, 2, 2), pch = c(20, NA, NA), col = 1)
}
