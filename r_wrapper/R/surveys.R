# The survey package's designs, as `data`.

design_arguments <- c("weights", "counts", "cluster", "survey_strata")

is_design <- function(x) inherits(x, c("survey.design", "svyrep.design"))

# The rows, with a column for each part of the design; the arguments that name those columns; and
# for the spec, the sampling units that subset() took out and what is `unused` of the design.
read_design <- function(design) {
  if (inherits(design, "svyrep.design")) {
    abort(
      "Replicate weights are not supported. Give the svydesign() with strata and clusters that ",
      "they were made from; nr_bootstrap() resamples those."
    )
  }
  if (!inherits(design, "survey.design2") || !is.data.frame(design$variables)) {
    abort(
      "A design of class ", class(design)[1], " is not supported. Give one that svydesign() made ",
      "from a data frame. Of two phases, give the first, with NA for what the second measured."
    )
  }
  data <- design$variables
  stratum <- factor(design$strata[[1]])
  cluster <- match(design$cluster[[1]], unique(design$cluster[[1]]))
  columns <- list(
    weights = unname(1 / design$prob), cluster = if (anyDuplicated(cluster)) cluster,
    survey_strata = if (isTRUE(design$has.strata) || !anyDuplicated(cluster)) stratum
  )
  columns <- Filter(length, columns)
  arguments <- lapply(stats::setNames(nm = names(columns)), sprintf, fmt = "(%s)")
  data[unlist(arguments)] <- columns
  first <- match(levels(stratum), stratum)
  absent <- design$fpc$sampsize[first, 1] - tapply(cluster, stratum, function(x) length(unique(x)))
  unused <- c(
    "finite population correction" = !is.null(design$fpc$popsize),
    "calibration" = !is.null(design$postStrata),
    "sampling without replacement" = !isFALSE(design$pps %||% FALSE)
  )
  facts <- list(absent = rep(first, absent), unused = names(which(unused)))
  list(data = data, arguments = arguments, design = facts)
}

# `given` holds the call's other arguments, and its data.
with_design <- function(given, survey) {
  if (is.null(survey)) {
    return(given)
  }
  clash <- names(Filter(Negate(is.null), given$arguments[design_arguments]))
  if (length(clash)) abort("data is a survey design, which sets ", clash[1], ". Leave that out.")
  given$arguments[design_arguments] <- survey$arguments[design_arguments]
  c(given, survey["design"])
}

design_warning <- function(design) {
  if (length(design$unused)) {
    paste0(
      "The standard errors allow for the design's weights, strata and clusters, but not for its ",
      paste(design$unused, collapse = " or "), ", so they are likely to be too large."
    )
  }
}

# A subgroup's variance depends on the units that have none of it. Each gets a row of no weight.
with_absent_units <- function(data, spec) {
  like <- spec$design$absent
  if (!length(like)) {
    return(data)
  }
  added <- nrow(data) + seq_along(like)
  data <- data[c(seq_len(nrow(data)), like), , drop = FALSE]
  data[["(weights)"]][added] <- 0
  for (name in unlist(spec$arguments[c("cluster", "id")])) {
    labels <- match(data[[name]], unique(data[[name]]), incomparables = NA)
    data[[name]] <- replace(labels, added, added)
  }
  data
}
