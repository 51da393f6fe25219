# marginaleffects, and insight, through which it reads a model.

# nolint start: object_name_linter, object_length_linter.

#' @rawNamespace S3method(insight::get_data, nr_fit)
get_data.nr_fit <- function(x, ...) {
  data <- as.data.frame(x$data)[!in_subset(x) %in% FALSE, , drop = FALSE]
  data[] <- lapply(data, function(x) if (inherits(x, "haven_labelled")) from_labelled(x) else x)
  data[!vapply(data, is.matrix, NA)]
}

#' @rawNamespace S3method(insight::find_formula, nr_fit)
find_formula.nr_fit <- function(x, ...) {
  formula <- stats::formula(stats::terms(x))
  structure(list(conditional = formula), class = c("insight_formula", "list"))
}

#' @rawNamespace S3method(insight::find_weights, nr_fit)
find_weights.nr_fit <- function(x, ...) x$spec$arguments$weights %||% x$spec$arguments$counts

#' @rawNamespace S3method(marginaleffects::set_coef, nr_fit)
set_coef.nr_fit <- function(model, coefs, ...) {
  model$unmoved <- model$unmoved %||% model$coefficients
  model$coefficients[] <- coefs
  model
}

#' @rawNamespace S3method(marginaleffects::get_predict, nr_fit)
get_predict.nr_fit <- function(model, newdata = NULL, type = "response", mfx = NULL, ...) {
  if (!model$spec$target %in% c("glm", "gee", "mmrm", "ordinal", "multinomial")) {
    abort("marginaleffects cannot use a fit by nr_", model$spec$target, "(). Use nr_margins().")
  }
  newdata <- as.data.frame(newdata %||% get_data.nr_fit(model))
  if (is.null(model$unmoved)) review_rows(model, newdata, mfx %||% calling_mfx())
  type <- match.arg(type %||% "response", c("response", "link"))
  values <- moved_predictions(model, newdata, type)
  found <- data.frame(rowid = newdata$rowid %||% seq_len(nrow(newdata)), estimate = c(values))
  if (is.matrix(values)) {
    found$group <- factor(rep(colnames(values), each = nrow(values)), colnames(values))
  }
  found
}

# nolint end

# marginaleffects moves each coefficient in turn, too often to ask Python each time.
moved_predictions <- function(fit, newdata, type) {
  moved <- fit$coefficients - (fit$unmoved %||% fit$coefficients)
  fit$coefficients <- fit$unmoved %||% fit$coefficients
  rows <- newdata[intersect(as.character(fit$predictors), names(newdata))]
  key <- list(fit_key(fit), rows)
  found <- Find(function(x) identical(x$key, key), session$linear)
  if (is.null(found)) {
    found <- c(ask_about(fit, "model_matrix", list(eta = TRUE), newdata = newdata), list(key = key))
    session$linear <- c(list(found), utils::head(session$linear, 3))
  }
  shape <- c(ncol(found$x), ncol(found$eta))
  eta <- found$eta + found$x %*% array(moved[seq_len(prod(shape))], shape)
  if (type == "link") {
    return(if (fit$spec$target == "multinomial") eta else drop(eta))
  }
  if (!is_categorical(fit)) {
    return(inverse_link(drop(eta), fit$family$link))
  }
  `colnames<-`(level_probabilities(fit, eta, fit$coefficients + moved, found$levels), found$levels)
}

inverse_link <- function(eta, link) {
  known <- !is.na(eta)
  if (any(known)) eta[known] <- stats::make.link(link)$linkinv(eta[known])
  eta
}

level_probabilities <- function(fit, eta, coefficients, levels) {
  if (fit$spec$target == "ordinal") {
    cuts <- utils::tail(coefficients, length(levels) - 1)
    below <- inverse_link(outer(-drop(eta), cuts, "+"), fit$spec$arguments$link)
    return(cbind(below, 1) - cbind(0, below))
  }
  odds <- matrix(1, nrow(eta), length(levels))
  odds[, match(colnames(eta), levels)] <- exp(eta)
  odds / rowSums(odds)
}

