# Finding a Python that has the Python package, and installing it from this package's own source.

# Raise it, here and in version.py, when one half would misread the other's messages.
protocol <- 1L

# The two lines below this function run at installation, in r_wrapper/. Its python/ holds links to
# the Python package's source, which `R CMD build` turns into copies. The archive's name has a
# digest of that source, so that a Python installed from other source can be told.
bundle_source <- function(into) {
  if (!nzchar(into) || !file.exists("python/src/nonresponse/__init__.py")) {
    return(NULL)
  }
  files <- list.files("python", recursive = TRUE)
  files <- sort(files[!grepl("__pycache__|egg-info|\\.(so|pyd)$", files)], method = "radix")
  files <- file.path("python", files)
  dir.create(stage <- tempfile())
  writeLines(unname(tools::md5sum(files)), digests <- file.path(stage, "digests"))
  for (folder in unique(dirname(files))) dir.create(file.path(stage, folder), FALSE, TRUE)
  stopifnot(file.copy(files, file.path(stage, files)))
  name <- sprintf("source-%s.tar.gz", substr(tools::md5sum(digests), 1, 12))
  old <- setwd(stage)
  on.exit(setwd(old))
  utils::tar(file.path(into, name), "python", "gzip", tar = "internal")
  name
}

bundle <- bundle_source(Sys.getenv("R_PACKAGE_DIR"))
clone <- if (file.exists("../src/nonresponse/__init__.py")) normalizePath("..")

# What pip or uv is to install. It is never the bare name, which an index might give to anyone.
# Where git made no links, as on Windows, it is the clone or the commit that this package came from.
requirement <- function() {
  about <- utils::packageDescription("nonresponse")
  path <- if (is.null(bundle)) clone else system.file(bundle, package = "nonresponse")
  url <- if (isTRUE(file.exists(path %||% ""))) {
    file_url(path)
  } else if (isTRUE(about$RemoteType %in% c("xgit", "git2r")) && !is.null(about$RemoteSha)) {
    paste0("git+", about$RemoteUrl, "@", about$RemoteSha)
  }
  if (!is.null(url)) paste("nonresponse[io] @", url)
}

file_url <- function(path) {
  paste0("file:///", utils::URLencode(sub("^/", "", normalizePath(path, "/")), repeated = TRUE))
}

can_manage <- function() {
  "py_require" %in% getNamespaceExports("reticulate") && !is.null(requirement())
}

declare_requirement <- function(...) {
  if (can_manage()) {
    getExportedValue("reticulate", "py_require")(requirement(), python_version = ">=3.11")
  }
}

#' The Python that does the work
#'
#' `nr_install()` installs the Python package from the source that came with this one. It takes
#' Python 3.11 or later and a C compiler, and fetches the package's dependencies with pip. Run it
#' again after updating this package. `nr_python()` says which Python is used.
#'
#' Python starts when it is first needed, and is the first of these:
#'
#' 1. The one that reticulate is running, or that you chose by `RETICULATE_PYTHON`,
#'    [reticulate::use_virtualenv()], [reticulate::use_condaenv()] or [reticulate::use_python()].
#' 2. One that has this release of the Python package: `.venv` in the clone that this package was
#'    installed from, the environment that `nr_install()` made, the active virtual or conda
#'    environment, `.venv` in the working directory, or `python3` or `python` on the `PATH`.
#' 3. With reticulate 1.41 or later, an environment that reticulate makes itself, so that
#'    `nr_install()` is not needed.
#'
#' @param python The interpreter to install into. By default the one that you chose, and otherwise
#'   that of a new virtual environment in `tools::R_user_dir("nonresponse")`.
#' @return The interpreter's path. If none will do, an error of class `nr_python_error` lists those
#'   that were tried, and gives the command that mends it.
#' @examples
#' nr_python()
#' \dontrun{
#' nr_install()
#' }
#' @export
nr_python <- function() {
  python <- find_python()
  if (identical(python, "managed")) {
    session$transport <- connect()
    return(reticulate::py_config()$python)
  }
  python
}

