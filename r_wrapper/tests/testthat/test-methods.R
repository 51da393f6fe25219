fit <- nr_glm(y ~ x + g, people, auxiliary = ~z)

test_that("the generics agree with one another", {
  table <- broom::tidy(fit, conf.int = TRUE, conf.level = 0.9)
  expect_equal(table$term, c("(Intercept)", "x", "geast", "gnorth"))
  expect_equal(table$std.error, unname(sqrt(diag(vcov(fit)))))
  expect_equal(table$conf.low, unname(coef(fit) - qt(0.95, table$df) * table$std.error))
  expect_equal(confint(fit, "x", 0.9)[[2]], table$conf.high[2])
  expect_equal(unname(coef(summary(fit))[, 4]), table$p.value)
  expect_equal(tidy(fit, exponentiate = TRUE)$estimate, exp(table$estimate))
  expect_equal(nobs(fit), 400)
  expect_equal(broom::glance(fit)$n.complete, sum(complete.cases(people)))
  expect_output(print(fit), "Missing at random")
  expect_output(print(summary(fit)), "Complete cases \\(SE\\)")
})

test_that("df.residual() and glance() give one number, the design's", {
  clustered <- update(fit, cluster = unit, survey_strata = unit %% 4)
  expect_identical(c(df.residual(fit), glance(fit)$df), c(Inf, Inf))
  expect_identical(c(df.residual(clustered), glance(clustered)$df), c(36, 36))
  expect_identical(df.residual(update(clustered, variance = "sandwich")), Inf)
  expect_equal(colnames(coef(summary(fit)))[4], "Pr(>|z|)")
  expect_equal(summary(fit)$term_df, tidy(fit)$df)
})

test_that("the sequential model has its own weights, and a regression for each variable", {
  weighted <- update(fit, assume = mar(model = "sequential"), method = "ipw")
  expect_equal(coef(lm(y ~ x + g, people, weights = weights(weighted))), coef(weighted))
  by_pattern <- update(weighted, assume = mar(model = "pattern"))
  expect_false(isTRUE(all.equal(weights(weighted), weights(by_pattern))))
  expect_length(nr_diagnostics(weighted)$models, 3)
  expect_error(update(weighted, method = "restricted"), "sequential", class = "nr_input_error")
})

test_that("weights are in the rows' order", {
  weighted <- update(fit, method = "ipw")
  expect_equal(coef(lm(y ~ x + g, people, weights = weights(weighted))), coef(weighted))
})

test_that("a large fit fetches its weights when they are asked for", {
  rows <- rep(1:400, 320)
  large <- nr_glm(y ~ x + g, people[rows, ], method = "ipw")
  expect_null(large$details)
  expect_equal(coef(lm(y ~ x + g, people[rows, ], weights = weights(large))), coef(large))
})

test_that("predictions are glm's, and NA where a predictor is missing", {
  formula <- dead ~ poly(z, 2) + g + offset(size / 9)
  ours <- nr_glm(formula, people, binomial, method = "cc")
  theirs <- glm(formula, binomial, people, epsilon = 1e-14)
  rows <- people[c(30:1, which(is.na(people$g))[1]), ]
  for (type in c("link", "response")) {
    expect_equal(predict(ours, rows, type), predict(theirs, rows, type), tolerance = 1e-7)
  }
  x <- model.matrix(~ x + g, rows)
  se <- predict(fit, rows, se.fit = TRUE)$se.fit[rownames(x)]
  expect_equal(se, sqrt(diag(x %*% vcov(fit) %*% t(x))))
})

test_that("update() is the changed call, even when the data are gone", {
  first <- local({
    passing <- people
    made <- nr_glm(y ~ x, passing, assume = mar(propensity = ~z), method = "ipw", weights = size^2)
    rm(passing)
    made
  })
  expect_equal(
    vcov(update(first, . ~ . + g, assume = "ccmv")),
    vcov(nr_glm(y ~ x + g, people, assume = ccmv(propensity = ~z), weights = size^2))
  )
  expect_equal(
    coef(update(first, weights = NULL, assume = mar(), auxiliary = ".", method = "ipw")),
    coef(nr_glm(y ~ x, people, auxiliary = ".", method = "ipw"))
  )
  expect_error(update(fit, wieghts = size), "can change these arguments")
})

