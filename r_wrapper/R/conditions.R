# Conditions on rows: `subset`, and the `where` of a tilt or a shift. Each is kept as a one-sided
# formula, or as the name of a column.

# As in glm(), `subset` is an expression in the columns, a logical vector or row numbers.
subset_value <- function(expr, frame, data, caller) {
  outside <- mget(setdiff(all.vars(expr), names(data)), caller, ifnotfound = 0, inherits = TRUE)
  uses_columns <- any(all.vars(expr) %in% names(data))
  is_long <- vapply(outside, function(x) NROW(x) == nrow(data), NA)
  if (uses_columns && !any(is_long) && !function_name(expr) %in% c("~", "which")) {
    return(eval(call("~", expr), caller))
  }
  value <- tryCatch(
    if (uses_columns) eval(expr, data, caller) else frame$subset,
    error = function(e) abort("In subset = ", deparse1(expr), ": ", conditionMessage(e))
  )
  if (is.numeric(value)) value <- rows_flag(value, nrow(data))
  if (is.logical(value)) value else as_condition(value, "subset", caller, data)
}

rows_flag <- function(rows, count) {
  if (anyNA(rows) || anyDuplicated(rows) || any(abs(rows) > count) || prod(range(rows)) < 0) {
    abort("Row numbers in subset must be distinct, and at most ", count, ". Or give a condition.")
  }
  replace(logical(count), rows, TRUE)
}

as_condition <- function(x, argument, env, data = NULL) {
  if (is.null(x) || is_one_sided(x) || inherits(x, "nr_sent")) {
    return(x)
  }
  if (!(is.character(x) && length(x) == 1)) {
    abort(argument, ' takes a condition, as in ~ arm == "drug", and not a ', class(x)[1], ".")
  }
  expr <- if (x %in% names(data)) as.name(x) else tryCatch(str2lang(x), error = function(e) NULL)
  if (is.null(expr)) abort(argument, " = ", encodeString(x, quote = '"'), " is not R code.")
  eval(if (function_name(expr) == "~") expr else call("~", expr), env)
}

# One condition, or a list of them.
read_where <- function(frame, env) {
  expr <- frame_expr("where", frame)
  where <- tryCatch(frame$where, error = function(e) {
    abort("where takes a formula. Write where = ~ ", deparse1(expr), ".")
  })
  if (inherits(where, "nr_sent") || (!is.list(where) && length(where) < 2) || is_one_sided(where)) {
    return(as_condition(where, "where", env))
  }
  structure(lapply(unname(where), as_condition, "where", env), class = "nr_conditions")
}

describe_condition <- function(x, registry) {
  if (inherits(x, "nr_conditions")) {
    return(lapply(x, describe_condition, registry))
  }
  if (!inherits(x, "formula")) {
    if (is.character(x)) use_columns(registry, x)
    return(describe_value(x, registry))
  }
  factor <- describe_variable(x[[2]], environment(x), registry, coded = FALSE)
  list(.kind = "condition", factor = factor)
}
