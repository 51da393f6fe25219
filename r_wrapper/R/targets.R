#' Regressions with missing values
#'
#' Missing values may be in the outcome, the predictors or both. Only the variables that the call
#' names are used, so name those that predict missingness in `auxiliary`.
#'
#' Terms are evaluated by R, on the rows where their variables are observed, and have R's names and
#' contrasts. One of haven's labelled columns is a factor if all its values have labels, and is
#' otherwise numeric; values that it declares missing become `NA`.
#'
#' @param formula A model formula. It may have `offset()` terms.
#' @param data A data frame or tibble, with its missing values left in. Or a design from survey's
#'   `svydesign()`, whose weights, strata, first-stage clusters and subset are used. Calibration and
#'   finite population corrections are not, and give a warning; replicate weights are refused.
#' @param family As in [glm()]: gaussian, binomial, poisson or Gamma, as a name, a function or a
#'   family object with its link. A binary outcome's event is `TRUE`, 1 or the second level.
#'   `"negative-binomial"` has the variance mu + alpha mu^2, and its last coefficient is alpha.
#' @param assume Why values are missing: one of the [assumptions], or for its defaults `"mar"`,
#'   `"ccmv"`, `"probit"`, `"no-self-censoring"` or `"covariate-mnar"`.
#' @param method One of the assumption's methods, by default its first; the value of [mi()]; or
#'   `"cc"` for complete cases.
#' @param auxiliary Further variables for the working models: a one-sided formula, names of
#'   columns, or `"."` for every usable column.
#' @param weights,counts,cluster,survey_strata Sampling weights, frequencies, sampling units and
#'   strata. Each is a column's name, bare or quoted, a formula such as `~ w`, or a vector.
#' @param variance `"sandwich"` allows for the fitted working models, and `"adjusted"` also
#'   corrects for each row's leverage and gives each term its own t distribution.
#'   `"known-weights"` treats the working models as known, as other software does.
#' @param subset A condition such as `sex == 1`, a logical vector or row numbers. The estimates are
#'   for that subgroup, while all rows serve the working models and the design. It may name a
#'   variable that has missing values.
#' @return An object of class `nr_fit`: see [nr_fit] and [nr_model].
#' @examples
#' fit <- nr_glm(Ozone ~ Solar.R + Wind, airquality, auxiliary = ~ Temp)
#' summary(fit)
#' nr_glm(I(Ozone > 40) ~ Wind, airquality, binomial, assume = ccmv(), auxiliary = ~ Temp)
#' @export
nr_glm <- function(formula, data, family = stats::gaussian, assume = "mar", method = NULL,
                   auxiliary = NULL, weights = NULL, counts = NULL, cluster = NULL,
                   survey_strata = NULL, variance = "adjusted", subset = NULL) {
  fit_call("glm", match.call())
}

#' Ordinal and multinomial regressions with missing values
#'
#' `nr_ordinal()` has the signs and names of MASS's `polr()`, with the thresholds last.
#' `nr_multinomial()` has baseline-category logits, named like `"level:term"`.
#'
#' @param link `"logit"`, `"probit"`, `"cloglog"` or `"cauchit"`.
#' @param baseline The outcome's level that the others are set against; by default the first.
#' @inheritParams nr_glm
#' @inherit nr_glm return
#' @examples
#' days <- transform(airquality, smog = cut(Ozone, c(0, 20, 50, 200), ordered_result = TRUE))
#' nr_ordinal(smog ~ Wind + Solar.R, days, auxiliary = ~ Temp)
#' nr_margins(nr_multinomial(smog ~ Wind, days, auxiliary = ~ Temp), "Wind")
#' @export
nr_ordinal <- function(formula, data, link = "logit", assume = "mar", method = NULL,
                       auxiliary = NULL, weights = NULL, counts = NULL, cluster = NULL,
                       survey_strata = NULL, variance = "adjusted", subset = NULL) {
  fit_call("ordinal", match.call())
}

#' @rdname nr_ordinal
#' @export
nr_multinomial <- function(formula, data, baseline = NULL, assume = "mar", method = NULL,
                           auxiliary = NULL, weights = NULL, counts = NULL, cluster = NULL,
                           survey_strata = NULL, variance = "adjusted", subset = NULL) {
  fit_call("multinomial", match.call())
}

#' Means, tables and quantiles with missing values
#'
#' With no other variable in the call these are the complete-case estimates, so name variables that
#' predict missingness in `auxiliary`.
#'
#' @param formula A one-sided formula such as `~ y1 + I(y2 > 3)`, or names of columns.
#' @param by Variables that define groups, given as `formula` is. They may have missing values too.
#' @param q Probabilities.
#' @inheritParams nr_glm
#' @inherit nr_glm return
#' @examples
#' nr_mean(~ Ozone, airquality, auxiliary = ~ Wind + Temp)
#' nr_proportions(~ I(Ozone > 40) + I(Wind > 10), airquality, auxiliary = ~ Temp)
#' nr_quantile(~ Ozone, airquality, q = c(0.25, 0.75), auxiliary = ~ Wind + Temp)
#' @export
nr_mean <- function(formula, data, by = NULL, assume = "mar", method = NULL, auxiliary = NULL,
                    weights = NULL, counts = NULL, cluster = NULL, survey_strata = NULL,
                    variance = "adjusted", subset = NULL) {
  fit_call("mean", match.call())
}