test_that("sandwich's generics give our variances", {
  expect_equal(sandwich::sandwich(fit), vcov(fit))
  # vcovCL() does not centre. Influence values add up to zero only if the weights have no prior.
  plain <- update(fit, assume = mar(model = "pattern"), method = "ipw", variance = "sandwich")
  expect_equal(
    sandwich::vcovCL(plain, people$unit, type = "HC0"), vcov(update(plain, cluster = unit))
  )
  counted <- update(fit, counts = 1 + unit %% 3)
  expect_equal(sandwich::sandwich(counted), vcov(counted))
  weighted <- update(plain, weights = size)
  expect_equal(sandwich::sandwich(weighted), vcov(weighted))
})

test_that("emmeans gives what it gives for glm and coxph", {
  expect_same_means <- function(ours, theirs, specs, ...) {
    found <- summary(emmeans::emmeans(ours, specs, ...))
    expected <- summary(emmeans::emmeans(theirs, specs, vcov. = vcov(ours), ...))
    expect_equal(found[1:3], expected[1:3], tolerance = 1e-6, ignore_attr = TRUE)
    expect_equal(names(found)[1:3], names(expected)[1:3])
  }
  formula <- dead ~ g * flag + poly(z, 2) + grade + factor(unit %% 2) + offset(log(size))
  expect_same_means(
    nr_glm(formula, people, binomial, method = "cc"), glm(formula, binomial, people), "g",
    type = "response", at = list(unit = 1:2)
  )
  ours <- nr_cox(Surv(time, dead) ~ g + z + strata(flag), people, method = "cc")
  ratios <- summary(pairs(emmeans::emmeans(ours, "g")), type = "response")$ratio
  expect_equal(ratios[1:2], unname(exp(-coef(ours)[1:2])))
})

test_that("a reference grid keeps its degrees of freedom after another, and in a new session", {
  grid <- emmeans::emmeans(fit, "g")
  other <- update(fit, data = people[1:100, ])
  expect_equal(summary(pairs(emmeans::emmeans(other, "g")))$df[1:2], tidy(other)$df[3:4])
  expect_equal(summary(pairs(grid))$df[1:2], tidy(fit)$df[3:4])
  path <- tempfile(fileext = ".rds")
  saveRDS(grid, path)
  printed <- in_new_session(c(
    "library(emmeans)", sprintf("grid <- readRDS(%s)", deparse(path)),
    "cat(sprintf('%.6f', summary(pairs(grid))$df[1]))"
  ))
  expect_equal(tail(printed, 1), sprintf("%.6f", tidy(fit)$df[3]))
})

test_that("a saved fit works in a new session", {
  path <- tempfile(fileext = ".rds")
  curved <- nr_glm(y ~ splines::ns(x, 2) + g, people)
  saveRDS(curved, path)
  printed <- in_new_session(c(
    "library(nonresponse)", sprintf("fit <- readRDS(%s)", deparse(path)),
    "invisible(list(summary(fit), confint(fit), tidy(fit), weights(fit)))",
    "cat(reticulate::py_available(), '')",
    "cat(sprintf('%.8f', predict(fit, data.frame(x = 1, g = 'east'))))"
  ))
  expected <- predict(curved, data.frame(x = 1, g = "east"))
  expect_equal(printed, sprintf("FALSE %.8f", expected))
})

test_that("a fit keeps the values and functions that it used", {
  fits <- list()
  bend <- function(x) x^power
  for (power in 1:3) {
    fits[[power]] <- nr_glm(y ~ I(size^power) + bend(z), people, subset = unit > power)
  }
  first <- nr_glm(y ~ I(size^1) + I(z^1), people, subset = unit > 1)
  expect_equal(predict(fits[[1]]), predict(first))
  expect_equal(
    nr_bootstrap(fits[[1]], 20, seed = 1)$replicates, nr_bootstrap(first, 20, seed = 1)$replicates,
    ignore_attr = TRUE
  )
  expect_equal(coef(update(fits[[1]], variance = "sandwich")), coef(fits[[1]]))
  expect_error(update(fits[[1]], . ~ . + I(x^power)), "power has changed")
  expect_equal(
    unname(coef(update(fits[[1]], . ~ I(x^power)))), unname(coef(update(first, . ~ I(x^3))))
  )
})

test_that("a fit whose formula has changed its meaning is not repeated", {
  settings <- list2env(list(power = 2))
  stale <- nr_glm(y ~ I(size^settings$power) + x, people)
  settings$power <- 3
  expect_error(predict(stale), "Fit it again", class = "nr_input_error")
})
