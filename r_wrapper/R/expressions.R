# R evaluates a formula's expressions whenever Python asks for them.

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
  if (learning) {
    expr <- stats::makepredictcall(value, expr)
    check_row_by_row(expr, value, rows, entry)
  }
  c(
    list(learned = serialize(expr, NULL)),
    if (is.matrix(value)) matrix_term(value) else vector_term(value, entry, learning)
  )
}

# Python sorts the rows, and asks again for some of them and for other values. So a term such as
# cumsum(x) or rank(x) would change its meaning.
check_row_by_row <- function(expr, value, rows, entry) {
  plain <- function(x) if (is.factor(x)) as.character(x) else as.vector(unclass(x))
  chosen <- seq_len(min(nrow(rows) %/% 2, 200))
  by_first <- order(rows[[1]])
  for (some in list(rev(chosen) * 2, by_first[chosen], rev(by_first)[chosen])) {
    expected <- plain(if (is.matrix(value)) value[some, ] else value[some])
    again <- tryCatch(
      plain(suppressWarnings(eval(expr, rows[some, , drop = FALSE], entry$env))),
      error = function(e) expected
    )
    if (!isTRUE(all.equal(again, expected, tolerance = 1e-6))) {
      abort(
        "The value of ", entry$label, " for one row depends on the other rows. Make it a column ",
        "of the data, or fix its breaks or other constants."
      )
    }
  }
}

# Fixes summaries such as mean(x), and what scale() or factor() learn, so that they hold for new
# rows too.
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
      part <- if (is_summary(value, part, rows)) value else with_learned(part, value)
    }
    expr[i] <- list(part)
  }
  expr
}

with_learned <- function(call, value) {
  if (is.factor(value) && function_name(call) %in% c("factor", "as.factor")) {
    return(as.call(list(quote(base::factor), call, levels = levels(value))))
  }
  stats::makepredictcall(value, call)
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
      "column, so that its missing values are counted."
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
