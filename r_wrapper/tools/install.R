# Rscript install.R SOURCE PYTHON: install the package, and record the Python that it is to use.

arguments <- commandArgs(trailingOnly = TRUE)
library <- .libPaths()[1]
if (file.access(library, 2) != 0) {
  library <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][1])
  dir.create(library, showWarnings = FALSE, recursive = TRUE)
}
options(warn = 2) # install.packages() only warns of a failure
utils::install.packages(arguments[1], library, repos = NULL, type = "source")
writeLines(arguments[2], file.path(library, "nonresponse", "python-path"))
