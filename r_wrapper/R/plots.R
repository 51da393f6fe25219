#' Plots of results
#'
#' A fit or a bootstrap shows its estimates and intervals, and an additive hazards fit its curves.
#' A comparison and a sensitivity analysis have a panel for each term. Diagnostics show balance
#' before and after weighting, and patterns show which variables are missing.
#'
#' @param x A result.
#' @param terms The names of the terms to show; by default all but an intercept.
#' @param level The confidence level.
#' @param kind,variable For the patterns of long data: `"dropout"`, or `"profiles"` for the means of
#'   `variable` by the last visit attended.
#' @param ... Passed to [plot.default()].
#' @return `x`, invisibly.
#' @examples
#' plot(nr_patterns(airquality))
#' plot(nr_glm(Ozone ~ Solar.R + Wind, airquality))
#' @name nr_plots
NULL

#' @rdname nr_plots
#' @export
plot.nr_fit <- function(x, terms = NULL, level = 0.95, ...) {
  table <- wald_table(x, level)
  if (is.null(x$cumulative)) {
    rows <- table[table$term %in% shown_terms(table, terms), ]
    forest(rows, rows$term, x$tests_zero, ...)
  } else {
    table[c("term", "time")] <- x$cumulative[c("term", "time")]
    panels(table, terms, function(rows) band(rows$time, rows, "Time", "o", ...))
  }
  invisible(x)
}

#' @export
plot.nr_bootstrap <- plot.nr_fit

#' @rdname nr_plots
#' @export
plot.nr_comparison <- function(x, terms = NULL, ...) {
  panels(x$table, terms, function(rows) forest(rows, rows$analysis, FALSE, ...))
  invisible(x)
}

#' @rdname nr_plots
#' @export
plot.nr_sensitivity <- function(x, terms = NULL, ...) {
  labels <- paste("Tilt of", x$variable)
  panels(x$table, terms, function(rows) {
    if (is.null(rows$tilt_2)) {
      return(band(rows$tilt, rows, labels, "l", ...))
    }
    heights <- tapply(rows$estimate, rows[c("tilt", "tilt_2")], identity)
    grid <- lapply(rows[c("tilt", "tilt_2")], function(tilts) sort(unique(tilts)))
    graphics::contour(grid$tilt, grid$tilt_2, heights, xlab = labels[1], ylab = labels[2], ...)
  })
  invisible(x)
}

#' @rdname nr_plots
#' @export
plot.nr_diagnostics <- function(x, ...) {
  balance <- x$balance
  if (!nrow(balance)) abort("There is no balance to plot: incomplete rows have nothing observed.")
  rows <- utils::head(balance[order(-abs(balance$before)), ], 25)
  at <- labelled_axes(
    paste0(rows$term, " | no ", rows$pattern), c(0, rows$before, rows$after),
    list(xlab = "Difference from the complete rows, in SDs"), ...
  )
  graphics::abline(v = 0, col = "grey60")
  graphics::points(c(rows$before, rows$after), c(at, at), pch = rep(c(1, 19), each = nrow(rows)))
  graphics::legend("bottomright", c("Unweighted", "Weighted"), pch = c(1, 19), bty = "n")
  invisible(x)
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
    old <- graphics::par(mfrow = grDevices::n2mfrow(min(length(terms), 6)))
    on.exit(graphics::par(old))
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

forest <- function(rows, labels, zero, ...) {
  values <- c(rows$conf.low, rows$conf.high, if (zero) 0)
  if (!any(is.finite(values))) abort("There is no estimate to plot.")
  at <- labelled_axes(labels, values, list(xlab = "Estimate"), ...)
  graphics::abline(v = 0, col = "grey60")
  graphics::segments(rows$conf.low, at, rows$conf.high, at)
  graphics::points(rows$estimate, at, pch = 19)
}

band <- function(along, rows, label, type, ...) {
  empty_plot(along, c(rows$conf.low, rows$conf.high), list(xlab = label, ylab = "Estimate"), ...)
  graphics::abline(h = 0, col = "grey60")
  curves <- rows[c("estimate", "conf.low", "conf.high")]
  graphics::matlines(along, curves, type = type, lty = c(1, 2, 2), pch = c(20, NA, NA), col = 1)
}
