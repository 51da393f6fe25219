#' Methods for fits
#'
#' A fit is a plain list that survives [saveRDS()]. It holds the data, as a fit by [glm()] does.
#' `predict()` and emmeans repeat the fit in Python; so do `summary()`, `weights()` and `estfun()`
#' when rows times coefficients exceed 500,000.
#'
#' With `variance = "adjusted"`, each coefficient and prediction has its own t distribution, and
#' intervals for proportions stay between 0 and 1. The coefficients' degrees of freedom are in
#' `tidy()` and in `summary(fit)$term_df`. `df.residual()` is one number for the design: the
#' clusters less the strata, or `Inf` without clusters. The columns of `coef(summary(fit))` are
#' named for z where that number is `Inf`, but their p-values are those of `tidy()`.
#'
#' A fit also keeps the values that its formulas take from outside the data, and `update()` goes on
#' using them.
#'
#' A fit whose `version` is absent or below 3 was saved by an earlier release. It prints, plots,
#' tidies and predicts its stored results. Whatever must repeat it, including `predict()` for
#' [nr_effect()], warns if the estimates or standard errors then differ.
#'
#' `weights()` are one over the probability of being complete, and 0 for incomplete rows, without
#' any sampling weights. `predict()` gives `NA` where a predictor is missing, and for
#' [nr_ordinal()] and [nr_multinomial()] a column for each level. With Bayes weights, `fit$draws`
#' has each coefficient's posterior draws, with a column for each chain.
#'
#' @param x,object A fit.
#' @param parm Names or positions of coefficients.
#' @param level The confidence level.
#' @param method `"profile"` inverts the likelihood-ratio test of an empirical likelihood method.
#' @param exponentiate Whether to show odds, rate or hazard ratios.
#' @param digits Significant digits.
#' @param newdata Rows to predict for; by default the data.
#' @param type `"link"` for the linear predictor, or `"response"`.
#' @param se.fit Whether to return a list of `fit` and `se.fit`.
#' @param interval `"confidence"` gives a matrix of `fit`, `lwr` and `upr`, for the mean.
#' @param formula. A change to the formula, as in [update.formula()].
#' @param ... For `update()`, other arguments to change. An assumption given as a string keeps
#'   the fit's working models, `min_rows`, `trim` and `tilt`, and another assumption resets
#'   `method`.
#' @return As for the same generics on a [glm()].
#' @examples
#' fit <- nr_glm(Ozone ~ Solar.R + Wind, airquality)
#' confint(fit)
#' predict(fit, data.frame(Solar.R = 200, Wind = 10), interval = "confidence")
#' update(fit, . ~ . + Temp, assume = "ccmv")
#' @name nr_fit
NULL

#' @rdname nr_fit
#' @export
print.nr_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  shown <- x$account$label %in% c("Assumption", "Rows", "WARNING")
  cat(x$title, paragraphs(x$account[shown, ]), "", sep = "\n")
  print(x$coefficients, digits = digits)
  invisible(x)
}

#' @rdname nr_fit
#' @export
summary.nr_fit <- function(object, level = 0.95, exponentiate = FALSE, ...) {
  table <- wald_table(object, level)
  coefficients <- as.matrix(table[c("estimate", "std.error", "statistic", "p.value")])
  letter <- if (is.finite(object$df)) "t" else "z"
  dimnames(coefficients) <- list(
    table$term, c("Estimate", "Std. Error", paste(letter, "value"), sprintf("Pr(>|%s|)", letter))
  )
  parts <- list(
    coefficients = coefficients, conf.int = stats::confint(object, level = level),
    complete_cases = details(object)$complete_cases, exponentiate = exponentiate,
    term_df = term_df(object)
  )
  parts$fmi <- object$fmi
  kept <- object[c("call", "title", "account", "tests_zero", "plain_name")]
  structure(c(kept, parts), class = "summary.nr_fit")
}

