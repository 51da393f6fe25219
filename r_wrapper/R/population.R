#' The population that a regression describes
#'
#' When a predictor has missing values, the rows that have it need not stand for everyone, and an
#' average over them is biased. These rows do stand for everyone once they are weighted. They are
#' all the rows if no predictor is missing; under multiple imputation, ten completed copies; and
#' otherwise the complete rows, weighted so that each predictor has the mean that the fit's own
#' assumption and method give it. Sampling weights, counts and `subset` are included, and in long
#' data each subject counts equally.
#'
#' emmeans uses them by itself. marginaleffects uses the data as they are, and stops where that
#' would mislead: give it `newdata = nr_population(fit), wts = ".weight"`. Both take the rows as
#' fixed, whereas the standard errors of [nr_margins()] allow for their being estimated.
#'
#' @param fit A regression.
#' @return A data frame, with the column `.weight`.
#' @examples
#' fit <- nr_glm(Wind ~ Ozone, airquality, auxiliary = ~ Temp)
#' with(nr_population(fit), weighted.mean(Ozone, .weight))
#' @export
nr_population <- function(fit) {
  found <- population(fit)
  if (length(found$unknown)) {
    abort(
      "This fit's assumption does not identify the distribution of ", toString(found$unknown),
      ". Use predict() at chosen values."
    )
  }
  `rownames<-`(replace(found$rows, ".weight", list(found$weight)), NULL)
}

population <- function(fit) {
  if (inherits(fit, "nr_fit")) need_regression(fit, "nr_population()")
  found <- ask_about(fit, "population")
  rows <- as.data.frame(fit$data)[found$rows$row, , drop = FALSE]
  if (!is.null(found$filled)) {
    filled <- frame_from_python(found$filled, fit$data)
    rows[names(filled)] <- filled
  }
  list(rows = rows, weight = found$rows$weight, unknown = as.character(found$unknown))
}
