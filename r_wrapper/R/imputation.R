#' Multiple imputation
#'
#' `method = "mi"`, or `method = mi(...)`, imputes within any analysis, by models that agree with
#' it, and returns a fit like any other. `nr_impute()` is for analyses that are made elsewhere, and
#' `nr_pool()` combines those by Rubin's rules.
#'
#' The value of `nr_impute()` is a `mids`, which mice's `with()`, `complete()`, `densityplot()` and
#' the like take. For mitools, use `imputationList(complete(x, "all"))`. mice cannot carry its
#' chains on. `print()` shows each variable's observed beside its imputed values, and `plot()` the
#' chains.
#'
#' @param m The number of imputations. For `mi()`, by default at least 20, and more until each
#'   Monte Carlo error is below a tenth of the standard error, up to 200.
#' @param seed The result depends on it. `NULL` draws one from R's generator.
#' @param models `"odds-ratio"`, `"normal"` or `"pmm"`, for all numbers or by name:
#'   `c(x = "normal")`. By default a number is normal if that fits, and all else has the odds-ratio
#'   model, which draws observed values.
#' @param analysis A formula, or a fit, whose interactions and transforms the imputations are to
#'   allow for. A fit also lends its assumption and its design. With one by [nr_mmrm()], each
#'   missed visit gets a row, and only the fit's variables are imputed.
#' @param assume `"mar"` or `"no-self-censoring"`, or one of those [assumptions] with `imputation`,
#'   `tilt`, `shift` or `where`.
#' @param exclude Columns to leave as they are, and not to use as predictors.
#' @param fits A list of fits that have [coef()] and [vcov()], or the value of mice's `with()`.
#' @param df The degrees of freedom with nothing missing. By default the first fit's own.
#' @inheritParams nr_glm
#' @return `nr_pool()` gives a list with `print`, `coef`, `vcov`, `confint` and `tidy` methods,
#'   which [nr_contrast()] takes. As for an imputed fit, `tidy()` has each term's `df`, its fraction
#'   of missing information `fmi`, and its Monte Carlo error `mc.error`.
#' @examples
#' tidy(nr_glm(Ozone ~ Solar.R * Wind, airquality, method = mi(m = 20, seed = 1)))
#' imputed <- nr_impute(airquality, m = 10, analysis = Ozone ~ Solar.R * Wind)
#' if (requireNamespace("mice")) nr_pool(with(imputed, lm(Ozone ~ Solar.R * Wind)))
#' @export
nr_impute <- function(data, m = 20, seed = 0, analysis = NULL, assume = NULL, models = NULL,
                      exclude = NULL, weights = NULL, counts = NULL, cluster = NULL,
                      survey_strata = NULL) {
  keys <- c("assume", design_arguments)
  given <- read_call(keys, environment(), data, parent.frame())
  data <- as.data.frame(given$data)
  data[] <- lapply(data, function(x) if (inherits(x, "haven_labelled")) from_labelled(x) else x)
  spec <- imputation_spec(analysis, parent.frame())
  design <- Filter(Negate(is.null), given$arguments[design_arguments])
  spec$arguments <- utils::modifyList(spec$arguments, design)
  if (!is.null(assume)) spec$arguments$assume <- given$arguments$assume
  made <- sprintf("(%s)", c(column_arguments, "subset"))
  if (inherits(analysis, "nr_fit") && nrow(analysis$data) == nrow(data)) {
    lent <- setdiff(intersect(made, names(analysis$data)), names(data))
    data[lent] <- analysis$data[lent]
  }
  if (inherits(exclude, "formula")) exclude <- all.vars(exclude)
  options <- list(settings = mi(m, seed, models), exclude = as.list(exclude))
  found <- ask(spec, data, "impute", options, all_columns = TRUE)
  if (length(counts <- spec$arguments$counts)) {
    data <- data[rep(seq_len(nrow(data)), data[[counts]]), , drop = FALSE]
    data[[counts]] <- 1
  }
  new_mids(found, with_rows(data, found$added)[!names(data) %in% made], match.call())
}

# A trial's missed visits each get a row.
with_rows <- function(data, added) {
  if (is.null(added)) {
    return(data)
  }
  new <- nrow(data) + seq_len(nrow(added))
  longer <- `rownames<-`(data[c(seq_len(nrow(data)), NA * new), , drop = FALSE], NULL)
  added <- frame_from_python(added, data)
  for (name in names(Filter(function(x) is.atomic(x) && is.null(dim(x)), data))) {
    longer[[name]][new] <- added[[name]]
  }
  longer
}

imputation_spec <- function(analysis, env) {
  if (inherits(analysis, "nr_fit")) {
    analysis$spec$arguments$method <- NULL
    return(analysis$spec[names(analysis$spec) != "design"])
  }
  if (is.character(analysis)) analysis <- text_formula(analysis, env)
  if (!is.null(analysis) && !(inherits(analysis, "formula") && length(analysis) == 3)) {
    abort("analysis must be a formula such as y ~ a * b, or a fit by nr_glm() or another target.")
  }
  list(target = "any", arguments = list(formula = analysis)[!is.null(analysis)])
}

#' @rdname nr_impute
#' @export
mi <- function(m = NULL, seed = 0, models = NULL) {
  list(.kind = "mi", arguments = list(m = m, seed = seed %||% draw_seed(), models = models))
}

