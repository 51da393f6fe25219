#' Estimates from data with missing values
#'
#' An analysis is three choices: what to estimate ([nr_glm()] and the other targets), why values
#' are missing ([assumptions]) and a method. Start with [nr_patterns()] and
#' `vignette("nonresponse")`.
#'
#' Errors have the class `nr_error`, and also `nr_input_error` or `nr_estimation_error` where the
#' fault is in the call or in solving its equations. Warnings have the class `nr_warning`.
#' @keywords internal
"_PACKAGE"

session <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) {
  when_loaded("reticulate", declare_requirement)
  when_loaded("emmeans", function(...) emmeans::.emm_register("nr_fit", pkgname))
  known <- getOption("marginaleffects_model_classes")
  options(marginaleffects_model_classes = union(known, "nr_fit"))
}

when_loaded <- function(package, action) {
  setHook(packageEvent(package, "onLoad"), action)
  if (isNamespaceLoaded(package)) action()
}

# A function of a serialized message and of the R function that Python may call back.
connect <- function() {
  service <- import_service()
  function(bytes, channel) {
    callback <- function(request) channel(as_raw(request))
    as_raw(service$answer(bytes, callback))
  }
}

as_raw <- function(x) if (is.raw(x)) x else reticulate::py_to_r(x)

pack <- function(x) serialize(x, NULL, xdr = FALSE, version = 2)

# Send a message to Python, and raise what it reports. `reply` answers Python's own requests.
send <- function(message, reply = NULL) {
  if (is.null(session$transport)) session$transport <- connect()
  noticed <- character()
  channel <- function(bytes) {
    request <- unserialize(bytes)
    if (!is.null(request$script)) {
      handle <- eval(parse(text = request$script), new.env(parent = baseenv()))
      return(pack(handle(request$message)))
    }
    keep <- function(w) {
      noticed <<- c(noticed, conditionMessage(w))
      invokeRestart("muffleWarning")
    }
    pack(tryCatch(
      list(value = withCallingHandlers(reply(request), warning = keep)),
      error = function(e) list(error = as_utf8(conditionMessage(e)))
    ))
  }
  answer <- unserialize(session$transport(pack(c(message, protocol = protocol)), channel))
  if (!is.null(answer$error)) abort(answer$error, class = answer$class)
  for (text in unique(c(noticed, unlist(answer$warnings)))) advise(text)
  answer$value
}

abort <- function(..., class = "nr_input_error") {
  stop(errorCondition(paste0(...), class = c(class, "nr_error")))
}

advise <- function(...) warning(warningCondition(paste0(...), class = "nr_warning"))

`%||%` <- function(x, otherwise) if (is.null(x)) otherwise else x

# For nr.r.to_r(): with Python as the host, messages go back to it and not through reticulate.
importer <- function(transport) {
  session$transport <- transport
  function(bytes) {
    sent <- unserialize(bytes)
    arguments <- sent$arguments
    class(arguments$assume) <- "nr_assumption"
    text <- arguments$formula
    for (name in intersect(c(term_arguments, "subset"), names(arguments))) {
      arguments[name] <- list(as_sent(arguments[[name]]))
    }
    if (is.character(text)) arguments$formula <- structure(text, class = "nr_python_formula")
    arguments$assume$arguments <- lapply(arguments$assume$arguments, as_sent)
    spec <- list(target = sent$target, arguments = arguments, scope = sent$scope)
    new_fit(sent$value, spec, sent$data, call(paste0("nr_", sent$target), formula = text))
  }
}

# Marks an argument that came from Python, and goes back as it is.
as_sent <- function(x) if (!is.null(x)) structure(list(x), class = "nr_sent")
