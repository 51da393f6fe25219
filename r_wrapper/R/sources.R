#' Data from files, from the package and from simulations
#'
#' `nr_read()` reads a CSV, TSV, Excel, Stata, SPSS, SAS, Parquet or R file, which may be zipped. It
#' finds the encoding, delimiter, decimal mark and header from the file, and warns of what is in
#' doubt. `nr_dataset("nhefs")` has 1,629 smokers from the NHANES I Epidemiologic Follow-up Study,
#' as prepared by Hernan and Robins for "Causal Inference: What If". `nr_simulate()` draws from a
#' design whose truth is known.
#'
#' @param path The file.
#' @param na_values Further values that mean missing, or a named list of them by column.
#' @param text Columns to keep as written.
#' @param sheet A workbook's sheet, by name or by position from 1; or the name of a data frame in a
#'   workspace, or of a file in an archive.
#' @param encoding,delimiter,decimal Such as `"cp1250"`, `";"` and `","`.
#' @param skip_rows,header_rows The number of rows above the header, and in it.
#' @param empty_rows `"keep"` or `"drop"` wholly blank rows. `"auto"` drops them if some column is
#'   filled in every other row.
#' @param labels Whether value labels replace their codes.
#' @param name That of a data set, or of a design such as `"study"`, `"trial"` or `"nonmonotone"`.
#' @param n,seed,... The number of rows, the seed, and any arguments of that design.
#' @return A data frame. `nr_simulate()` gives a list of the `data`, the `full` data before values
#'   were deleted, the `truth`, and the `formula`, `family` and `auxiliary` that estimate it, as
#'   Python writes them.
#' @examples
#' nr_patterns(nr_dataset("nhefs"), ~ wt82_71 + income + cholesterol)
#' nr_simulate("nonmonotone", 500, seed = 1)$truth
#' @export
nr_read <- function(path, na_values = NULL, text = NULL, sheet = NULL, encoding = NULL,
                    delimiter = NULL, decimal = NULL, skip_rows = NULL, header_rows = NULL,
                    empty_rows = "auto", labels = TRUE) {
  if (!(is.character(path) && length(path) == 1)) abort("path must be the name of one file.")
  if (is.numeric(sheet) && !isTRUE(sheet >= 1)) abort("Sheets are numbered from 1.")
  options <- mget(names(formals(nr_read)))
  options$path <- normalizePath(path, mustWork = FALSE)
  if (is.numeric(sheet)) options$sheet <- sheet - 1
  ask(list(), data.frame(), "read", Filter(Negate(is.null), options))
}

#' @rdname nr_read
#' @export
nr_dataset <- function(name) ask(list(), data.frame(), "dataset", list(name = name))

#' @rdname nr_read
#' @export
nr_simulate <- function(name, n, seed = NULL, ...) {
  options <- list(name = name, n = n, seed = seed %||% draw_seed(), ...)
  ask(list(), data.frame(), "simulate", options)
}

#' A simulation study
#'
#' Applies estimators to the same simulated samples, and tabulates how they do. Use [set.seed()] to
#' repeat it.
#'
#' @param design A function without arguments. It returns a list with a named vector `truth`, as
#'   [nr_simulate()] does.
#' @param estimators A named list of functions, from that list to a fit that has `coef()`, `vcov()`
#'   and `confint()`.
#' @param replicates The number of samples.
#' @return A data frame with a row for each estimator and each term of the truth that it estimates:
#'   `bias`, `variance` and the `coverage` of 95% intervals, each followed by its Monte Carlo error;
#'   `median_bias`, `sd`, `mean_se` and the intervals' `mean_length`; and the numbers of fits that
#'   `failed` with an `nr_error`, which are left out, and that `warned`.
#' @examples
#' default <- function(drawn) nr_glm(drawn$formula, drawn$data, drawn$family)
#' nr_study(function() nr_simulate("nonmonotone", 500), list(default = default), 10)
#' @export
nr_study <- function(design, estimators, replicates = 1000) {
  is_named <- is.list(estimators) && length(setdiff(names(estimators), "")) == length(estimators)
  if (!is_named || !length(estimators) || !all(vapply(c(design, estimators), is.function, NA))) {
    abort("design must be a function, and estimators a list of functions with distinct names.")
  }
  if (!isTRUE(is.numeric(replicates) & replicates >= 2)) abort("replicates must be at least 2.")
  each <- lapply(seq_len(replicates), function(i) lapply(estimators, outcome_of, design()))
  outcomes <- lapply(stats::setNames(nm = names(estimators)), function(x) lapply(each, `[[`, x))
  ask(list(), data.frame(), "study", list(outcomes = structure(list(outcomes), class = "nr_as_is")))
}

outcome_of <- function(estimator, drawn) {
  force(drawn)
  warned <- FALSE
  note <- function(w) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  }
  fit <- tryCatch(withCallingHandlers(estimator(drawn), warning = note), nr_error = identity)
  if (inherits(fit, "nr_error")) {
    return(conditionMessage(fit))
  }
  terms <- intersect(names(drawn$truth), names(stats::coef(fit)))
  if (!length(terms)) abort("No estimate is named as in the truth: ", toString(names(drawn$truth)))
  truth <- drawn$truth[terms]
  limits <- suppressMessages(stats::confint(fit))[terms, , drop = FALSE] - truth
  values <- rbind(stats::coef(fit)[terms] - truth, sqrt(diag(stats::vcov(fit)))[terms], t(limits))
  list(terms = as.list(as_utf8(terms)), values = unname(values), warned = warned)
}
