# Columns of many types. y, x and g have missing values, with a probability that depends on z.
survey_like <- function(n = 400) {
  set.seed(1)
  data <- data.frame(
    z = rnorm(n), x = rnorm(n), size = runif(n, 1, 5),
    g = factor(sample(c("west", "east", "north"), n, TRUE), c("west", "east", "north")),
    grade = ordered(sample(c("low", "mid", "top"), n, TRUE), c("low", "mid", "top")),
    town = sample(c("b", "a", "C"), n, TRUE), flag = runif(n) < 0.5, unit = rep(1:40, length = n)
  )
  data$y <- 5 + 0.5 * data$x + 0.5 * data$z + (data$g == "east") + runif(n, -1, 1)
  data$time <- round(rexp(n, exp(0.5 * data$x)), 2) + 0.01
  data$dead <- runif(n) < 0.7
  absent <- ifelse(runif(n) < plogis(data$z - 0.8), sample(c("y", "x", "g"), n, TRUE), "")
  for (name in c("y", "x", "g")) data[absent == name, name] <- NA
  data
}

people <- survey_like()

# Run R code in a new session, and return what it prints.
in_new_session <- function(code, env = character()) {
  script <- tempfile(fileext = ".R")
  writeLines(c(paste0(".libPaths(", deparse1(.libPaths()), ")"), code), script)
  rscript <- file.path(R.home("bin"), "Rscript")
  system2(rscript, c("--vanilla", script), stdout = TRUE, stderr = TRUE, env = c("R_TESTS=", env))
}

# Rows with a large z are mostly incomplete, so the complete rows' means of z and x are too low.
# `full` has the values before any were deleted.
skewed <- local({
  set.seed(2)
  n <- 3000
  full <- data.frame(z = rnorm(n), site = rep(1:30, length = n), w = runif(n, 0.5, 2))
  full$x <- full$z + rnorm(n, sd = 0.5)
  full$g <- factor(ifelse(runif(n) < plogis(full$z), "b", sample(c("a", "c"), n, TRUE)))
  full$y <- full$x * (1 + (full$g == "b")) + full$z + sin(full$site) + rnorm(n)
  full$high <- as.integer(full$y + rlogis(n) > 0)
  absent <- runif(n) < plogis(1.2 * full$z - 0.7)
  lacking <- function(...) replace(full, c(...), lapply(full[c(...)], replace, absent, NA))
  list(full = full, lacking = lacking, complete = full[!absent, ])
})
