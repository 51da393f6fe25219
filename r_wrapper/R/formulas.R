# R multiplies a formula out and evaluates its expressions. Python is told the terms, and calls
# back for the value of each expression on the rows where its variables are seen.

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
    text = enc2utf8(deparse1(if (response) formula else formula[[2]])),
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

describe_variable <- function(expr, env, registry, coded, spanning = FALSE) {
  if (identical(expr, quote(.))) {
    use_columns(registry, names(registry$data))
    return(list(dot = TRUE))
  }
  if (function_name(expr) %in% c("offset", "strata", "Surv")) {
    return(describe_special(expr, env, registry))
  }
  if (is.name(expr)) {
    name <- enc2utf8(as.character(expr))
    use_columns(registry, name)
    if (!coded || !needs_contrasts(registry$data[[name]], spanning)) {
      return(list(column = name))
    }
  }
  describe_expression(expr, env, registry, coded, spanning)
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
  label <- enc2utf8(deparse1(expr, backtick = TRUE))
  if (function_name(expr) %in% c("|", "||", "cluster", "frailty", "tt", "pspline", "ridge", "s")) {
    abort(
      "The term ", label, " is not supported: there are no random, penalised or time-varying ",
      "effects. cluster = allows for grouped rows, and splines::ns() for curves."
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
    columns = as.list(enc2utf8(columns)), categorical = wraps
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

# Python's request for an expression's values. The first one fixes knots, centres and the like.
evaluate_expression <- function(request, registry) {
  entry <- registry$expressions[[request$term]]
  rows <- frame_from_python(request$data, registry$data, codes = !is.name(entry$expr))
  learning <- is.null(request$learned)
  value <- tryCatch(
    {
      expr <- if (learning) freeze(entry$expr, rows, entry$env) else unserialize(request$learned)
      eval(expr, rows, entry$env)
    },
    error = function(e) abort("Cannot evaluate ", entry$label, ": ", conditionMessage(e))
  )
  if (NROW(value) != nrow(rows)) {
    abort(entry$label, " must give one value for each row. Put its variables in the data.")
  }
  if (learning) expr <- stats::makepredictcall(value, expr)
  c(
    list(learned = serialize(expr, NULL)),
    if (is.matrix(value)) matrix_term(value) else vector_term(value, entry, learning)
  )
}

# Replaces summaries such as mean(x) by their values, so that they hold for new rows too.
freeze <- function(expr, rows, env) {
  if (!is.call(expr) || function_name(expr) %in% c("function", "~", "::", "$", "@")) {
    check_outside(expr, rows, env)
    return(expr)
  }
  for (i in seq_along(expr)[-1]) {
    if (identical(expr[[i]], quote(expr = ))) next # nolint: spaces_inside_linter.
    part <- freeze(expr[[i]], rows, env)
    if (is.call(part) && any(all.vars(part) %in% names(rows))) {
      value <- tryCatch(suppressWarnings(eval(part, rows, env)), error = function(e) NULL)
      if (is_summary(value, part, rows)) part <- value
    }
    expr[i] <- list(part)
  }
  expr
}

is_summary <- function(value, call, rows) {
  is.atomic(value) && length(value) && NROW(value) != nrow(rows) && function_name(call) != "["
}

# Python sorts the rows, so a vector from outside the data would be out of step with them.
check_outside <- function(expr, rows, env) {
  if (function_name(expr) %in% c("function", "~") || deparse1(expr) %in% names(rows)) {
    return()
  }
  value <- tryCatch(eval(expr, env), error = function(e) NULL)
  if (!is.function(value) && NROW(value) >= max(nrow(rows), 11)) {
    abort(
      deparse1(expr), " has a value for each row, but is not a column of the data. Add it as a ",
      "column, so that its gaps are counted."
    )
  }
}

matrix_term <- function(value) {
  columns <- lapply(seq_len(ncol(value)), function(j) as.double(unclass(value)[, j]))
  names(columns) <- colnames(value) %||% seq_along(columns)
  list(values = frame_for_python(list2DF(columns)), has_fields = ncol(value) > 1)
}

vector_term <- function(value, entry, learning) {
  contrasts <- NULL
  if (entry$coded && needs_contrasts(value, entry$spanning)) {
    value <- if (is.logical(value)) factor(value, c(FALSE, TRUE)) else as.factor(value)
    if (learning) contrasts <- contrast_columns(value, entry$label)
  }
  values <- frame_for_python(list2DF(list(value = value)))
  list(values = values, has_fields = FALSE, contrasts = contrasts)
}

contrast_columns <- function(x, label) {
  if (nlevels(droplevels(x)) < nlevels(x)) {
    chosen <- attr(x, "contrasts")
    if (is.matrix(chosen)) {
      abort(label, " has contrasts for levels that no row has. Drop those, and set them again.")
    }
    x <- structure(droplevels(x), contrasts = chosen)
  }
  if (nlevels(x) > 1) matrix_term(stats::contrasts(x))$values
}
