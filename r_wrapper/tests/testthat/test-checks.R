fit <- nr_glm(y ~ x + g, people, auxiliary = ~z)

test_that("a comparison has the refits, and mice's own result", {
  set.seed(5)
  stream <- .Random.seed
  table <- tidy(nr_compare(fit, list("cc", trimmed = ccmv(trim = 0.5), "mice")))
  expect_identical(.Random.seed, stream)
  rows <- split(table, table$analysis)
  expect_equal(rows$cc$estimate, unname(coef(lm(y ~ x + g, people))))
  expect_equal(rows$trimmed$estimate, unname(coef(update(fit, assume = ccmv(trim = 0.5)))))
  imputed <- mice::mice(people[c("z", "x", "g", "y")], m = 20, seed = 1, printFlag = FALSE)
  pooled <- summary(mice::pool(with(imputed, lm(y ~ x + g))))
  expect_equal(rows$mice$term, as.character(pooled$term))
  for (name in c("estimate", "std.error", "p.value")) {
    expect_equal(rows$mice[[name]], pooled[[name]], tolerance = 1e-10)
  }
})

test_that("a sensitivity analysis follows the tilted fits", {
  table <- tidy(nr_sensitivity(fit, "y", c(0, 0.5), terms = "geast"))
  tilted <- update(fit, assume = mar(tilt = c(y = 0.5)))
  expect_equal(table$estimate, c(coef(fit)[["geast"]], coef(tilted)[["geast"]]))
})

test_that("the bootstrap follows set.seed(), and its intervals are those printed", {
  set.seed(1)
  first <- nr_bootstrap(fit, 50)
  set.seed(1)
  expect_identical(nr_bootstrap(fit, 50)$replicates, first$replicates)
  expect_equal(vcov(first), cov(first$replicates))
  line <- grep("^geast", strsplit(first$text, "\n")[[1]], value = TRUE)
  printed <- as.numeric(strsplit(line, " +")[[1]][4:5])
  expect_equal(unname(confint(first)["geast", ]), printed, tolerance = 1e-3)
})

test_that("diagnostics number the rows as R does", {
  data <- people
  row <- which(complete.cases(data))[7]
  data$y[row] <- 30
  expect_equal(nr_diagnostics(update(fit, data = data))$influential$row[1], row)
})

test_that("every result draws, and leaves the graphical parameters as they were", {
  pdf(NULL)
  on.exit(dev.off())
  dev.control("enable")
  before <- par(c("mai", "mfrow"))
  results <- list(
    fit, nr_patterns(people), nr_compare(fit, c("cc", "mar")), nr_bootstrap(fit, 20, seed = 1),
    nr_sensitivity(fit, "y", c(-0.2, 0, 0.2)), nr_diagnostics(fit),
    nr_sensitivity(fit, c("y", "x"), list(c(0, 0.2), c(0, 0.2))),
    nr_aalen(Surv(time, dead) ~ x + flag, people)
  )
  for (result in results) {
    plot.new()
    plot(result)
    expect_gt(length(recordPlot()[[1]]), 5)
    expect_equal(par(c("mai", "mfrow")), before)
  }
})

test_that("ratios are drawn on a log scale, and diagnostics have each kind of figure", {
  pdf(NULL)
  on.exit(dev.off())
  odds <- nr_glm(dead ~ x, people, binomial)
  plot(odds, exponentiate = TRUE, xaxs = "i")
  expect_equal(10^par("usr")[1:2], exp(range(0, confint(odds, "x"))))
  plot(nr_sensitivity(odds, "x", 0:1), exponentiate = TRUE)
  expect_true(par("ylog"))

  checks <- nr_diagnostics(fit)
  expect_equal(sum(checks$figures$weights$Weights$y), fit$complete)
  expect_error(plot(checks, kind = "laws"), "balance, weights", class = "nr_input_error")
  others <- list(
    weights = fit, imputed = update(fit, method = mi(3)),
    traces = update(fit, assume = mar(fit = bayes(chains = 2, draws = 400))),
    laws = nr_glm(size ~ x + z, people, assume = "covariate-mnar")
  )
  for (kind in names(others)) expect_silent(plot(nr_diagnostics(others[[kind]]), kind = kind))
})
