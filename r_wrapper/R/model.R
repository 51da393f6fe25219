#' A fit as a model
#'
#' Each of these has a row for every row of the data, as under [na.exclude()], with `NA` where a
#' value that it needs is missing. `fitted()` and `residuals()` are also `NA` outside a `subset`.
#' The rows that have a residual need not stand for the others, so weight any summary of them by
#' [weights()].
#'
#' For [nr_cox()], fitted values are the linear predictor, and residuals are martingale residuals
#' from the weighted baseline hazard. [nr_ordinal()] and [nr_multinomial()] have a column for each
#' level of the outcome.
#'
#' A fit has no likelihood, so `logLik()`, `AIC()` and `step()` stop. Use [anova.nr_fit()].
#'
#' @param x,object,formula A fit.
#' @param type By default `"deviance"` for [nr_glm()], and otherwise `"response"`.
#' @param newdata Other rows than the data's.
#' @param type.predict,se_fit The scale of `.fitted`, and whether to add `.se.fit`.
#' @param ... Not used.
#' @return As for the same generics on a [glm()]. `augment()` gives the data with `.fitted`, and for
#'   the fit's own rows `.resid`, on the outcome's scale, and `.weight`.
#' @examples
#' fit <- nr_glm(Ozone ~ Solar.R + Wind, airquality)
#' head(cbind(model.matrix(fit), fitted = fitted(fit), residual = residuals(fit)))
#' augment(fit)
#' @name nr_model
NULL

is_regression <- function(fit) fit$spec$target %in% setdiff(regressions, "survival")

is_categorical <- function(fit) fit$spec$target %in% c("ordinal", "multinomial")

need_regression <- function(fit, what) {
  if (!is_regression(fit)) abort(what, " needs a regression. This fit's estimates are in coef().")
}

# With what a formula needs of survival, and of Python's syntax.
evaluable <- function(fit) {
  formula <- stats::formula(fit)
  given <- list()
  if (inherits(fit$spec$arguments$formula, "nr_python_formula")) {
    given$C <- function(x, ...) factor(x)
  }
  if (any(c("Surv", "strata") %in% called(formula))) {
    given[c("Surv", "strata")] <- list(survival::Surv, survival::strata)
  }
  if (length(given)) environment(formula) <- list2env(given, parent = environment(formula))
  formula
}

#' @rdname nr_model
#' @importFrom stats terms
#' @export
terms.nr_fit <- function(x, ...) {
  formula <- evaluable(x)
  named <- unlist(x$spec$arguments[c(design_arguments, "id")])
  dot <- setdiff(names(x$data), c(named, "(subset)"))
  if ("." %in% all.vars(formula)) {
    formula <- stats::formula(stats::terms(formula, data = x$data[dot]))
  }
  stats::terms(formula, specials = if (x$spec$target == "cox") "strata")
}

#' @rdname nr_model
#' @importFrom stats model.frame
#' @export
model.frame.nr_fit <- function(formula, ...) {
  terms <- stats::terms(formula)
  variables <- as.list(attr(terms, "variables"))[-1]
  values <- lapply(variables, where_observed, formula$data, environment(terms))
  names(values) <- vapply(variables, function(x) deparse1(x, backtick = !is.name(x)), "")
  rows <- attr(formula$data, "row.names")
  structure(values, terms = terms, row.names = rows, class = "data.frame")
}

# poly() and others refuse missing values.
where_observed <- function(expr, data, env) {
  unlabelled <- if (is.name(expr)) from_labelled else labelled_codes
  columns <- lapply(as.list(data)[intersect(all.vars(expr), names(data))], function(x) {
    if (inherits(x, "haven_labelled")) unlabelled(x) else x
  })
  rows <- which(!Reduce(`|`, lapply(columns, missing_rows), logical(nrow(data))))
  value <- eval(expr, lapply(columns, take_rows, rows), env)
  if (is.character(value) || is.factor(value)) value <- used_levels(value)
  take_rows(value, match(seq_len(nrow(data)), rows))
}

used_levels <- function(x) {
  if (is.factor(x) && all(levels(x) %in% x)) x else factor(x)
}

take_rows <- function(x, rows) if (is.null(dim(x))) x[rows] else x[rows, , drop = FALSE]

#' @rdname nr_model
#' @importFrom stats model.matrix
#' @export
model.matrix.nr_fit <- function(object, ...) {
  need_regression(object, "model.matrix()")
  found <- ask_about(object, "model_matrix", newdata = list(...)$data)
  rows <- row.names(list(...)$data %||% object$data)
  x <- `rownames<-`(utils::head(found$x, length(rows)), rows)
  frame <- stats::model.frame(object)
  table <- attr(attr(frame, "terms"), "factors")
  key <- function(names) paste(sort(gsub("`", "", names)), collapse = ":")
  known <- vapply(colnames(table), function(term) key(rownames(table)[table[, term] > 0]), "")
  assign <- match(vapply(found$factors, function(x) key(as.character(x)), ""), c("", known)) - 1L
  coded <- Filter(function(x) is.factor(x) || is.logical(x), as.list(frame)[-1])
  contrasts <- lapply(coded, function(x) {
    attr(x, "contrasts") %||% getOption("contrasts")[[1 + is.ordered(x)]]
  })
  structure(x, assign = assign, contrasts = if (length(contrasts)) contrasts)
}

