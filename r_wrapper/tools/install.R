# Install r_wrapper/ into R's library, or into the user's own if that cannot be written.

library <- .libPaths()[1]
if (file.access(library, 2) != 0) {
  library <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][1])
  dir.create(library, showWarnings = FALSE, recursive = TRUE)
}
options(warn = 2) # install.packages() only warns of a failure
utils::install.packages("r_wrapper", library, repos = NULL, type = "source")