#' @export
print.summary.nr_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  scale <- if (x$exponentiate) exp else identity
  shown <- function(estimate, error) {
    list(scale(estimate), if (x$exponentiate) error * exp(estimate) else error)
  }
  columns <- c(shown(x$coefficients[, 1], x$coefficients[, 2]), asplit(scale(x$conf.int), 2))
  names(columns)[1:2] <- c(if (x$exponentiate) "Exp(estimate)" else "Estimate", "Std. Error")
  columns <- lapply(columns, function(values) format(as.vector(values), digits = digits))
  if (!is.null(x$fmi)) columns$FMI <- sprintf("%.2f", x$fmi)
  if (x$tests_zero) columns$p <- format.pval(x$coefficients[, 4], 2, eps = 0.001)
  if (!is.null(x$complete_cases)) {
    cases <- lapply(do.call(shown, unname(x$complete_cases)), format, digits = digits, trim = TRUE)
    columns[[paste(x$plain_name, "(SE)")]] <- sprintf("%s (%s)", cases[[1]], cases[[2]])
  }
  cat(x$title, paragraphs(x$account), "", sep = "\n")
  table <- `rownames<-`(do.call(cbind, columns), rownames(x$coefficients))
  print(table, quote = FALSE, right = TRUE)
  invisible(x)
}

paragraphs <- function(account) {
  wrap <- function(label, text) {
    lines <- strwrap(text, max(getOption("width"), 40) - 12)
    paste0(formatC(c(label, character(length(lines) - 1)), width = -12), lines)
  }
  unlist(Map(wrap, account$label, account$text), use.names = FALSE)
}

#' @rdname nr_fit
#' @export
vcov.nr_fit <- function(object, ...) object$covariance

#' @rdname nr_fit
#' @export
confint.nr_fit <- function(object, parm, level = 0.95, method = c("wald", "profile"), ...) {
  if (match.arg(method) == "profile") {
    table <- ask_about(object, "profile", list(alpha = 2 * tails(level)[1]))
    return(limits(`rownames<-`(table, names(object$coefficients)), parm, level))
  }
  half <- stats::qt(tails(level)[2], term_df(object)) * standard_errors(object)
  table <- object$coefficients + outer(half, c(-1, 1))
  for (j in which(!is.na(object$trials))) {
    table[j, ] <- proportion_limits(object$coefficients[[j]], half[[j]], object$trials[j], level)
  }
  limits(table, parm, level)
}

# Version 1 of the format has one `df` for all terms.
term_df <- function(object) object$term_df %||% rep(object$df, length(object$coefficients))

# As Python's `_proportion_limits`: on the logit scale, or at 0 and 1 the exact binomial limit.
proportion_limits <- function(p, half, trials, level) {
  clip <- function(x, low, high) pmin(pmax(x, low), high)
  reach <- max(half, 1 - tails(level)[1]^(1 / trials))
  if (p <= 1e-9 || p >= 1 - 1e-9) {
    return(clip(clip(p, 0, 1) + c(-reach, reach), 0, 1))
  }
  logit <- stats::plogis(stats::qlogis(p) + c(-half, half) / (p * (1 - p)))
  clip(logit, p - 2 * reach, p + 2 * reach)
}

tails <- function(level) {
  if (!(is.numeric(level) && length(level) == 1 && isTRUE(level > 0 && level < 1))) {
    abort("level must lie between 0 and 1: 0.95 gives 95% intervals.")
  }
  c(1 - level, 1 + level) / 2
}

limits <- function(table, parm, level) {
  colnames(table) <- paste(format(100 * tails(level), trim = TRUE, digits = 3), "%")
  if (missing(parm)) {
    return(table)
  }
  if (is.character(parm) && !all(parm %in% rownames(table))) {
    abort("parm must be among the terms: ", toString(rownames(table), 200), ".")
  }
  table[parm, , drop = FALSE]
}

standard_errors <- function(object) sqrt(pmax(diag(object$covariance), 0))

wald_table <- function(object, level) {
  statistic <- object$coefficients / standard_errors(object)
  interval <- stats::confint(object, level = level)
  data.frame(
    term = names(object$coefficients), estimate = object$coefficients,
    std.error = standard_errors(object), statistic = statistic,
    p.value = object$p_values %||% (2 * stats::pt(-abs(statistic), term_df(object))),
    conf.low = interval[, 1], conf.high = interval[, 2], row.names = NULL
  )
}

#' @rdname nr_fit
#' @importFrom stats nobs
#' @export
nobs.nr_fit <- function(object, ...) object$nobs

#' @importFrom stats df.residual
#' @export
df.residual.nr_fit <- function(object, ...) object$df

#' @rdname nr_fit
#' @importFrom stats weights
#' @export
weights.nr_fit <- function(object, ...) by_row(object, "weights")$weights

details <- function(fit) fit$details %||% ask_about(fit, "details")

by_row <- function(fit, what) {
  if (!is.null(fit$fmi)) {
    abort("A multiply imputed fit has no ", what, ". For clusters, use update(fit, cluster =).")
  }
  found <- details(fit)
  if (added <- length(fit$spec$design$absent)) {
    long <- c("weights", "influence")
    found[long] <- lapply(found[long], utils::head, -added)
  }
  found
}

