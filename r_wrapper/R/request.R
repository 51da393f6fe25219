# From the arguments of a call to the message that Python answers.
#
# A fit keeps its `spec`: the target and its arguments, as R values. Whatever needs Python later
# sends the spec and the data again, so a fit holds no pointer and survives saveRDS().

term_arguments <- c("formula", "by", "auxiliary", "variables")
working_arguments <- c("propensity", "imputation", "basis", "marginal")
column_arguments <- c(
  "weights", "counts", "cluster", "survey_strata", "id", "time", "treatment", "group"
)
regressions <- c(
  "glm", "ordinal", "multinomial", "cox", "aalen", "survival", "gee", "effect", "mmrm"
)

# The body of every target's function, whose frame is `frame`.
fit_call <- function(target, call, frame = parent.frame(), caller = parent.frame(2)) {
  force(caller)
  names <- names(formals(paste0("nr_", target)))
  absent <- vapply(names, function(name) identical(frame_expr(name, frame), quote(expr = )), NA) # nolint
  if (any(absent)) abort("The argument ", names[absent][1], " is needed, and has no default.")
  given <- read_call(setdiff(names, "data"), frame, frame$data, caller)
  spec <- list(target = target, arguments = given$arguments)
  spec$design <- given$design
  estimate(spec, given$data, call)
}

# The arguments and the data, which may come as a survey design.
read_call <- function(names, frame, data, caller) {
  survey <- if (is_design(data)) read_design(data)
  check_data(data <- survey$data %||% data)
  given <- with_design(read_arguments(names, frame, data, caller), survey)
  given$arguments <- keep_used(given$arguments, names(data))
  given
}

frame_expr <- function(name, frame) do.call(substitute, list(as.name(name), frame))

# Arguments that name a column may also be bare names, expressions or vectors, as in lm(). Those
# that are not yet columns are added to the data.
read_arguments <- function(names, frame, data, caller, columns = column_arguments) {
  arguments <- list()
  for (name in names) {
    expr <- frame_expr(name, frame)
    value <- if (name == "subset") {
      subset_value(expr, frame, data, caller)
    } else if (name %in% columns) {
      column_value(expr, name, frame, data, caller)
    } else {
      frame[[name]]
    }
    if (name %in% c(columns, "subset") && is_vector(value)) {
      data[[paste0("(", name, ")")]] <- check_length(value, name, data)
      value <- paste0("(", name, ")")
    }
    if (name %in% c("assume", "method") && is.function(value)) value <- value()
    if (name == "formula" && is_formula_text(value, data)) value <- text_formula(value, caller)
    arguments[name] <- list(value)
  }
  list(arguments = arguments, data = data)
}

is_vector <- function(x) !is.null(x) && !is_one_sided(x) && !(is.character(x) && length(x) == 1)

column_value <- function(expr, name, frame, data, caller) {
  if (is.name(expr) && as.character(expr) %in% names(data)) {
    return(as.character(expr))
  }
  value <- tryCatch(
    if (any(all.vars(expr) %in% names(data))) eval(expr, data, caller) else frame[[name]],
    error = function(e) abort("Cannot find ", name, " = ", deparse1(expr), ". Name a column.")
  )
  if (!inherits(value, "formula")) {
    return(value)
  }
  if (length(value) != 2 || !is.name(value[[2]])) {
    abort(name, " = ", deparse1(value), " must name one column, as in ~ x.")
  }
  as.character(value[[2]])
}

check_length <- function(value, name, data) {
  if (!is.atomic(value) || length(value) != nrow(data)) {
    abort(name, " must name a column, or have a value for each of the ", nrow(data), " rows.")
  }
  value
}

is_formula_text <- function(x, data) {
  is.character(x) && length(x) == 1 && !x %in% names(data) && grepl("~", x, fixed = TRUE)
}

text_formula <- function(text, env) {
  expr <- tryCatch(str2lang(text), error = function(e) NULL)
  if (function_name(expr) != "~") abort(encodeString(text, quote = '"'), " is not an R formula.")
  eval(expr, env)
}

estimate <- function(spec, data, call) {
  value <- ask(spec, data, "fit")
  for (text in design_warning(spec$design)) {
    advise(text)
    value$account <- rbind(value$account, list("WARNING", text))
  }
  new_fit(value, spec, data, call)
}

new_fit <- function(value, spec, data, call) {
  structure(c(value, list(call = call, spec = spec, data = data)), class = "nr_fit")
}

# Repeat a fit in Python, or restore it there, and then do `action` with it.
ask_about <- function(fit, action, options = list(), ...) {
  if (!inherits(fit, "nr_fit")) {
    abort("fit must come from nr_glm() or another target, and is a ", class(fit)[1], ".")
  }
  ask(fit$spec, fit$data, action, options, as.list(unname(fit$coefficients)), saved(fit), ...)
}

# A refit may not give the results of an earlier release. Version 1 of the format has no `version`.
saved <- function(fit) {
  if ((version <- fit$version %||% 1L) < 3) {
    ordinary <- fit$method == "cc" || fit$patterns == 1
    cases <- if (ordinary) unname(fit$coefficients) else fit$details$complete_cases$estimate
    list(
      version = version, covariance = unname(fit$covariance), df = min(term_df(fit)),
      complete_cases = as.list(cases)
    )
  }
}

ask <- function(spec, data, action, options = list(), estimates = NULL, saved = NULL,
                newdata = NULL, all_columns = FALSE) {
  registry <- new_registry(with_absent_units(data, spec))
  arguments <- describe_arguments(spec, registry)
  options <- lapply(options, describe_value, registry)
  if (all_columns) use_columns(registry, names(data))
  if (action == "fit") review_labels(data, registry$columns)
  if (!is.null(newdata)) options$data <- new_rows(newdata, data, registry$columns)
  message <- list(
    action = action, target = spec$target, arguments = arguments, scope = spec$scope,
    options = options, estimates = estimates, saved = saved,
    data = frame_for_python(registry$data, registry$columns)
  )
  send(message, function(request) {
    if (!is.null(request$function_number)) {
      value <- registry$functions[[request$function_number]](request$theta)
      list(values = as.list(as.double(value)), names = as.list(as_utf8(c(names(value), ""))))
    } else if (is.null(request$call)) {
      evaluate_expression(request, registry)
    } else {
      evaluate_equations(request, spec$arguments, data)
    }
  })
}

# New rows of a labelled column are read as the fit read it, whichever codes they happen to have.
new_rows <- function(newdata, data, columns) {
  check_data(newdata, "newdata")
  columns <- intersect(columns, names(newdata))
  for (name in columns[vapply(data[columns], inherits, NA, "haven_labelled")]) {
    x <- newdata[[name]]
    if (inherits(x, "haven_labelled") || is.numeric(x)) {
      x <- labelled_codes(x)
      known <- from_labelled(data[[name]])
      labels <- as.character(known)[match(x, labelled_codes(data[[name]]))]
      newdata[[name]] <- if (is.factor(known)) ifelse(is.na(labels), as.character(x), labels) else x
    }
  }
  frame_for_python(newdata, columns)
}

# Python's request for the user's estimating function, or for its derivative.
evaluate_equations <- function(request, arguments, data) {
  theta <- stats::setNames(request$theta, names(arguments$start))
  value <- arguments[[request$call]](theta, frame_from_python(request$data, data))
  if (is.data.frame(value)) value <- as.matrix(value)
  if (!is.numeric(value)) abort(request$call, " must return numbers, not ", class(value)[1], ".")
  array(as.double(value), if (length(dim(value)) > 1) dim(value) else c(length(value), 1))
}
