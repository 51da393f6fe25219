# The R side of nr.r.mice(). The value of this script is a function that answers one message.

# The imputed values of each incomplete column, one imputation after another.
impute <- function(data, n_missing, m, seed, options) {
  stopifnot(vapply(data, function(x) sum(is.na(x)), 0) == n_missing)
  if (!is.null(options$formulas)) {
    formulas <- lapply(options$formulas, stats::as.formula, env = globalenv())
    options$formulas <- mice::name.formulas(formulas)
  }
  if (!is.null(names(options$method))) {
    chosen <- options$method
    methods <- do.call(mice::make.method, c(list(data), options[names(options) == "defaultMethod"]))
    methods[names(chosen)] <- chosen
    options$method <- if (is.null(options$formulas)) methods else methods[names(options$formulas)]
  }
  run <- function(...) mice::mice(data, m = m, seed = seed, printFlag = FALSE, ...)
  imputed <- withCallingHandlers(do.call(run, options), warning = function(w) {
    if (grepl("logged events", conditionMessage(w))) invokeRestart("muffleWarning")
  })
  completed <- mice::complete(imputed, "all")
  fill <- function(j) {
    values <- lapply(completed, function(one) as.numeric(one[[j]][is.na(data[[j]])]))
    matrix(unlist(values, use.names = FALSE), ncol = m)
  }
  list(
    values = lapply(seq_along(data), fill),
    methods = as.list(imputed$method),
    events = imputed$loggedEvents,
    version = format(utils::packageVersion("mice"))
  )
}

# One completed data set's estimates, their covariance, and the degrees of freedom that pool() takes.
described <- function(model, df) {
  list(
    estimates = as.list(unname(stats::coef(model))),
    covariance = unname(stats::vcov(model)),
    df = df
  )
}

regress <- function(x, y, offset, family, link) {
  family <- switch(family,
    gaussian = stats::gaussian, binomial = stats::binomial,
    poisson = stats::poisson, gamma = stats::Gamma
  )
  link <- stats::make.link(link)
  model <- stats::glm(y ~ 0 + x, family(link), offset = offset)
  if (!model$converged) stop("glm() did not converge on a completed data set.")
  described(model, model$df.residual)
}

hazards <- function(x, times, event, shift, stratum, ties) {
  strata <- survival::strata
  offset <- stats::offset
  outcome <- do.call(survival::Surv, c(times, list(event)))
  model <- survival::coxph(outcome ~ x + strata(stratum) + offset(shift), ties = ties)
  described(model, max(model$nevent - ncol(x), 1))
}

# Barnard and Rubin's degrees of freedom, and the fraction of missing information.
pool <- function(estimates, variances, df) {
  pooled <- lapply(seq_len(ncol(estimates)), function(j) {
    mice::pool.scalar(estimates[, j], variances[, j], n = df + 1, k = 1)
  })
  data.frame(df = vapply(pooled, `[[`, 0, "df"), fmi = vapply(pooled, `[[`, 0, "fmi"))
}

functions <- list(impute = impute, regress = regress, hazards = hazards, pool = pool)

function(message) {
  # The caller's random numbers go on as if this had not run.
  if (exists(".Random.seed", globalenv())) {
    stream <- get(".Random.seed", globalenv())
    on.exit(assign(".Random.seed", stream, globalenv()))
  } else {
    on.exit(suppressWarnings(rm(".Random.seed", envir = globalenv())))
  }
  warnings <- character()
  keep <- function(w) {
    warnings <<- union(warnings, conditionMessage(w))
    invokeRestart("muffleWarning")
  }
  run <- function(...) functions[[message$name]](...)
  reply <- tryCatch(
    list(value = withCallingHandlers(do.call(run, message$arguments), warning = keep)),
    packageNotFoundError = function(e) list(absent = e$package),
    error = function(e) list(error = conditionMessage(e))
  )
  c(reply, list(warnings = as.list(warnings)))
}