#' @rdname nr_model
#' @importFrom stats fitted
#' @export
fitted.nr_fit <- function(object, ...) {
  need_regression(object, "fitted()")
  values <- stats::predict(object, type = if (object$spec$target == "cox") "link" else "response")
  values * ifelse(in_subset(object), 1, NA)
}

in_subset <- function(fit) {
  if (is.null(fit$spec$arguments$subset)) {
    return(rep(TRUE, nrow(fit$data)))
  }
  utils::head(ask_about(fit, "subset"), nrow(fit$data)) == 1
}

#' @rdname nr_model
#' @importFrom stats residuals
#' @export
residuals.nr_fit <- function(object, type = NULL, ...) {
  target <- object$spec$target
  types <- c("response", "pearson", "deviance", "working")
  if (target == "cox") types <- "martingale" else if (is_categorical(object)) types <- "response"
  type <- type %||% if (target == "glm") "deviance" else types[1]
  if (!isTRUE(type %in% types)) abort("type must be one of: ", toString(types), ".")
  mu <- stats::fitted(object)
  if (target == "cox") {
    return(martingale(object, mu))
  }
  y <- where_observed(evaluable(object)[[2]], object$data, environment(evaluable(object)))
  if (is.matrix(mu)) {
    return(outer(match(as.character(y), colnames(mu)), seq_len(ncol(mu)), "==") - mu)
  }
  y <- if (is.factor(y)) as.integer(y) - 1 else as.double(y)
  if (type == "response") y - mu else scaled_residuals(object, y, mu, type)
}

scaled_residuals <- function(fit, y, mu, type) {
  link <- stats::make.link(fit$family$link)
  family <- get(sub("gamma", "Gamma", fit$family$family), asNamespace("stats"))()
  alpha <- if (isTRUE(fit$has_dispersion)) utils::tail(fit$coefficients, 1)[[1]] else 0
  rows <- !is.na(y + mu)
  found <- y - mu
  y <- y[rows]
  mu <- mu[rows]
  squares <- function() {
    if (alpha <= 0) {
      return(family$dev.resids(y, mu, rep(1, length(y))))
    }
    2 * (y * log(pmax(y, 1) / mu) - (y + 1 / alpha) * log((1 + alpha * y) / (1 + alpha * mu)))
  }
  found[rows] <- switch(type,
    working = (y - mu) / link$mu.eta(link$linkfun(mu)),
    pearson = (y - mu) / sqrt(family$variance(mu) + alpha * mu^2),
    deviance = sign(y - mu) * sqrt(pmax(squares(), 0))
  )
  found
}

martingale <- function(fit, eta) {
  frame <- stats::model.frame(fit)
  weight <- stats::weights(fit) * design_weights(fit)
  strata <- c(list(rep(1, nrow(frame))), frame[attr(attr(frame, "terms"), "specials")$strata])
  rows <- data.frame(y = frame[[1]], eta = unname(eta), stratum = interaction(strata))
  used <- which(weight > 0 & !is.na(eta))
  formula <- eval(quote(y ~ offset(eta) + strata(stratum)), asNamespace("survival"))
  arguments <- list(formula, rows[used, ], weight[used], ties = fit$spec$arguments$ties)
  replace(eta * NA, used, stats::residuals(do.call(survival::coxph, arguments)))
}

design_weights <- function(fit) {
  columns <- fit$data[unlist(fit$spec$arguments[c("weights", "counts")])]
  Reduce(`*`, lapply(columns, as.double), rep(1, nrow(fit$data)))
}

#' @importFrom generics augment
#' @export
generics::augment

# nolint start: object_name_linter.

#' @rdname nr_model
#' @export
augment.nr_fit <- function(x, newdata = NULL, type.predict = c("link", "response"), se_fit = FALSE,
                           ...) {
  need_regression(x, "augment()")
  table <- newdata %||% x$data[!names(x$data) %in% sprintf("(%s)", c(column_arguments, "subset"))]
  found <- stats::predict(x, newdata, match.arg(type.predict), se.fit = TRUE)
  table$.fitted <- drop_names(found$fit)
  if (se_fit) table$.se.fit <- drop_names(found$se.fit)
  if (is.null(newdata)) {
    is_cox <- x$spec$target == "cox"
    has_weights <- is.null(x$fmi)
    type <- if (!is_cox) "response"
    if (has_weights || !is_cox) table$.resid <- drop_names(stats::residuals(x, type))
    if (has_weights) table$.weight <- stats::weights(x)
  }
  tidied(table)
}

drop_names <- function(x) if (is.matrix(x)) `rownames<-`(x, NULL) else unname(x)

#' @importFrom stats logLik
#' @export
logLik.nr_fit <- function(object, ...) {
  abort("This fit has no likelihood to compare, and so no AIC. Test its terms with anova().")
}

#' @importFrom stats extractAIC
#' @export
extractAIC.nr_fit <- function(fit, ...) logLik.nr_fit(fit)

#' @importFrom stats deviance
#' @export
deviance.nr_fit <- function(object, ...) {
  abort("This fit has no deviance or sigma. Test its terms with anova(); see also residuals().")
}

#' @importFrom stats hatvalues
#' @export
hatvalues.nr_fit <- function(model, ...) {
  abort("Hat values would ignore the working models. See nr_diagnostics(fit)$influential.")
}

# nolint end
