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

# This line runs at installation, in r_wrapper/. It is NULL if that is not inside a clone.
clone <- if (file.exists("../src/nonresponse/__init__.py")) normalizePath("..")

#' The Python that does the work
#'
#' Python starts when it is first needed. If reticulate is already running one, or the environment
#' variable `RETICULATE_PYTHON` names one, that is used. Otherwise it is the first that has the
#' Python package among: `.venv` in the clone that this package was installed from, the active
#' virtual or conda environment, `.venv` in the working directory, and `python3` and `python` on
#' the `PATH`.
#'
#' @return The interpreter's path. If none will do, an error of class `nr_python_error` lists those
#'   that were tried, and gives the command that mends it.
#' @examples
#' nr_python()
#' @export
nr_python <- function() {
  if (reticulate::py_available()) {
    return(reticulate::py_config()$python)
  }
  tried <- candidates()
  for (python in tried) {
    if (has_package(python)) {
      return(python)
    }
  }
  refuse_python(tried)
}

candidates <- function() {
  chosen <- Sys.getenv("RETICULATE_PYTHON")
  if (nzchar(chosen)) {
    return(chosen)
  }
  active <- Sys.getenv(c("VIRTUAL_ENV", "CONDA_PREFIX"))
  homes <- c(file.path(clone, ".venv"), active[nzchar(active)], file.path(getwd(), ".venv"))
  inside <- outer(homes, c("bin/python", "Scripts/python.exe"), file.path)
  found <- c(inside, Sys.which(c("python3", "python")))
  unique(unname(found[file.exists(found)]))
}

has_package <- function(python) {
  # Without -P, a folder of that name in the working directory would pass.
  arguments <- c("-P", "-c", shQuote("from nonresponse import __version__"))
  file.exists(python) && system2(python, arguments, stdout = FALSE, stderr = FALSE) == 0
}

refuse_python <- function(tried, reason = "") {
  python <- c(tried[file.exists(tried)], "python3")[1]
  source <- if (isTRUE(dir.exists(clone %||% ""))) shQuote(clone) else "PATH_OF_YOUR_CLONE"
  remedy <- paste(shQuote(python), "-m pip install", source)
  abort(
    "Cannot find the Python package nonresponse, which needs Python 3.11 or later. Tried: ",
    if (length(tried)) toString(tried) else "the PATH, which has no Python", ".", reason,
    "\nTo mend it, run in a shell:\n  ", remedy,
    "\nOr restart R with RETICULATE_PYTHON set to a Python that has it.",
    class = "nr_python_error"
  )
}

# A function of a serialized message and of the R function that Python may call back.
connect <- function() {
  python <- nr_python()
  if (!reticulate::py_available() && !nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    Sys.setenv(RETICULATE_PYTHON = python)
    on.exit(Sys.unsetenv("RETICULATE_PYTHON"))
  }
  service <- tryCatch(
    # reticulate warns of any pyproject.toml above the working directory.
    suppressWarnings(reticulate::import("nonresponse.r.service", convert = FALSE)),
    error = function(e) {
      refuse_python(python, paste0(" It said: ", trimws(conditionMessage(e))))
    }
  )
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
      error = function(e) list(error = enc2utf8(conditionMessage(e)))
    ))
  }
  answer <- unserialize(session$transport(pack(message), channel))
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
    for (name in intersect(term_arguments, names(arguments))) {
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
