# Vansteelandt, Carpenter and Kenward's fits with a quartic response model at n = 200, by R alone.
# glm.fit() does not halve a step that lowers the likelihood, so it diverges in some resamples.
# It takes the boot package.

n <- 200
replicates <- 500
resamples <- 199
designs <- list(
  "Table 2" = list(mean = function(x) x^2, slope = 3, truth = 1),
  "Table 3" = list(mean = function(x) 1 - exp(x), slope = -3, truth = 1 - exp(0.5))
)

estimates <- function(data, rows) {
  x <- data[rows, "x"]
  observed <- data[rows, "observed"] == 1
  y <- data[rows, "y"][observed]
  response <- suppressWarnings(glm.fit(outer(x, 0:4, `^`), observed, family = binomial()))
  w <- 1 / response$fitted.values[observed]
  line <- lm.wfit(cbind(1, x[observed]), y, w, tol = 1e-12)$coefficients
  c("IPW(4)" = weighted.mean(y, w), "DR(4,1)" = sum(line * c(1, mean(x))))
}

covered <- function(design) {
  x <- rnorm(n)
  data <- cbind(x, y = design$mean(x) + rnorm(n), observed = runif(n) < plogis(design$slope * x))
  draws <- boot::boot(data, estimates, resamples)
  left_out <- sapply(seq_len(n), function(i) estimates(data, -i))
  jackknife <- (n - 1) * (rowMeans(left_out) - left_out)
  vapply(c("IPW(4)" = 1, "DR(4,1)" = 2), function(j) {
    interval <- tryCatch(
      suppressWarnings(boot::boot.ci(draws, type = "bca", index = j, L = jackknife[j, ])),
      error = function(e) NULL
    )
    if (is.null(interval)) NA else prod(interval$bca[4:5] - design$truth) <= 0
  }, NA)
}

set.seed(2024)
for (title in names(designs)) {
  hits <- replicate(replicates, covered(designs[[title]]))
  cat("\n", title, "; ", replicates, " replicates\n", sep = "")
  print(cbind(coverage = rowMeans(hits, na.rm = TRUE), failed = rowSums(is.na(hits))))
}