#' @export
formula.nr_fit <- function(x, ...) {
  formula <- x$spec$arguments$formula
  if (inherits(formula, "nr_python_formula")) {
    text <- unclass(formula)
    if (!grepl("~", text, fixed = TRUE)) text <- paste("~", text)
    return(text_formula(text, globalenv()))
  }
  if (is.character(formula)) {
    return(names_formula(formula))
  }
  if (!inherits(formula, "formula")) abort("This fit has no formula.")
  formula
}

names_formula <- function(names) {
  terms <- Reduce(function(a, b) call("+", a, b), lapply(names, as.name)) %||% 1
  eval(call("~", terms), globalenv())
}

#' @rdname nr_fit
#' @export
predict.nr_fit <- function(object, newdata = NULL, type = c("link", "response"),
                           se.fit = FALSE, # nolint: object_name_linter.
                           interval = c("none", "confidence"), level = 0.95, ...) {
  options <- list(scale = match.arg(type), alpha = 2 * tails(level)[1])
  found <- ask_about(object, "predict", options, newdata = newdata)
  rows <- row.names(newdata %||% object$data)
  levels <- unique(found$level)
  column <- function(name) {
    values <- matrix(found[[name]], ncol = max(length(levels), 1))[seq_along(rows), , drop = FALSE]
    if (length(levels)) `dimnames<-`(values, list(rows, levels)) else `names<-`(c(values), rows)
  }
  fit <- column("estimate")
  if (match.arg(interval) == "confidence") {
    parts <- list(fit = fit, lwr = column("conf_low"), upr = column("conf_high"))
    fit <- if (length(levels)) simplify2array(parts) else do.call(cbind, parts)
  }
  if (se.fit) list(fit = fit, se.fit = column("std_error")) else fit
}

#' @rdname nr_fit
#' @export
update.nr_fit <- function(object, formula., ...) { # nolint: object_name_linter.
  spec <- object$spec
  changes <- match.call(expand.dots = FALSE)$...
  known <- names(formals(paste0("nr_", spec$target)))
  if (length(changes) && (is.null(names(changes)) || !all(names(changes) %in% known))) {
    abort("update() can change these arguments, by name: ", toString(known), ".")
  }
  # A frame in which each change is an argument, as it would be in the target's own function.
  capture <- function() environment()
  formals(capture) <- stats::setNames(vector("list", length(changes)), names(changes))
  frame <- capture(...)
  data <- if ("data" %in% names(changes)) frame$data else object$data
  if (is.data.frame(data)) data <- data[!names(data) %in% sprintf("(%s)", names(changes))]
  given <- read_call(setdiff(names(changes), "data"), frame, data, parent.frame())
  spec <- changed_design(spec, given$design, names(changes))
  arguments <- given$arguments
  call <- object$call
  for (name in names(changes)) call[name] <- list(changes[[name]])
  if (!missing(formula.)) {
    call$formula <- updated_formula(object, formula., parent.frame())
    arguments$formula <- keep_used(call$formula, names(given$data))
  }
  spec$arguments <- changed_arguments(spec$arguments, arguments)
  estimate(spec, given$data, call)
}

changed_design <- function(spec, design, changed) {
  if (!"data" %in% changed) {
    if (!is.null(spec$design) && any(design_arguments %in% changed)) {
      abort("This fit's data were a survey design. Change that, and give it as data.")
    }
    return(spec)
  }
  if (!is.null(spec$design)) spec$arguments[design_arguments] <- list(NULL)
  spec$design <- design
  spec
}

updated_formula <- function(fit, change, env) {
  if (is.character(change)) change <- text_formula(change, env)
  if (!"." %in% all.vars(change)) {
    return(change)
  }
  old <- stats::formula(fit)
  if ("." %in% all.vars(old) && length(old) == 3) {
    old <- stats::formula(stats::terms(fit))
  }
  environment(old) <- merged_environment(old, change, names(fit$data))
  stats::update.formula(old, change)
}

changed_arguments <- function(arguments, changes) {
  if ("assume" %in% names(changes)) {
    changes["assume"] <- list(inherit_assumption(changes$assume, arguments$assume))
    same <- identical(assumption_name(changes$assume), assumption_name(arguments$assume))
    if (!same || identical(arguments$method, "cc")) arguments["method"] <- list(NULL)
  }
  if ("family" %in% names(changes)) arguments$link <- NULL
  arguments[names(changes)] <- changes
  arguments
}
