test_that("errors are R conditions, in R's words and without a traceback", {
  error <- expect_error(nr_glm(y ~ sise, people), "Did you mean 'size'", class = "nr_input_error")
  expect_false(grepl("Traceback|\\.py", conditionMessage(error)))
  expect_error(nr_glm(y ~ x + I(2 * x), people), "I(2 * x) is a combination", fixed = TRUE)
  expect_error(nr_glm(I(z > 0) ~ z + x, people, binomial), class = "nr_estimation_error")
  expect_error(nr_glm(y ~ x, as.matrix(people)), "must be a data frame", class = "nr_error")
  expect_error(nr_glm(y ~ x), "data is needed", class = "nr_error")
  expect_error(nr_glm(y ~ x, people, assume = ccmv(trim = 2)), "trim", class = "nr_input_error")
  expect_error(nr_compare(lm(y ~ x, people)), "is a lm", class = "nr_input_error")
})

test_that("an error in the user's own function is reported", {
  failing <- function(theta, rows) stop("my own fault")
  expect_error(nr_solve(failing, people, ~ y + z, 0), "my own fault", class = "nr_error")
})

test_that("a warning is given once, when the fit is made", {
  expect_warning(fit <- nr_mean(~y, people), "Nothing in the call", class = "nr_warning")
  expect_silent(nr_bootstrap(fit, 20))
})

test_that("without the Python package, the error names the interpreter and the remedy", {
  skip_on_os("windows")
  python <- tempfile("python")
  writeLines(c("#!/bin/sh", "exit 1"), python)
  Sys.chmod(python)
  printed <- in_new_session(
    "cat(tryCatch(nonresponse::nr_patterns(cars), nr_python_error = conditionMessage))",
    paste0("RETICULATE_PYTHON=", python)
  )
  expect_match(printed[1], paste("Tried:", python), fixed = TRUE)
  expect_match(printed[2], "run nr_install()", fixed = TRUE)
})

test_that("a Python package of another release is refused, with both versions", {
  other <- file.path(tempfile(), "nonresponse")
  dir.create(other, recursive = TRUE)
  writeLines("__version__ = '0.0.9'", file.path(other, "__init__.py"))
  catch <- "cat(tryCatch(nonresponse::nr_patterns(cars), nr_python_error = conditionMessage))"
  for (code in list(catch, c("invisible(suppressWarnings(reticulate::py_eval('1')))", catch))) {
    env <- c(paste0("PYTHONPATH=", dirname(other)), paste0("RETICULATE_PYTHON=", nr_python()))
    expect_match(in_new_session(code, env)[1], "has version 0.0.9, protocol 0, and the R package")
  }
})

test_that("the Python that was chosen through reticulate is the one that is tried", {
  skip_on_os("windows")
  home <- tempfile("empty")
  system2(nr_python(), c("-m", "venv", "--without-pip", home))
  printed <- in_new_session(c(
    "Sys.unsetenv(c('RETICULATE_PYTHON', 'PYTHONPATH'))",
    sprintf("reticulate::use_virtualenv(%s)", deparse(home)),
    "cat(tryCatch(nonresponse::nr_patterns(cars), nr_python_error = conditionMessage))"
  ))
  tried <- paste0(basename(home), "/bin/python (it lacks the package).")
  expect_match(printed[1], tried, fixed = TRUE)
})