# The elements that ?mice::mids documents. `found$values` has each column's imputations end to end.
new_mids <- function(found, data, call) {
  names <- stats::setNames(nm = names(data))
  filled <- function(name) found$columns[[match(as_utf8(name), names(found$columns))]]
  rows <- lapply(names, function(name) as.integer(filled(name)$rows))
  imp <- lapply(names, function(name) {
    values <- filled(name)$values$value
    values <- if (is.null(values)) logical() else restore_column(values, data[[name]])
    copies <- seq_len(found$m)
    each <- split(values, factor(rep(copies, each = length(rows[[name]])), copies))
    structure(each, row.names = row.names(data)[rows[[name]]], class = "data.frame")
  })
  where <- matrix(FALSE, nrow(data), ncol(data), dimnames = dimnames(data))
  where[cbind(unlist(rows), rep(seq_along(rows), lengths(rows)))] <- TRUE
  blank <- stats::setNames(character(length(names)), names)
  calltype <- replace(blank, TRUE, "pred")
  parts <- list(
    data = data, imp = imp, m = found$m, where = where,
    blocks = structure(as.list(names), calltype = calltype), call = call,
    nmis = vapply(data, function(x) sum(missing_rows(x)), 0L),
    method = replace(blank, lengths(rows) > 0, "nonresponse"),
    predictorMatrix = outer(names, names, "!=") * 1, visitSequence = unname(names),
    formulas = lapply(names, function(name) eval(call("~", as.name(name), quote(.)), globalenv())),
    calltype = calltype, post = blank, blots = lapply(names, function(name) list()),
    ignore = logical(nrow(data)), seed = found$seed, iteration = 0L, lastSeedValue = NULL,
    chainMean = NULL, chainVar = NULL, loggedEvents = NULL, version = package_version("3.15.0"),
    date = Sys.Date()
  )
  structure(c(parts, found[c("text", "table", "figures")]), class = c("nr_mids", "mids"))
}

#' @export
print.nr_mids <- function(x, ...) if (is.null(x$text)) NextMethod() else print.nr_result(x)

# Until mice is loaded, with() would take the default method, and look for variables outside.
#' @export
with.nr_mids <- function(data, expr, ...) {
  if (!requireNamespace("mice", quietly = TRUE)) abort("with() needs the package mice. Install it.")
  frame <- list2env(list(.imputed = `class<-`(data, "mids")), parent = parent.frame())
  eval(call("with", quote(.imputed), substitute(expr)), frame)
}

#' @export
summary.nr_mids <- function(object, ...) object

#' @rdname nr_plots
#' @export
plot.nr_mids <- function(x, y = NULL, ..., kind = NULL) {
  if (!length(x$figures)) abort("Nothing was imputed, so there is nothing to plot.")
  if (inherits(y, "formula")) y <- all.vars(y)
  plot_figure(x$figures, kind %||% utils::tail(names(x$figures), 1), y, ...)
  invisible(x)
}

#' @rdname nr_impute
#' @export
nr_pool <- function(fits, df = NULL) {
  if (inherits(fits, "mira")) fits <- fits$analyses
  if (!is.list(fits) || !is.null(fits$coefficients) || inherits(fits, "mids")) {
    abort("nr_pool() takes a list of fits, one to each completed data set, as from with().")
  }
  parts <- list(fits = Map(pooled_part, unname(fits), seq_along(fits)), df = df)
  if (length(fits) && inherits(fits[[1]], "nr_fit")) parts$first <- fits[[1]]
  new_result(c(ask_pool(parts), list(parts = parts)), c("nr_pooled", "nr_estimates"))
}

# Our own fits have degrees of freedom for each contrast, which Python finds from the first.
ask_pool <- function(parts, options = list()) {
  options <- c(options, parts["df"])
  fits <- structure(list(parts$fits), class = "nr_as_is")
  if (is.null(parts$first)) {
    return(ask(list(), data.frame(), "pool", c(options, list(fits = fits))))
  }
  ask_about(parts$first, "pool", c(options, list(fits = fits)))
}

pooled_part <- function(fit, number) {
  if (inherits(fit, "nr_fit") && fit$patterns > 1) {
    abort("Fit ", number, " is of data with missing values. Pool fits to completed data sets.")
  }
  attempt <- function(code) tryCatch(code, error = function(e) NULL)
  values <- attempt(pooled_values(fit))
  covariance <- attempt(as.matrix(suppressMessages(stats::vcov(fit))))
  terms <- names(values)
  if (all(terms %in% rownames(covariance))) covariance <- covariance[terms, terms, drop = FALSE]
  if (!is.numeric(values) || !length(terms) || !identical(nrow(covariance), length(terms))) {
    abort("Fit ", number, ", a ", class(fit)[1], ", lacks a named coef() with a vcov() to match.")
  }
  df <- if (inherits(fit, "coxph")) fit$nevent - length(terms) else attempt(stats::df.residual(fit))
  list(
    terms = as.list(as_utf8(terms)), values = as.list(unname(values)),
    covariance = matrix(as.double(covariance), length(terms)), df = max(df %||% Inf, 1),
    rows = attempt(if (inherits(fit, "coxph")) fit$n else stats::nobs(fit))
  )
}

pooled_values <- function(fit) {
  if (inherits(fit, c("merMod", "lme"))) {
    return(getExportedValue("nlme", "fixef")(fit))
  }
  values <- stats::coef(fit)
  if (inherits(fit, "multinom") && is.matrix(values)) {
    return(stats::setNames(c(t(values)), rownames(stats::vcov(fit))))
  }
  if (inherits(fit, "polr")) c(values, fit$zeta) else values
}
