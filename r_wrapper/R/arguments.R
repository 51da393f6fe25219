# A call's arguments, as values that Python can read.

describe_arguments <- function(spec, registry) {
  arguments <- spec$arguments
  named <- unlist(arguments[intersect(column_arguments, names(arguments))])
  use_columns(registry, named)
  if (!is.null(arguments$family)) arguments[c("family", "link")] <- describe_family(arguments)
  design <- named[!names(named) %in% c("treatment", "time", "group")]
  describe <- function(x, name) {
    if (name == "subset") {
      describe_condition(x, registry)
    } else if (name == "formula" && spec$target %in% c(regressions, "any")) {
      describe_model(x, registry, c(design, "(subset)"))
    } else if (name == "variables") {
      describe_variables(x, registry)
    } else if (name %in% term_arguments) {
      describe_terms(x, name, registry, coded = name == "auxiliary")
    } else if (name %in% c("equations", "derivative") && is.function(x)) {
      list(.kind = "function", name = name)
    } else {
      describe_value(x, registry)
    }
  }
  Map(describe, arguments, names(arguments))
}

describe_family <- function(arguments) {
  family <- arguments$family
  if (is.function(family)) family <- family()
  if (!inherits(family, "family")) {
    return(list(family, arguments$link))
  }
  if (startsWith(family$family, "Negative Binomial")) {
    abort('The dispersion cannot be fixed. Use family = "negative-binomial", which estimates it.')
  }
  # Standard errors are robust anyway, so a quasi-family is its parent.
  list(sub("^quasi(.)", "\\1", tolower(family$family)), family$link)
}

describe_model <- function(formula, registry, design) {
  if (inherits(formula, "nr_python_formula")) {
    return(describe_value(as_sent(unclass(formula)), registry))
  }
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort("formula must have the form outcome ~ terms.")
  }
  data <- registry$data
  dot <- list2DF(lapply(unclass(data)[!names(data) %in% design], function(x) logical()))
  describe_formula(formula, registry, dot = dot)
}

# A one-sided formula, or names of columns. Text is never read as code.
describe_terms <- function(x, argument, registry, coded = TRUE) {
  if (inherits(x, "nr_python_formula")) x <- as_sent(unclass(x))
  if (inherits(x, c("NULL", "nr_sent"))) {
    return(describe_value(x, registry))
  }
  if (deparse1(x) %in% c('"."', "~.")) {
    use_columns(registry, names(registry$data))
    return(".")
  }
  if (is.character(x) && !anyNA(x)) {
    use_columns(registry, x)
    return(list(.kind = "columns", names = as.list(as_utf8(x))))
  }
  if (!is_one_sided(x)) {
    abort(argument, " must be a one-sided formula such as ~ a + b, or names of columns.")
  }
  describe_formula(x, registry, coded)
}

is_one_sided <- function(x) inherits(x, "formula") && length(x) == 2

describe_variables <- function(x, registry) {
  if (inherits(x, "formula")) {
    if (!identical(all.vars(x), setdiff(all.names(x), c("~", "+")))) {
      abort("variables must only name columns, as in ~ a + b. Transform them in the function.")
    }
    x <- all.vars(x)
  }
  if (is.character(x)) use_columns(registry, x)
  describe_value(if (is.character(x)) as.list(x) else x, registry)
}

describe_value <- function(x, registry) {
  if (inherits(x, "nr_sent")) {
    use_columns(registry, names(registry$data))
    return(x[[1]])
  }
  if (inherits(x, "nr_assumption")) {
    return(describe_assumption(x, registry))
  }
  if (inherits(x, c("nr_as_is", "nr_hypothesis", "nr_where"))) {
    return(describe_option(x, registry))
  }
  if (is.list(x)) {
    return(with_names(lapply(x, describe_value, registry), x))
  }
  if (is.null(x)) {
    return(NULL)
  }
  if (!is.atomic(x) || is.complex(x)) {
    abort("A ", class(x)[1], " cannot be used here. For an assumption, call it: mar().")
  }
  plain_value(x)
}

describe_option <- function(x, registry) {
  switch(class(x),
    nr_as_is = x[[1]],
    nr_hypothesis = describe_hypothesis(x[[1]], x[[2]], registry),
    nr_where = describe_condition(x[[1]], registry)
  )
}

# R's users write 100 where Python needs an integer.
plain_value <- function(x) {
  values <- as.vector(x)
  if (is.character(values)) values <- as_utf8(values)
  if (is.double(values) && isTRUE(all(values == round(values) & abs(values) < 2^31))) {
    values <- as.integer(values)
  }
  with_names(values, x)
}

with_names <- function(x, source) {
  stats::setNames(x, if (!is.null(names(source))) as_utf8(names(source)))
}
