# tools/save-fits.R made each file with the release that wrote its version. None is made again.
old <- readRDS(test_path("saved", "version-1.rds"))
both <- c(old$fits, old$results)
predicted <- function(x) {
  predict(x, x$data[1:20, ], type = "response", se.fit = TRUE, interval = "confidence")
}
expect_refit <- function(code) {
  testthat::expect_warning(value <- code, "saved by an earlier release", class = "nr_warning")
  value
}

test_that("new fits and bootstraps are in version 3, and so is an updated one", {
  expect_null(old$fits$linear$version)
  fit <- update(old$fits$linear)
  expect_identical(c(fit$version, nr_bootstrap(fit, 20, seed = 1)$version), c(3L, 3L))
  expect_identical(tidy(fit), tidy(nr_glm(y ~ poly(z, 2) + x + g, fit$data)))
})

test_that("version 1 prints, summarises and tidies as it did", {
  expect_identical(lapply(both, function(x) capture.output(print(x))), old$printed)
  expect_identical(lapply(old$fits, function(x) capture.output(summary(x))), old$summaries)
  expect_equal(lapply(both, function(x) as.data.frame(tidy(x, conf.int = TRUE))), old$tidied)
  expect_identical(c(df.residual(old$fits$rates), glance(old$fits$linear)$df), c(39, Inf))
})

test_that("version 1 plots its stored intervals", {
  pdf(NULL)
  on.exit(dev.off())
  dev.control("enable")
  for (name in names(both)) {
    table <- old$tidied[[name]]
    last <- table[nrow(table), ]
    plot(both[[name]], terms = tail(c(last$term, both[[name]]$cumulative$term), 1))
    drawn <- rapply(lapply(recordPlot()[[1]], function(x) as.list(x[[2]])), c, "numeric")
    expect_true(any(abs(drawn - last$conf.high) < 1e-12, na.rm = TRUE), label = name)
  }
})

test_that("version 1 predicts from its stored results", {
  for (name in setdiff(names(old$predicted), "effect")) {
    expect_silent(found <- predicted(old$fits[[name]]))
    expect_equal(found, old$predicted[[name]], tolerance = 1e-10, label = name)
  }
  large <- old$fits$linear
  large$details <- NULL
  expect_equal(predicted(large), old$predicted$linear, tolerance = 1e-10)
  expect_equal(predict(large, type = "response")[1:20], old$predicted$linear$fit[, "fit"])
  expect_error(predict(old$fits$proportions), "needs a regression", class = "nr_input_error")
})

test_that("emmeans uses the stored coefficients, covariance and degrees of freedom", {
  fit <- old$fits$rates
  expect_silent(grid <- emmeans::emmeans(fit, "g"))
  found <- summary(pairs(grid, reverse = TRUE), adjust = "none")[1:2, ]
  stored <- old$tidied$rates[3:4, ]
  expect_equal(found$estimate, stored$estimate)
  expect_equal(found$SE, stored$std.error)
  expect_equal(found$p.value, stored$p.value)
})

test_that("version 1 does not predict once its variables have changed", {
  for (fit in old$fits[c("linear", "ordinary")]) {
    fit$data$z <- exp(fit$data$z)
    expect_error(predict(fit), "Fit it again", class = "nr_input_error")
  }
})

test_that("an effect, whose outcome model was not stored, predicts from a refit and says so", {
  fit <- old$fits$effect
  again <- update(fit, assume = mar(model = "pattern"))
  expect_equal(expect_refit(predicted(fit)), predicted(again))
})

test_that("what needs a refit warns, and keeps the model that was chosen", {
  fit <- old$fits$linear
  again <- update(fit, assume = mar(model = "pattern"))
  expect_equal(expect_refit(nr_bootstrap(fit, 20, seed = 1)), nr_bootstrap(again, 20, seed = 1))
  expect_equal(expect_refit(nr_sensitivity(fit, "y", 0:1)), nr_sensitivity(again, "y", 0:1))
  expect_equal(expect_refit(nr_diagnostics(fit)), nr_diagnostics(again))
  expect_equal(expect_refit(nr_compare(fit, "cc")), nr_compare(again, "cc"))
})

test_that("every target's refit has the weights that were stored", {
  for (name in setdiff(names(old$fits), "ordinary")) {
    large <- old$fits[[name]]
    large$details <- NULL
    expect_equal(expect_refit(weights(large)), weights(old$fits[[name]]), label = name)
  }
})

test_that("a refit that gives the stored results is silent, and dropout keeps its hazards", {
  fit <- nr_glm(y ~ z, people, method = "ipw", variance = "sandwich")
  first <- fit
  first[c("version", "term_df", "trials")] <- NULL
  expect_silent(found <- nr_diagnostics(first))
  expect_equal(found, nr_diagnostics(fit))
})

second <- readRDS(test_path("saved", "version-2.rds"))

test_that("version 2 prints, summarises, tidies, plots and predicts as it did", {
  all <- c(second$fits, second$results)
  expect_identical(second$fits$linear$version, 2L)
  expect_identical(lapply(all, function(x) capture.output(print(x))), second$printed)
  expect_identical(lapply(second$fits, function(x) capture.output(summary(x))), second$summaries)
  expect_equal(lapply(all, function(x) as.data.frame(tidy(x, conf.int = TRUE))), second$tidied)
  expect_silent(found <- lapply(second$fits[names(second$predicted)], predicted))
  expect_equal(found, second$predicted, tolerance = 1e-6)
  pdf(NULL)
  on.exit(dev.off())
  for (x in all) expect_identical(plot(x), x)
})

test_that("version 2 is repeated in silence, and takes the newer tools", {
  for (fit in second$fits) {
    large <- fit
    large$details <- NULL
    expect_silent(found <- weights(large))
    expect_equal(found, weights(fit), tolerance = 1e-6)
  }
  fit <- second$fits$linear
  expect_equal(anova(fit), anova(update(fit)))
  expect_equal(tidy(nr_compare(fit, c("cc", "mar"))), tidy(second$results$comparison))
  expect_identical(update(fit, subset = flag)$version, 3L)
})

test_that("if a refit differs from version 2, its stored results predict and the rest warns", {
  fit <- second$fits$linear
  fit$coefficients[1] <- fit$coefficients[1] + 1
  expect_silent(found <- predicted(fit))
  expect_equal(found$fit[, "fit"], second$predicted$linear$fit[, "fit"] + 1)
  expect_equal(found$se.fit, second$predicted$linear$se.fit)
  expect_refit(nr_diagnostics(fit))
  fit$data$z <- exp(fit$data$z)
  expect_error(nr_diagnostics(fit), "Fit it again", class = "nr_input_error")
})

test_that("fitted values and residuals of either version come from its stored coefficients", {
  for (fit in list(old$fits$linear, second$fits$linear)) {
    expect_equal(fitted(fit), drop(model.matrix(fit) %*% coef(fit)))
    expect_equal(residuals(fit), fit$data$y - fitted(fit))
  }
})
