test_that("frames, matrices, fitted values and residuals are glm's, with NA rows left in", {
  cases <- list(
    list(y ~ x * g + flag + grade + town, gaussian), list(dead ~ g + log(size) + x, binomial),
    list(round(y) ~ g + poly(z, 2, raw = TRUE) + offset(z / 9), poisson),
    list(y ~ 0 + g + g:x, Gamma("log"))
  )
  for (case in cases) {
    ours <- nr_glm(case[[1]], people, case[[2]], method = "cc")
    theirs <- glm(case[[1]], case[[2]], people, na.action = na.exclude, epsilon = 1e-14)
    rows <- rownames(model.frame(theirs))
    expect_equal(labels(terms(ours)), labels(terms(theirs)))
    expect_equal(nrow(model.frame(ours)), 400)
    expect_equal(as.matrix(model.frame(ours)[rows, ]), as.matrix(model.frame(theirs)))
    expect_equal(model.matrix(ours)[rows, ], model.matrix(theirs)[rows, ])
    expect_equal(attr(model.matrix(ours), "assign"), attr(model.matrix(theirs), "assign"))
    expect_equal(fitted(ours), predict(theirs, people, "response"), tolerance = 1e-6)
    expect_equal(residuals(ours), residuals(theirs), tolerance = 1e-6)
    for (type in c("response", "pearson", "working")) {
      expect_equal(residuals(ours, type), residuals(theirs, type), tolerance = 1e-6)
    }
  }
})

test_that("the model matrix gives the fitted values, whatever its terms have learned", {
  fit <- nr_glm(y ~ poly(x, 2) + scale(z) + g, people)
  expect_equal(drop(model.matrix(fit) %*% coef(fit)), fitted(fit))
  expect_equal(model.frame(fit)[[2]], model.matrix(fit)[, 2:3], ignore_attr = TRUE)
  expect_equal(labels(terms(nr_glm(y ~ ., people[c("y", "x", "size")], weights = size))), "x")
})

test_that("a Cox model has coxph's martingale residuals", {
  formula <- eval(quote(Surv(time, dead) ~ x + g + strata(flag)), asNamespace("survival"))
  ours <- nr_cox(formula, people, auxiliary = ~z, method = "ipw")
  data <- cbind(people, w = replace(weights(ours), weights(ours) == 0, NA))
  theirs <- survival::coxph(formula, data, weights = w, na.action = na.exclude)
  expect_equal(residuals(ours), residuals(theirs), tolerance = 1e-6)
  expect_equal(colnames(model.matrix(ours)), names(coef(theirs)))
})

test_that("the new regressions have the names and values of MASS and nnet", {
  data <- transform(people, level = cut(y, c(0, 5, 6, 9), ordered_result = TRUE))
  ordinal <- nr_ordinal(level ~ x + g, data, method = "cc")
  theirs <- MASS::polr(level ~ x + g, data, control = list(reltol = 1e-14))
  rows <- rownames(fitted(theirs))
  expect_equal(coef(ordinal), c(coef(theirs), theirs$zeta), tolerance = 1e-5)
  expect_equal(fitted(ordinal)[rows, ], fitted(theirs), tolerance = 1e-5)
  expect_equal(rowSums(residuals(ordinal)[rows, ]), 0 * fitted(theirs)[, 1])
  expect_equal(dim(predict(ordinal, data[1:2, ], "response", interval = "confidence")), c(2, 3, 3))

  multinomial <- nr_multinomial(g ~ x + town, data, method = "cc")
  theirs <- nnet::multinom(g ~ x + town, data, reltol = 1e-14, trace = FALSE)
  expect_named(coef(multinomial), rownames(vcov(theirs)))
  expect_equal(fitted(multinomial)[rownames(fitted(theirs)), ], fitted(theirs), tolerance = 1e-5)

  formula <- round(exp(y / 2)) ~ z + g
  counts <- nr_glm(formula, data, "negative-binomial", method = "cc")
  theirs <- MASS::glm.nb(formula, data, na.action = na.exclude)
  expect_equal(coef(counts), c(coef(theirs), alpha = 1 / theirs$theta), tolerance = 1e-4)
  expect_equal(residuals(counts), residuals(theirs), tolerance = 1e-4)
})

test_that("augment() has every row, and weighted residuals add up to zero", {
  fit <- nr_glm(y ~ x + g, people, auxiliary = ~z, method = "ipw")
  table <- broom::augment(fit, se_fit = TRUE)
  expect_equal(is.na(table$.fitted), is.na(people$x) | is.na(people$g))
  expect_equal(table$.resid, people$y - table$.fitted)
  expect_equal(sum(table$.resid * table$.weight, na.rm = TRUE), 0)
  expect_named(augment(fit, people[1:2, c("x", "g")]), c("x", "g", ".fitted"))
})

test_that("what has no meaning is refused, with what to use", {
  fit <- nr_glm(y ~ x + g, people)
  expect_error(AIC(fit), "anova", class = "nr_input_error")
  expect_error(sigma(fit), "no deviance or sigma", class = "nr_input_error")
  expect_error(step(fit), "anova", class = "nr_input_error")
  expect_error(sandwich::vcovHC(fit), "robust already", class = "nr_input_error")
  expect_error(sandwich::vcovBS(fit), "nr_bootstrap", class = "nr_input_error")
  expect_error(fitted(nr_mean(~y, people, auxiliary = ~z)), "needs a regression")
})

test_that("subset is an expression, a formula, text, a logical vector or row numbers", {
  expected <- coef(lm(y ~ x, people, subset = size > 2))
  limit <- 2
  condition <- ~ size > 2
  fits <- list(
    nr_glm(y ~ x, people, method = "cc", subset = size > limit),
    nr_glm(y ~ x, people, method = "cc", subset = condition),
    nr_glm(y ~ x, people, method = "cc", subset = "size > 2"),
    nr_glm(y ~ x, people, method = "cc", subset = people$size > 2),
    nr_glm(y ~ x, people, method = "cc", subset = which(size > 2)),
    nr_glm(y ~ x, people, method = "cc", subset = -which(people$size <= 2)),
    update(nr_glm(y ~ x, people, method = "cc"), subset = size > 2)
  )
  for (fit in fits) expect_equal(coef(fit), expected)
  expect_match(fits[[1]]$title, "where size > limit")
  expect_equal(unname(is.na(fitted(fits[[1]]))), people$size <= 2 | is.na(people$x))
  expect_equal(coef(update(fits[[4]], subset = NULL)), coef(lm(y ~ x, people)))
  expect_error(nr_glm(y ~ x, people, subset = c(1, 1, 2)), "distinct", class = "nr_input_error")
  expect_error(nr_glm(y ~ x, people, subset = size), "true or false", class = "nr_input_error")
})

test_that("a subset by an incomplete variable is not its complete rows", {
  found <- nr_mean(~y, skewed$lacking("g"), auxiliary = ~z, subset = g == "b")
  truth <- with(skewed$full, mean(y[g == "b"]))
  expect_lt(abs(coef(found) - truth), 2 * sqrt(vcov(found)))
  expect_gt(truth - with(skewed$complete, mean(y[g == "b"])), 5 * sqrt(vcov(found)))
})