#' @rdname nr_mean
#' @export
nr_proportions <- function(formula, data, assume = "mar", method = NULL, auxiliary = NULL,
                           weights = NULL, counts = NULL, cluster = NULL, survey_strata = NULL,
                           variance = "adjusted", subset = NULL, by = NULL) {
  fit_call("proportions", match.call())
}

#' @rdname nr_mean
#' @export
nr_quantile <- function(formula, data, q = 0.5, assume = "mar", method = NULL, auxiliary = NULL,
                        weights = NULL, counts = NULL, cluster = NULL, survey_strata = NULL,
                        variance = "adjusted", subset = NULL, by = NULL) {
  fit_call("quantile", match.call())
}

#' Proportional hazards, additive hazards and Kaplan-Meier curves with missing values
#'
#' For whole curves, medians and restricted means, see [nr_curves()].
#'
#' @param formula Such as `Surv(time, event) ~ x + strata(g)`. The survival package need not be
#'   attached. The outcome may also be a column that holds a `Surv` object.
#' @param ties `"efron"` or `"breslow"`.
#' @param times The times at which to report the cumulative coefficients or the probabilities of
#'   survival, which are also in the data frame `fit$cumulative`.
#' @param id The column of persons, if follow-up is split into rows.
#' @inheritParams nr_glm
#' @inherit nr_glm return
#' @examplesIf requireNamespace("survival")
#' nr_cox(Surv(time, status == 2) ~ age + sex + wt.loss, survival::lung)
#' plot(nr_aalen(Surv(time, status == 2) ~ sex + wt.loss, survival::lung))
#' @export
nr_cox <- function(formula, data, ties = "efron", assume = "mar", method = NULL, auxiliary = NULL,
                   weights = NULL, counts = NULL, cluster = NULL, survey_strata = NULL,
                   variance = "adjusted", id = NULL, subset = NULL) {
  fit_call("cox", match.call())
}

#' @rdname nr_cox
#' @export
nr_aalen <- function(formula, data, times = NULL, assume = "mar", method = NULL, auxiliary = NULL,
                     weights = NULL, counts = NULL, cluster = NULL, survey_strata = NULL,
                     variance = "adjusted", id = NULL, subset = NULL) {
  fit_call("aalen", match.call())
}

#' @rdname nr_cox
#' @export
nr_survival <- function(formula, data, times = NULL, assume = "mar", method = NULL,
                        auxiliary = NULL, weights = NULL, counts = NULL, cluster = NULL,
                        survey_strata = NULL, variance = "adjusted", subset = NULL, id = NULL) {
  fit_call("survival", match.call())
}

#' Marginal models for repeated measures with missing values
#'
#' The data are in long form. `weights()` has a value for each row, and `estfun()` a row for each
#' subject.
#'
#' @param id,time The columns of subjects and of occasions.
#' @param correlation The working correlation, such as `"independence"` or `"exchangeable"`.
#' @inheritParams nr_glm
#' @inherit nr_glm return
#' @examples
#' early <- subset(ChickWeight, Time %in% c(0, 10, 20))
#' nr_gee(weight ~ Time, early, id = Chick, time = Time)
#' @export
nr_gee <- function(formula, data, id, time, family = stats::gaussian, correlation = "independence",
                   assume = "mar", method = NULL, auxiliary = NULL, weights = NULL, counts = NULL,
                   cluster = NULL, survey_strata = NULL, variance = "adjusted", subset = NULL) {
  fit_call("gee", match.call())
}

#' An average treatment effect with missing values
#'
#' The outcome model's predictions are averaged with everyone treated and with no one treated.
#'
#' @param treatment A column with two values. The treated arm is `TRUE`, 1 or the second level.
#' @param scale `"difference"`, `"ratio"` or `"odds-ratio"`. Ratios are reported as logarithms.
#' @inheritParams nr_glm
#' @inherit nr_glm return
#' @examples
#' days <- transform(airquality, calm = Wind < 10)
#' nr_effect(Ozone ~ calm * Temp + Solar.R, days, treatment = calm)
#' @export
nr_effect <- function(formula, data, treatment, family = stats::gaussian, scale = "difference",
                      assume = "mar", method = NULL, auxiliary = NULL, weights = NULL,
                      counts = NULL, cluster = NULL, survey_strata = NULL, variance = "adjusted",
                      subset = NULL) {
  fit_call("effect", match.call())
}

#' Solve your own estimating equations with missing values
#'
#' @param equations A function of the parameters and of a data frame of complete rows. It returns
#'   a matrix with a row for each of those and a column for each parameter.
#' @param variables The columns that it reads, as names or a one-sided formula.
#' @param start Starting values. Their names become those of the estimates.
#' @param derivative Optionally, a function of the same arguments that returns an array of rows by
#'   equations by parameters.
#' @inheritParams nr_glm
#' @inherit nr_glm return
#' @examples
#' moments <- function(theta, rows) {
#'   cbind(rows$Ozone - theta["mean"], (rows$Ozone - theta["mean"])^2 - theta["variance"])
#' }
#' nr_solve(moments, airquality, ~ Ozone, c(mean = 40, variance = 900), auxiliary = ~ Temp)
#' @export
nr_solve <- function(equations, data, variables, start, derivative = NULL, assume = "mar",
                     method = NULL, auxiliary = NULL, weights = NULL, counts = NULL, cluster = NULL,
                     survey_strata = NULL, variance = "adjusted", subset = NULL) {
  fit_call("solve", match.call())
}
