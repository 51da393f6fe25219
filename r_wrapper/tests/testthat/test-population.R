# Each average is set against the same fit's average over the rows before any value was deleted.
data <- skewed$lacking("g", "x")
fit <- nr_glm(y ~ g * x + z, data)
at_means <- function(fit, rows) {
  unname(predict(fit, data.frame(g = c("a", "b", "c"), x = mean(rows$x), z = mean(rows$z))))
}
emmeans_of <- function(...) summary(suppressMessages(emmeans::emmeans(...)))$emmean

test_that("emmeans holds covariates at the population's means", {
  expect_gt(min(at_means(fit, skewed$full) - at_means(fit, skewed$complete)), 0.6)
  for (method in list("aipw", "ipw", mi(10))) {
    other <- update(fit, method = method)
    expect_lt(max(abs(emmeans_of(other, "g") - at_means(other, skewed$full))), 0.06)
  }
  grid <- emmeans::ref_grid(fit)@levels
  expect_equal(grid$z, mean(data$z))
  expect_equal(grid$x, coef(nr_mean(~x, data, auxiliary = ~ y + g + z))[[1]], tolerance = 1e-3)
  expect_equal(emmeans::ref_grid(update(fit, method = "cc"))@levels$z, mean(skewed$complete$z))
})

test_that("its frequencies, medians, weights and subsets are the population's too", {
  grid <- emmeans::ref_grid(fit, cov.reduce = median)
  expect_lt(abs(grid@levels$x - median(skewed$full$x)), 0.06)
  shares <- proportions(grid@grid$.wgt.)
  expect_lt(max(abs(shares - proportions(table(skewed$full$g)))), 0.03)
  weighted <- update(fit, weights = exp(z / 2), subset = site > 10)
  rows <- subset(data, site > 10)
  expect_equal(emmeans::ref_grid(weighted)@levels$z, weighted.mean(rows$z, exp(rows$z / 2)))
})

test_that("its counterfactual means are those of nr_margins()", {
  skip_if_not_installed("emmeans", "1.11.0")
  odds <- nr_glm(high ~ g + x, skewed$lacking("x"), binomial, auxiliary = ~z)
  found <- summary(emmeans::emmeans(odds, "g", counterfactuals = "g"))
  expect_equal(found$prob, nr_margins(odds, "g")$means$estimate, tolerance = 0.01)
})

test_that("subjects who drop out count in full, with or without their rows", {
  long <- merge(cbind(skewed$full[1:300, c("z", "g")], id = 1:300), data.frame(visit = 1:3))
  set.seed(4)
  long$y <- ifelse(long$visit > 1 & long$z / 3 + sin(long$id) > 0.8, NA, long$z + rnorm(900))
  for (target in c(nr_mmrm, nr_gee)) {
    trial <- target(y ~ z + g + factor(visit), na.omit(long), id, visit)
    grid <- emmeans::ref_grid(trial)
    expect_equal(grid@levels$z, mean(long$z))
    expect_equal(grid@grid$.wgt., c(table(long$g, long$visit)))
  }
})

test_that("a mean that the assumption does not identify must be chosen", {
  unknown <- nr_glm(y ~ x + flag, people[!is.na(people$y), ], assume = "covariate-mnar")
  expect_error(emmeans::emmeans(unknown, "flag"), "does not identify the mean of x")
  expected <- predict(unknown, data.frame(x = 1, flag = c(FALSE, TRUE)))
  expect_equal(emmeans_of(unknown, "flag", at = list(x = 1)), unname(expected))
  expect_error(nr_population(unknown), "does not identify")
})

test_that("marginaleffects averages over every row when only outcomes are missing", {
  skip_if_not_installed("marginaleffects")
  fit <- nr_glm(high ~ g + z, skewed$lacking("high"), binomial)
  found <- marginaleffects::avg_predictions(fit, variables = "g")
  expected <- nr_margins(fit, "g")
  expect_equal(found$estimate[order(found$g)], expected$means$estimate)
  expect_equal(found$std.error[order(found$g)], expected$means$std.error, tolerance = 0.3)
  cases <- glm(high ~ g + z, binomial, skewed$complete)
  cases <- marginaleffects::avg_predictions(cases, variables = "g")
  expect_gt(min(found$estimate) - min(cases$estimate), 0.05)
  slopes <- marginaleffects::avg_slopes(fit, variables = "z")
  expect_equal(slopes$estimate, nr_margins(fit, "z")$means$estimate, tolerance = 1e-5)
  each <- marginaleffects::predictions(fit)
  own <- predict(fit, type = "response", se.fit = TRUE)
  expect_equal(each$std.error, unname(own$se.fit), tolerance = 1e-4)
})

