# emmeans is given only the predictors, as they are in the population. Python builds the model
# matrix of its grid.

# nolint start: object_name_linter.

recover_data.nr_fit <- function(object, data = NULL, ...) {
  if (!object$spec$target %in% c("glm", "gee", "cox", "mmrm")) {
    return("emmeans needs a fit by nr_glm(), nr_gee(), nr_mmrm() or nr_cox(). Use nr_margins().")
  }
  names <- as.character(object$predictors)
  found <- if (is.null(data)) population(object) else given_rows(object, as.data.frame(data))
  rows <- droplevels(list2DF(lapply(found$rows[names], grid_column), nrow(found$rows)))
  kept <- stats::complete.cases(rows, found$weight) & found$weight > 0
  rows <- rows[kept, , drop = FALSE]
  weight <- found$weight[kept]
  terms <- stats::terms(names_formula(names))
  frame <- grid_frame(object, rows) %||% stats::model.frame(terms, rows)
  # emmeans reads a transformation of the outcome from the call, and Surv() is none.
  outcome <- if (object$spec$target != "cox") tryCatch(stats::formula(object), error = identity)
  call <- call("model", if (inherits(outcome, "formula")) outcome else terms)
  recovered <- emmeans::recover_data(call, terms, NULL, data = rows, frame = frame, ...)
  attr(recovered, "terms") <- stats::terms(frame)
  if (length(names)) recovered <- in_proportion(recovered, weight, frame)
  unknown <- lapply(recovered[found$unknown], function(x) if (is.numeric(x)) mean(x) else NA)
  structure(recovered, misc = list(unknown = unknown))
}

emm_basis.nr_fit <- function(object, trms, xlev, grid, misc = NULL, ...) {
  notes <- review_unknown(misc$unknown, grid)
  found <- model_matrix(object, grid)
  if (is.null(attr(trms, "offset")) && any(abs(found$offset) > 1e-6)) {
    abort("emmeans cannot read this formula's offset. Fit it in R, or use predict().")
  }
  labels <- emmeans::.std.link.labels(object$family, list())
  labels$initMesg <- notes
  list(
    X = `colnames<-`(found$x, names(object$coefficients)), bhat = unname(object$coefficients),
    nbasis = matrix(NA), V = emmeans::.my.vcov(object, ...),
    dffun = function(k, dfargs) dfargs$df(k), dfargs = list(df = contrast_df(object, grid)),
    misc = labels
  )
}

# nolint end

given_rows <- function(fit, data) {
  counts <- fit$spec$arguments$counts
  weight <- if (isTRUE(counts %in% names(data))) data[[counts]] else rep(1, nrow(data))
  list(rows = data, weight = weight, unknown = character())
}

# emmeans takes plain means of the covariates, so each row is repeated in proportion to its weight.
# What rounding leaves over is made up by `(weights)`, and by a minute shift of continuous columns.
in_proportion <- function(data, weight, frame) {
  if (all(weight == weight[1])) {
    return(replace(data, "(weights)", list(weight)))
  }
  total <- max(4 * length(weight), 50000)
  is_whole <- all(weight == round(weight)) && sum(weight) <= total
  rounded <- diff(round(cumsum(c(0, weight)) * total / sum(weight)))
  times <- if (is_whole) weight else pmax(rounded, 1)
  rows <- rep(seq_along(times), times)
  longer <- lapply(data, function(x) x[rows])
  variables <- as.list(attr(stats::terms(frame), "variables"))[-1]
  as_levels <- unlist(lapply(variables[!vapply(frame, is.numeric, NA)], all.vars))
  continuous <- names(Filter(function(x) is.numeric(x) & length(unique(x)) > 20, data))
  for (name in if (!is_whole) setdiff(continuous, as_levels)) {
    left <- stats::weighted.mean(data[[name]], weight) - mean(longer[[name]])
    longer[[name]] <- longer[[name]] + left
  }
  longer[["(weights)"]] <- (weight / times)[rows]
  kept <- attributes(data)
  kept[c("names", "row.names")] <- list(names(longer), c(NA, -length(rows)))
  `attributes<-`(longer, kept)
}

# `unknown` has the complete rows' mean of each variable whose distribution is not identified.
review_unknown <- function(unknown, grid) {
  for (name in intersect(names(unknown), names(grid))) {
    if (is.numeric(grid[[name]]) && isTRUE(all(grid[[name]] == unknown[[name]]))) {
      abort(
        "This fit's assumption does not identify the mean of ", name, ". Choose its values, as ",
        "in at = list(", name, " = ", signif(unknown[[name]], 2), ")."
      )
    }
  }
  if (length(unknown)) {
    paste("Any weights by frequency are those of the rows that have", toString(names(unknown)))
  }
}

# Python keeps the variance of the fit that it last made a model matrix for.
model_matrix <- function(fit, grid) {
  ask_about(fit, "linear_predictor", list(key = fit_key(fit)), newdata = grid)
}

fit_key <- function(fit) toString(sprintf("%a", c(fit$coefficients, diag(fit$covariance))))

# A function that gives the degrees of freedom of a linear function of the coefficients.
contrast_df <- function(fit, grid) {
  if (all(term_df(fit) %in% Inf) || is.null(fit$version)) {
    return(function(k) fit$df)
  }
  key <- fit_key(fit)
  force(grid)
  function(k) {
    if (length(k) != length(fit$coefficients)) {
      return(min(term_df(fit))) # emmeans has made a grid with parameters of its own
    }
    message <- list(action = "contrast_df", options = list(key = key, contrast = matrix(k, 1)))
    send(message) %||% {
      model_matrix(fit, grid)
      send(message)
    }
  }
}

grid_column <- function(x) {
  if (inherits(x, "haven_labelled")) x <- from_labelled(x)
  if (is.character(x)) factor(x) else x
}

# The formula's own terms tell emmeans of offsets, nesting, and numbers that are used as factors.
# A formula that R cannot evaluate, as one from Python may be, gives NULL.
grid_frame <- function(fit, data) {
  build <- function() {
    columns <- fit$data[intersect(fit$variables, names(fit$data))]
    terms <- stats::terms(evaluable(fit), data = columns)
    for (variable in as.list(attr(terms, "variables"))[-1]) {
      if (function_name(variable) == "strata") {
        terms <- stats::update.formula(terms, bquote(. ~ . - .(variable)))
      }
    }
    stats::model.frame(stats::delete.response(stats::terms(terms)), data)
  }
  tryCatch(build(), error = function(e) NULL)
}