# predictions() passes it, and comparisons() does not.
calling_mfx <- function() {
  in_package <- Filter(function(x) environmentName(topenv(x)) == "marginaleffects", sys.frames())
  read <- function(frame) tryCatch(get0("mfx", frame, inherits = FALSE), error = function(e) NULL)
  Find(isS4, lapply(in_package, read), right = TRUE)
}

# By default marginaleffects averages over the data's rows, and holds a variable at its mean there.
# `mfx` describes its call. In releases that have none, any call may be an average.
review_rows <- function(fit, newdata, mfx) {
  about <- function(name) attr(mfx, name, exact = TRUE)
  predictors <- intersect(as.character(fit$predictors), names(newdata))
  if (fit$method == "cc" && !anyNA(newdata[predictors])) {
    return()
  }
  data <- about("modeldata") %||% fit$data
  rows <- as.data.frame(about("newdata") %||% newdata)
  if (is_average(about("by"), about("comparison"))) {
    review_average(fit, newdata, predictors, rows, data)
  }
  for (variable in Filter(is.list, about("variables"))) review_spread(fit, variable, data)
  free <- setdiff(predictors, about("variable_names_datagrid"))
  review_grid(fit, rows, data[intersect(free, names(data))])
}

is_average <- function(by, comparison) {
  !isFALSE(by) || is.function(comparison) || any(grepl("avg", as.character(comparison)))
}

review_spread <- function(fit, variable, data) {
  is_spread <- is.character(variable$value) && any(variable$value %in% c("sd", "2sd", "iqr"))
  if (is_spread && (is_weighted(fit) || anyNA(data[[variable$name]]))) {
    abort(
      'The "', variable$value, '" of ', variable$name, " would be that of the rows that have it, ",
      "unweighted. Give a number, which nr_population(fit) can help to choose."
    )
  }
}

review_average <- function(fit, newdata, predictors, rows, data) {
  gaps <- predictors[vapply(newdata[predictors], anyNA, NA)]
  if (length(gaps)) refuse_rows(gaps[1], " has missing values, so the average cannot be taken.")
  if (!is.null(newdata$marginaleffects_wts_internal)) {
    return()
  }
  if (are_complete_rows(rows, fit, predictors)) {
    refuse_rows("These are the complete rows, whose average has the bias that the fit removes.")
  }
  if (nrow(newdata) >= nrow(data) && (is_weighted(fit) || is_uneven(fit))) {
    refuse_rows("The data's rows count unequally, and this average gives each the same weight.")
  }
}

are_complete_rows <- function(rows, fit, predictors) {
  data <- get_data.nr_fit(fit)
  is_same <- function(columns) {
    kept <- data[stats::complete.cases(data[intersect(columns, names(data))]), , drop = FALSE]
    nrow(kept) == nrow(rows) && nrow(kept) < nrow(data) &&
      isTRUE(all.equal(kept[predictors], rows[predictors], check.attributes = FALSE))
  }
  any(vapply(list(predictors, fit$variables, names(data)), is_same, NA))
}

review_grid <- function(fit, grid, data) {
  for (name in names(data)) {
    if ((is_weighted(fit) || anyNA(data[[name]])) && is_typical(grid[[name]], data[[name]])) {
      refuse_rows(name, " is held at a typical value of the rows that have it, not of everyone.")
    }
  }
}

refuse_rows <- function(...) {
  abort(
    ..., " Use nr_margins(), choose values in datagrid(), or give newdata = nr_population(fit), ",
    'wts = ".weight".'
  )
}

is_weighted <- function(fit) length(unique(design_weights(fit))) > 1

is_uneven <- function(fit) {
  id <- fit$spec$arguments$id
  !is.null(id) && length(unique(table(as.character(fit$data[[id]])))) > 1
}

is_typical <- function(values, x) {
  x <- x[!is.na(x)]
  if (!is.numeric(x) || length(unique(x)) < 3) {
    return(FALSE)
  }
  typical <- c(mean(x), if (all(x == round(x))) round(mean(x)), stats::median(x))
  length(unique(values)) == 1 && isTRUE(min(abs(values[1] - typical)) < 1e-9 * stats::sd(x))
}
