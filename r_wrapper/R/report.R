#' A fit and all its checks as one web page
#'
#' The page needs no other file. It has the patterns, estimates, comparison, sensitivity analyses
#' and diagnostics, and the methods with references.
#'
#' @param fit A fit.
#' @param path The file to write, ending in `.html`.
#' @param choices As in [nr_compare()]; `list()` for none.
#' @param sensitivity The variables to tilt in turn, where a pair in a list gives contours;
#'   `list()` for none. By default up to three.
#' @param exponentiate Whether to show odds, rate or hazard ratios.
#' @param title The page's title.
#' @inheritParams nr_sensitivity
#' @return The path, invisibly.
#' @examples
#' fit <- nr_glm(Ozone ~ Solar.R + Wind, airquality)
#' nr_report(fit, tempfile(fileext = ".html"), choices = c("cc", "mar"), sensitivity = list())
#' @export
nr_report <- function(fit, path, choices = NULL, sensitivity = NULL, terms = NULL, null = NULL,
                      exponentiate = FALSE, level = 0.95, title = NULL) {
  if (!(is.character(path) && length(path) == 1)) abort("path must be the name of one file.")
  if (inherits(sensitivity, "formula")) sensitivity <- all.vars(sensitivity)
  options <- list(
    path = path.expand(path), choices = as_choices(choices),
    sensitivity = if (!is.null(sensitivity)) as.list(unname(sensitivity)),
    terms = if (length(terms)) as.list(unname(terms)), null = null, exponentiate = exponentiate,
    alpha = 2 * tails(level)[1], title = title
  )
  ask_about(fit, "report", options)
  invisible(path)
}