#' @rdname nr_python
#' @export
nr_install <- function(python = NULL) {
  source <- requirement() %||% abort(
    "This copy of the R package does not say where its source is. Install it again by ",
    "remotes::install_git(), or from a clone.",
    class = "nr_python_error"
  )
  python <- python %||% chosen_python() %||% own_environment()
  if (identical(python, "managed") || isTRUE(running_config()$ephemeral)) {
    return(invisible(nr_python())) # reticulate installs it
  }
  if (!succeeds(python, "-m", "pip", "--version")) succeeds(python, "-m", "ensurepip")
  message("Installing the Python package into ", python, ". Compiling takes a few minutes.")
  run_step(
    python, c("-m", "pip", "install", "--disable-pip-version-check", source),
    "It needs Python 3.11 or later, with its headers, and a C compiler."
  )
  if (identical(python, own_python())) writeLines(source, own_stamp())
  if (reticulate::py_available()) message("Python is already running. Restart R to use it.")
  invisible(python)
}

run_step <- function(python, arguments, advice) {
  printed <- tempfile()
  if (run_python(python, arguments, printed, printed) != 0) {
    lines <- if (file.exists(printed)) readLines(printed, warn = FALSE)
    causes <- grep("error:", lines, ignore.case = TRUE, value = TRUE, useBytes = TRUE)
    lines <- unique(c(utils::head(causes, 6), utils::tail(lines, 4))) # pip ends with no detail
    command <- paste(c(python, arguments[1:2]), collapse = " ")
    abort(
      command, " failed. ", advice, paste0("\n  ", strtrim(lines, 200), collapse = ""),
      class = "nr_python_error"
    )
  }
}

# R puts the system's folders in LD_LIBRARY_PATH. Any other Python would then load the system's
# libpython, and lose modules such as ssl. Those folders are searched last in any case.
run_python <- function(python, arguments, stdout = FALSE, stderr = FALSE) {
  folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":", fixed = TRUE)[[1]]
  is_system <- grepl("^(/usr)?/lib(64)?(/[^/]+-linux-[^/]+)?/?$", folders)
  path <- shQuote(paste(folders[!is_system], collapse = ":"))
  env <- if (any(is_system)) paste0("LD_LIBRARY_PATH=", path) else character()
  suppressWarnings(system2(python, shQuote(arguments), stdout, stderr, env = env))
}

succeeds <- function(python, ...) run_python(python, c(...)) == 0

own_home <- function() path.expand(file.path(tools::R_user_dir("nonresponse"), "python"))

own_python <- function() python_in(own_home())

own_stamp <- function() file.path(own_home(), "source.txt")

