# Data frames as Python is to read them: plain vectors, and the number of missing values in each.

check_data <- function(data, argument = "data") {
  if (!is.data.frame(data)) {
    abort(argument, " must be a data frame, not ", class(data)[1], ". Use as.data.frame().")
  }
}

# Bytes that are not valid in their text's encoding become the likes of <e9>.
as_utf8 <- function(x) {
  x <- enc2utf8(x)
  broken <- which(!validUTF8(x))
  if (length(broken)) x[broken] <- iconv(x[broken], "UTF-8", "UTF-8", "byte")
  x
}

# With a name that is not in the data, every column is sent, so that the error can suggest one.
frame_for_python <- function(data, columns = names(data)) {
  keep <- names(data) %in% columns | !all(columns %in% names(data))
  if (!any(keep)) keep[] <- TRUE
  values <- lapply(unclass(data)[keep], column_for_python)
  structure(
    unname(values),
    names = as_utf8(names(data)[keep]),
    gaps = unname(vapply(values, function(x) sum(is.na(x)), 0L)),
    class = "data.frame"
  )
}

column_for_python <- function(x) {
  if (is.matrix(x) && ncol(x) == 1) x <- as.vector(x)
  if (inherits(x, "haven_labelled")) x <- from_labelled(x)
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (is.character(x) && is.null(dim(x))) x <- factor(unclass(x))
  if (is.factor(x)) plain_factor(x) else plain_numbers(x)
}

plain_factor <- function(x) {
  if (anyNA(levels(x))) x <- factor(x, exclude = NA)
  classes <- c(if (is.ordered(x)) "ordered", "factor")
  structure(as.integer(x), levels = as_utf8(levels(x)), class = classes)
}

plain_numbers <- function(x) {
  if (!is.null(dim(x)) || !typeof(x) %in% c("logical", "integer", "double")) {
    return(unusable(x))
  }
  if (inherits(x, "integer64") && !isNamespaceLoaded("bit64")) {
    return(unusable(x)) # without that package, its bits would be read as those of a double
  }
  kind <- intersect(class(x), c("Date", "POSIXct", "difftime"))
  if (length(kind)) {
    return(structure(as.double(unclass(x)), class = kind, units = attr(x, "units")))
  }
  if (is.object(x) && !is.logical(x)) as.double(x) else as.vector(unclass(x))
}

unusable <- function(x) {
  description <- paste("an R", if (is.null(dim(x))) typeof(x) else "matrix")
  structure(ifelse(missing_rows(x), NA, TRUE), class = "unusable", description = description)
}

missing_rows <- function(x) {
  is_missing <- is.na(x)
  unname(if (is.null(dim(is_missing))) is_missing else rowSums(is_missing) > 0)
}

# The codes of one of haven's columns, with those that it declares missing as NA.
labelled_codes <- function(x) {
  codes <- as.vector(unclass(x))
  codes[codes %in% attr(x, "na_values")] <- NA
  range <- attr(x, "na_range")
  if (!is.null(range)) codes[which(codes >= range[1] & codes <= range[2])] <- NA
  codes
}

# A factor in the order of the codes if every value has a label, and otherwise the codes.
from_labelled <- function(x) {
  codes <- labelled_codes(x)
  labels <- attr(x, "labels", exact = TRUE)
  observed <- sort(unique(codes))
  if (!length(observed) || !all(observed %in% labels)) {
    return(codes)
  }
  text <- names(labels)[match(observed, labels)]
  repeated <- text %in% text[duplicated(text)]
  text[repeated] <- paste0(text[repeated], " (", observed[repeated], ")")
  factor(codes, observed, text)
}

# A partly labelled column is taken as numbers, and its labels often mean "refused" or "unknown".
review_labels <- function(data, columns) {
  for (name in intersect(names(data), columns)) {
    x <- data[[name]]
    if (!inherits(x, "haven_labelled") || is.factor(from_labelled(x))) next
    labels <- attr(x, "labels", exact = TRUE)
    used <- labels[!is.na(labels) & labels %in% labelled_codes(x)]
    if (length(used)) {
      advise(
        "The column ", name, " keeps its codes, because only some have labels: ",
        toString(utils::head(paste(used, "=", names(used)), 4)), ". Set any that mean missing ",
        "to NA, or use haven::as_factor() or haven::zap_labels()."
      )
    }
  }
}

# Rows that come back from Python, with each column of the type that it has in `data`. With
# `codes`, a labelled column is labelled again, and otherwise it stays a factor.
frame_from_python <- function(rows, data, codes = TRUE) {
  at <- match(names(rows), as_utf8(names(data)))
  names(rows)[!is.na(at)] <- names(data)[at[!is.na(at)]]
  for (name in intersect(names(rows), names(data))) {
    original <- data[[name]]
    if (inherits(original, "haven_labelled") && !codes) original <- from_labelled(original)
    rows[[name]] <- restore_column(rows[[name]], original)
  }
  rows
}

# Text that is not valid in this locale was escaped on its way to Python, and must be itself again.
restore_text <- function(x, known) {
  if (is.factor(x) && is.character(known)) {
    at <- match(levels(x), as_utf8(known))
    levels(x)[!is.na(at)] <- known[at[!is.na(at)]]
  }
  x
}

restore_column <- function(x, original) {
  x <- restore_text(x, if (is.character(original)) unique(original) else levels(original))
  if (inherits(original, "haven_labelled")) {
    known <- from_labelled(original)
    if (is.factor(known)) x <- labelled_codes(original)[match(as.character(x), known)]
    kept <- attributes(original)[c("labels", "class")]
    return(`attributes<-`(as.vector(x), kept[lengths(kept) > 0]))
  }
  if (is.factor(original)) {
    levels <- union(setdiff(levels(original), NA), levels(x))
    restored <- factor(as.character(x), levels, ordered = is.ordered(original))
    return(structure(restored, contrasts = attr(original, "contrasts")))
  }
  if (is.character(original)) as.character(x) else restore_time(x, original)
}

# Python counts dates and durations in days.
restore_time <- function(days, original) {
  if (is.object(days)) {
    days
  } else if (inherits(original, "Date")) {
    .Date(days)
  } else if (inherits(original, "POSIXt")) {
    .POSIXct(round(days * 86400, 5), attr(original, "tzone")[1])
  } else if (inherits(original, "difftime")) {
    `units<-`(.difftime(days, "days"), units(original))
  } else {
    days
  }
}
