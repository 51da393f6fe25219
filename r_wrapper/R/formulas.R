# R multiplies a formula out and evaluates its expressions. Python is told the terms, and calls
# back for the value of each expression on the rows where its variables are observed.

categorical_calls <- c("factor", "as.factor", "ordered", "as.ordered", "relevel", "C", "as_factor")

# Collects the columns and the expressions that the formulas of one analysis use.
new_registry <- function(data) {
  list2env(list(data = data, columns = character(), expressions = list()), parent = emptyenv())
}

use_columns <- function(registry, names) registry$columns <- union(registry$columns, names)

# `coded` says that the terms make a model matrix, so that contrasts apply. With `dot`, a "." is
# those columns; otherwise Python chooses them.
describe_formula <- function(formula, registry, coded = TRUE, dot = NULL) {
  terms <- tryCatch(
    stats::terms(formula, data = dot, allowDotAsName = is.null(dot)),
    error = function(e) abort("Cannot read ", deparse1(formula), ": ", conditionMessage(e), ".")
  )
  variables <- as.list(attr(terms, "variables"))[-1]
  table <- attr(terms, "factors")
  if (!length(table)) table <- matrix(0, length(variables), 0)
  response <- attr(terms, "response")
  if (response && any(table[1, ] > 0)) {
    abort(deparse1(variables[[1]]), " is on both sides of the formula. Remove it from the right.")
  }
  # Where R would give a logical a column for each of its values, it has to be a factor.
  spanning <- rowSums(table == 2) > 0 | !attr(terms, "intercept")
  describe <- function(i, coded = FALSE) {
    describe_variable(variables[[i]], environment(formula), registry, coded, spanning[[i]])
  }
  products <- lapply(seq_len(ncol(table)), function(j) unname(which(table[, j] > 0)))
  unused <- setdiff(seq_along(variables), c(response, unlist(products), attr(terms, "offset")))
  list(
    .kind = "formula",
    text = as_utf8(deparse1(if (response) formula else formula[[2]])),
    response = if (response) describe(1),
    terms = lapply(c(products, as.list(attr(terms, "offset"))), lapply, describe, coded),
    intercept = attr(terms, "intercept") == 1,
    removed = if (is.null(dot) && "." %in% all.vars(formula)) lapply(unused, describe) else list()
  )
}

function_name <- function(expr) {
  head <- if (is.call(expr)) expr[[1]]
  if (is.call(head) && identical(head[[1]], quote(`::`))) head <- head[[3]]
  if (is.name(head)) as.character(head) else ""
}

called <- function(expr) {
  if (is.call(expr)) c(function_name(expr), unlist(lapply(Filter(is.call, as.list(expr)), called)))
}

describe_variable <- function(expr, env, registry, coded, spanning = FALSE) {
  if (identical(expr, quote(.))) {
    use_columns(registry, names(registry$data))
    return(list(dot = TRUE))
  }
  if (function_name(expr) %in% c("offset", "strata", "Surv")) {
    return(describe_special(expr, env, registry))
  }
  if (is.name(expr) && inherits(registry$data[[as.character(expr)]], "Surv")) {
    return(describe_special(split_surv(as.character(expr), registry), env, registry))
  }
  if (is.name(expr)) {
    name <- as.character(expr)
    use_columns(registry, name)
    if (!coded || !needs_contrasts(registry$data[[name]], spanning)) {
      return(list(column = as_utf8(name)))
    }
  }
  describe_expression(expr, env, registry, coded, spanning)
}

# A column that holds a Surv object is sent as its parts. This gives the call that joins them.
split_surv <- function(name, registry) {
  x <- registry$data[[name]]
  if (!attr(x, "type") %in% c("right", "counting")) {
    abort(name, ' is of type "', attr(x, "type"), '". Give right-censored times to one event.')
  }
  parts <- sprintf("%s (%s)", name, colnames(x))
  registry$data[parts] <- lapply(seq_along(parts), function(j) unclass(x)[, j])
  as.call(c(quote(Surv), lapply(parts, as.name)))
}

describe_special <- function(expr, env, registry) {
  special <- function_name(expr)
  arguments <- as.list(expr)[-1]
  if (special == "Surv") {
    known <- match(names(arguments), c("time", "time2", "event"))
    if (!all(names(arguments)[is.na(known)] == "")) {
      abort("Surv() takes only times and an event here. Remove its other arguments.")
    }
    arguments <- as.list(match.call(function(time, time2, event) NULL, expr))[-1]
  }
  described <- lapply(unname(arguments), describe_variable, env, registry, FALSE)
  list(special = special, arguments = described)
}

describe_expression <- function(expr, env, registry, coded, spanning) {
  label <- as_utf8(deparse1(expr, backtick = TRUE))
  if (function_name(expr) %in% c("|", "||", "cluster", "frailty", "tt", "pspline", "ridge", "s")) {
    abort(
      "The term ", label, " is not supported: there are no random, penalised or time-varying ",
      "effects. cluster = allows for grouped rows, and splines::ns() for curves."
    )
  }
  if (any(c("is.na", "complete.cases", "coalesce", "replace_na") %in% called(expr))) {
    abort(
      "The term ", label, " tests for missing values, but terms are evaluated only where their ",
      "variables are observed. If you mean it as a new variable, make it a column of the data."
    )
  }
  columns <- intersect(all.vars(expr), names(registry$data))
  if (!length(columns)) {
    abort(label, " uses no column of the data. Add its variables to the data, or mend their names.")
  }
  use_columns(registry, columns)
  # One number for each distinct expression, since Python knows a factor by its text.
  key <- paste(label, spanning && coded)
  if (is.null(registry$expressions[[key]]) || coded) {
    entry <- list(expr = expr, env = env, label = label, coded = coded, spanning = spanning)
    registry$expressions[[key]] <- entry
  }
  wraps <- is.name(expr) || (function_name(expr) %in% categorical_calls && is.name(expr[[2]]))
  list(
    term = match(key, names(registry$expressions)), label = label,
    columns = as.list(as_utf8(columns)), categorical = wraps
  )
}

# Whether R would code this column otherwise than by indicators of all but its first level.
needs_contrasts <- function(x, spanning) {
  if (inherits(x, "haven_labelled")) x <- from_labelled(x)
  if (!(is.factor(x) || is.character(x) || is.logical(x))) {
    return(FALSE)
  }
  default <- getOption("contrasts")[[1 + is.ordered(x)]]
  default != "contr.treatment" || !is.null(attr(x, "contrasts")) || (is.logical(x) && spanning)
}