python_in <- function(homes) {
  file.path(homes, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
}

# reticulate loads Python's shared library, which some builds lack.
suitable_code <- paste(
  "import glob, os, sys; from sysconfig import get_config_var as var;",
  "assert sys.version_info >= (3, 11); assert os.name == 'nt' or var('PYTHONFRAMEWORK') or",
  "any(glob.glob(f\"{var('LIBDIR')}/libpython3.{sys.version_info[1]}*.{end}*\")",
  "for end in ('so', 'dylib'))"
)

own_environment <- function() {
  if (succeeds(own_python(), "-m", "pip", "--version")) {
    return(own_python())
  }
  names <- c("python3", "python", paste0("python3.", 15:11))
  base <- Find(function(python) succeeds(python, "-c", suitable_code), on_path(names))
  if (is.null(base) && can_manage()) {
    return("managed")
  }
  if (is.null(base)) {
    abort(
      "The PATH has no Python 3.11 or later with a shared library, which on Debian is in ",
      "libpython3-dev. Install one, or name an environment's interpreter in nr_install(python =).",
      class = "nr_python_error"
    )
  }
  run_step(base, c("-m", "venv", "--clear", own_home()), "On Debian, install python3-venv.")
  own_python()
}

running_config <- function() if (reticulate::py_available()) reticulate::py_config()

on_path <- function(names) unname(Filter(nzchar, Sys.which(names)))

# reticulate has no public way to tell what was chosen that would not also make an environment.
chosen_python <- function() {
  named <- Sys.getenv("RETICULATE_PYTHON_ENV")
  if (nzchar(named)) {
    named <- if (dir.exists(named)) python_in(named) else reticulate::virtualenv_python(named)
  }
  asked <- asNamespace("reticulate")$.globals
  chosen <- c(
    Sys.getenv("RETICULATE_PYTHON"), named, asked$required_python_version, asked$use_python_versions
  )
  running_config()$python %||% Find(nzchar, chosen)
}

# A path, or reticulate's word "managed".
find_python <- function() {
  chosen <- chosen_python()
  if (reticulate::py_available() || identical(chosen, "managed")) {
    return(chosen)
  }
  faults <- character()
  for (python in chosen %||% candidates()) {
    faults[python] <- fault_of(python)
    if (!nzchar(faults[python])) {
      return(python)
    }
  }
  if (is.null(chosen) && is_left_to_reticulate()) "managed" else refuse_python(faults)
}

is_left_to_reticulate <- function() {
  is_refused <- tolower(Sys.getenv("RETICULATE_USE_MANAGED_VENV")) %in% c("false", "0", "no")
  !file.exists(own_stamp()) && !is_refused && can_manage()
}

candidates <- function() {
  active <- Filter(nzchar, Sys.getenv(c("VIRTUAL_ENV", "CONDA_PREFIX")))
  homes <- c(file.path(clone, ".venv"), own_home(), active, file.path(getwd(), ".venv"))
  found <- c(python_in(homes), on_path(c("python3", "python")))
  unique(found[file.exists(found)])
}

release_code <- paste(
  "'%s, protocol %d' % (",
  "__import__('nonresponse').__version__,",
  "getattr(getattr(__import__('nonresponse'), 'version', None), 'R_PROTOCOL', 0))"
)

# Why this interpreter will not do, or "".
fault_of <- function(python) {
  # Without -P, a folder of that name in the working directory would pass.
  arguments <- c("-P", "-c", sprintf("print(%s)", release_code))
  release <- if (file.exists(python)) run_python(python, arguments, TRUE)
  if (!length(release) || !is.null(attr(release, "status"))) {
    return("it lacks the package")
  }
  if (identical(python, own_python()) && is_stale()) {
    return("it has the package of an earlier installation")
  }
  mismatch(release[length(release)])
}

is_stale <- function() {
  !file.exists(own_stamp()) || !identical(basename(readLines(own_stamp())), basename(requirement()))
}

mismatch <- function(release) {
  ours <- sprintf("%s, protocol %d", getNamespaceVersion("nonresponse"), protocol)
  if (release == ours) "" else sprintf("it has version %s, and the R package is %s", release, ours)
}

refuse_python <- function(faults) {
  tried <- sprintf("%s (%s)", names(faults), faults)
  abort(
    "Cannot find the Python package nonresponse that matches this R package. Tried: ",
    if (length(faults)) toString(tried) else "the PATH, which has no Python", ".",
    "\nTo mend it, run nr_install()", if (reticulate::py_available()) " and restart R",
    ".\nOr choose a Python that has it, by RETICULATE_PYTHON or reticulate::use_virtualenv().",
    class = "nr_python_error"
  )
}

# The Python module that answers messages.
import_service <- function() {
  python <- find_python()
  if (!reticulate::py_available() && is.null(chosen_python())) {
    Sys.setenv(RETICULATE_PYTHON = python)
    on.exit(Sys.unsetenv("RETICULATE_PYTHON"))
  }
  refuse <- function(fault) refuse_python(stats::setNames(fault, python))
  attempt <- function(code) {
    # reticulate warns of any pyproject.toml above the working directory.
    tryCatch(suppressWarnings(code), error = function(e) refuse(trimws(conditionMessage(e))))
  }
  fault <- mismatch(attempt(reticulate::py_eval(release_code)))
  if (nzchar(fault)) refuse(fault)
  attempt(reticulate::import("nonresponse.r.service", convert = FALSE))
}
