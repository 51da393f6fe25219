data <- transform(people, area = unit %% 4, total = 400)
design <- survey::svydesign(~unit, strata = ~area, weights = ~size, data = data)

expect_like_survey <- function(design) {
  ours <- nr_glm(time ~ z + flag, design, variance = "sandwich")
  theirs <- survey::svyglm(time ~ z + flag, design)
  testthat::expect_equal(coef(ours), coef(theirs))
  testthat::expect_equal(vcov(ours), vcov(theirs))
  testthat::expect_length(weights(ours), nrow(design))
  testthat::expect_equal(fitted(ours), c(fitted(theirs)))
}

test_that("with nothing missing, a design gives what survey gives", {
  designs <- list(
    design, survey::svydesign(~1, weights = ~size, data = data),
    survey::svydesign(~1, strata = ~area, probs = ~ I(1 / size), data = data),
    survey::svydesign(
      ~ I(unit %/% 4) + town,
      strata = ~area, weights = ~size, data = data, nest = TRUE
    )
  )
  for (each in designs) {
    expect_like_survey(each)
    expect_like_survey(subset(each, unit > 13 & z > -1))
  }
})

test_that("with missing values, it gives what its columns give", {
  columns <- nr_glm(y ~ x + g, data, weights = size, cluster = unit, survey_strata = area)
  fit <- nr_glm(y ~ x + g, design)
  expect_equal(tidy(fit), tidy(columns))
  expect_equal(tidy(update(fit, subset = flag)), tidy(update(columns, subset = flag)))
  some <- subset(design, unit > 13)
  expect_equal(tidy(update(fit, data = some)), tidy(update(columns, weights = size * (unit > 13))))
  expect_equal(tidy(update(fit, data = data)), tidy(nr_glm(y ~ x + g, data)))
  expect_equal(nr_patterns(design), nr_patterns(data))
  rows <- nr_population(update(fit, data = some))
  expect_equal(nrow(rows), sum(complete.cases(data) & data$unit > 13))
  expect_named(nr_impute(some, m = 2, exclude = "total")$data, names(data))
})

test_that("what cannot be honoured is named or refused", {
  finite <- survey::svydesign(~unit, strata = ~area, weights = ~size, fpc = ~total, data = data)
  expect_warning(fit <- nr_glm(y ~ x, finite), "finite population correction", class = "nr_warning")
  expect_output(print(fit), "WARNING")
  totals <- data.frame(flag = c(FALSE, TRUE), Freq = c(100, 900))
  calibrated <- survey::postStratify(design, ~flag, totals)
  expect_warning(fit <- nr_mean(~z, subset(calibrated, unit > 13)), "calibration")
  expect_equal(coef(fit), coef(survey::svymean(~z, subset(calibrated, unit > 13))))
  expect_error(nr_glm(y ~ x, survey::as.svrepdesign(design)), "Replicate weights")
  phases <- survey::twophase(list(~1, ~1), subset = ~flag, data = data)
  expect_error(nr_glm(y ~ x, phases), "two phases")
  expect_error(nr_glm(y ~ x, design, weights = size), "sets weights")
  expect_error(update(nr_glm(y ~ x, design), cluster = town), "survey design")
})
