# A fit keeps the values that its formulas and functions take from outside the data. So it means
# the same after a loop has moved on, and in another session.

keep_used <- function(x, columns, seen = character()) {
  if (inherits(x, "formula")) {
    environment(x) <- kept_in(environment(x), formula_names(x, columns), seen)
  } else if (is_own_function(x)) {
    environment(x) <- kept_in(environment(x), suppressWarnings(codetools::findGlobals(x)), seen)
  } else if (is.list(x) && (!is.object(x) || inherits(x, c("nr_assumption", "nr_conditions")))) {
    x[] <- lapply(x, keep_used, columns, seen)
  }
  x
}

formula_names <- function(x, columns) union(setdiff(all.vars(x), columns), setdiff(called(x), ""))

# One that assigns outside itself must go on doing so there.
is_own_function <- function(x) {
  typeof(x) == "closure" && !isS4(x) && !isNamespace(environment(x)) &&
    !"<<-" %in% all.names(body(x))
}

kept_in <- function(env, names, seen = character()) {
  found <- users_values(env, setdiff(names, seen))
  if (!length(found)) {
    return(env)
  }
  keep <- function(x, name) if (is.function(x)) keep_used(x, NULL, c(seen, name)) else x
  list2env(Map(keep, found, names(found)), parent = env)
}

# Of these names, the ones that are defined in the workspace or in a function, not in a package.
users_values <- function(env, names) {
  found <- list()
  while (is.environment(env) && environmentName(env) %in% c("", "R_GlobalEnv")) {
    for (name in setdiff(names, names(found))) {
      if (exists(name, env, inherits = FALSE)) {
        try(found[name] <- list(get(name, env)), silent = TRUE) # an argument may be missing
      }
    }
    env <- parent.env(env)
  }
  found
}

# For update(): the new terms see today's values, and the old ones those that were kept.
merged_environment <- function(old, change, columns) {
  now <- users_values(environment(change), formula_names(change, columns))
  staying <- if ("." %in% all.vars(change[[length(change)]])) formula_names(old, columns)
  before <- users_values(environment(old), intersect(names(now), staying))
  for (name in names(before)) {
    if (!identical(before[[name]], now[[name]], ignore.environment = TRUE)) {
      abort(name, " has changed since this fit used it. Write the whole formula, without a dot.")
    }
  }
  if (length(now)) list2env(now, parent = environment(old)) else environment(old)
}