test_that("otherwise it needs the population, and says so", {
  skip_if_not_installed("marginaleffects")
  expect_error(marginaleffects::avg_comparisons(fit, variables = "g"), "nr_margins")
  expect_error(
    marginaleffects::predictions(fit, newdata = marginaleffects::datagrid(g = "a")), "nr_margins"
  )
  weighted <- nr_glm(y ~ z, skewed$lacking("y"), weights = exp(z))
  expect_error(marginaleffects::avg_predictions(weighted), "count unequally")
  expect_equal(
    marginaleffects::avg_predictions(weighted, wts = TRUE)$estimate,
    weighted.mean(fitted(weighted), exp(data$z))
  )
  rows <- nr_population(fit)
  found <- marginaleffects::avg_comparisons(fit, variables = "g", newdata = rows, wts = ".weight")
  expect_equal(found$estimate, nr_margins(fit, "g")$differences$estimate, tolerance = 1e-2)
  chosen <- marginaleffects::predictions(fit, newdata = marginaleffects::datagrid(g = "a", x = 1))
  expect_equal(chosen$estimate, predict(fit, data.frame(g = "a", x = 1, z = mean(data$z)))[[1]])
})

test_that("the complete rows do not come back by another way", {
  skip_if_not_installed("marginaleffects")
  compare <- function(...) marginaleffects::comparisons(fit, ...)
  expect_error(marginaleffects::slopes(fit, newdata = "median"), "typical value")
  expect_error(compare(variables = "g", comparison = "differenceavg"), "cannot be taken")
  expect_error(compare(variables = "g", newdata = na.omit(data), by = TRUE), "the complete rows")
  expect_error(compare(variables = list(x = "sd"), newdata = skewed$full), "Give a number")
  each <- compare(variables = "z")
  expect_equal(na.omit(each$estimate), rep(coef(fit)[["z"]], fit$complete), ignore_attr = TRUE)
  found <- marginaleffects::hypotheses(fit, "gb = gc")
  expect_equal(found$std.error, tidy(nr_contrast(fit, "gb = gc"))$std.error, tolerance = 1e-5)
})

test_that("it gives each level's probability", {
  skip_if_not_installed("marginaleffects")
  data <- transform(people, level = cut(y, c(0, 5, 6, 9), ordered_result = TRUE))
  formula <- level ~ z + flag
  for (fit in list(nr_ordinal(formula, data, "probit"), nr_multinomial(formula, data, "(5,6]"))) {
    found <- marginaleffects::predictions(fit, newdata = data[1:3, ])
    expected <- predict(fit, data[1:3, ], "response", se.fit = TRUE)
    expect_equal(found$estimate, c(expected$fit))
    expect_equal(found$std.error, c(expected$se.fit), tolerance = 1e-4)
  }
  expect_error(marginaleffects::avg_slopes(nr_cox(Surv(time, dead) ~ z, data)), "nr_margins")
})

test_that("tidy() and modelsummary use a covariance that they are given", {
  by_site <- nr_mean(~y, skewed$lacking("y"), auxiliary = ~z)
  clustered <- sandwich::vcovCL(by_site, skewed$full$site)
  expect_gt(clustered[[1]], 2 * vcov(by_site)[[1]])
  expect_equal(tidy(by_site, vcov = clustered)$std.error^2, clustered[[1]])
  expect_error(tidy(fit, vcov = clustered), "covariance matrix")

  skip_if_not_installed("modelsummary")
  columns <- c("term", "estimate", "std.error", "p.value", "conf.low")
  few <- nr_glm(y ~ x + g, people[1:50, ])
  shown <- modelsummary::get_estimates(few)
  expect_equal(shown[columns], tidy(few, TRUE)[columns], ignore_attr = TRUE)
  pooled <- nr_pool(with(nr_impute(people[1:50, c("y", "x")], 3), lm(y ~ x)))
  shown <- modelsummary::modelsummary(pooled, "data.frame", statistic = "conf.low")
  expect_equal(shown[c(2, 4), 4], sprintf("(%.3f)", confint(pooled)[, 1]))
  assign("by_site_rows", skewed$lacking("y"), globalenv())
  on.exit(rm("by_site_rows", envir = globalenv()))
  mean <- nr_glm(y ~ 1, by_site_rows, auxiliary = ~z)
  table <- modelsummary::modelsummary(mean, "data.frame", vcov = ~site)
  expect_equal(table[1:2, 4], sprintf(c("%.3f", "(%.3f)"), c(coef(by_site), sqrt(clustered))))
  expect_gt(coef(mean) - base::mean(skewed$complete$y), 0.5)
})
